import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import reduce
from itertools import pairwise, permutations
from operator import add

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import CALL, HESTON, SEED, STANDARD, asian

import daskmc as mc
from daskmc.core.grid import Grid
from daskmc.engine import blas, chunks, scheduling
from daskmc.engine.tally import Payoffs, Tally


@given(st.integers(1, 9), st.lists(st.integers(1, 179), max_size=6))
def test_merged_tallies_equal_the_whole_wherever_they_are_cut(unit, cuts):
    values = 1e6 + np.random.default_rng(SEED).lognormal(size=(2, 180 * unit))
    pieces = pairwise([0, *sorted(set(cuts)), values.shape[1]])
    tally = reduce(add, (Tally.of(values[:, a:b], a, unit, Payoffs.of(values[0, a:b], None)) for a, b in pieces))
    means = values.reshape(2, -1, unit).mean(axis=2)
    assert not tally.cut and tally.units.count == 180
    np.testing.assert_allclose(tally.units.products, 179 * np.cov(means), rtol=1e-6)
    assert tally.units.skewness == pytest.approx(stats.skew(means[0]), rel=1e-6)
    assert tally.units.kurtosis == pytest.approx(stats.kurtosis(means[0], fisher=False), rel=1e-6)
    assert tally.payoffs.variance == pytest.approx(values[0].var(ddof=1), rel=1e-9)


@given(st.lists(st.floats(0.01, 30), min_size=1, max_size=8), st.integers(1, 200))
def test_a_grid_has_the_dates_and_the_steps_asked_for(dates, steps):
    bare = Grid.through(np.array(dates))
    grid = bare.with_steps(steps)
    assert grid.steps == max(steps, bare.steps) and (grid.dt > 0).all()
    np.testing.assert_allclose(grid.times[grid.rows(np.array(dates))], dates, atol=3e-12)


@pytest.mark.parametrize("model", [STANDARD, HESTON])
def test_a_path_is_the_same_whatever_the_chunks_and_the_total(model):
    few = mc.simulate(model, [0.5, 1], paths=100, seed=SEED, chunk_size=7)
    many = mc.simulate(model, [0.5, 1], paths=1000, seed=SEED)
    assert few.dims == ("path", "time") and few.data.npartitions == 15
    np.testing.assert_allclose(few, many[:100], rtol=1e-13)
    assert not np.isin(mc.simulate(model, [0.5, 1], paths=100, seed=SEED + 1), many).any()


def test_simulate_computes_nothing():
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        assert mc.simulate(STANDARD, [1], paths=10**9).shape == (10**9, 1)


@pytest.mark.parametrize("model", [STANDARD, HESTON])
def test_the_mean_payoff_over_simulated_paths_is_the_plain_price(model):
    spots = mc.simulate(model, np.arange(1, 13) / 12, paths=5000, seed=SEED)
    payoffs = np.exp(-model.rate) * np.maximum(spots.mean("time").values - 100, 0)
    result = mc.price(model, asian(12), "mc", paths=5000, seed=SEED)
    assert (result.price, result.stderr) == pytest.approx((payoffs.mean(), stats.sem(payoffs)), rel=1e-11)


@pytest.mark.parametrize("method", ["mc", mc.StackMC(folds=3)], ids=str)
def test_a_seed_gives_one_answer_on_any_scheduler_and_chunk_size(method, two_processes):
    own = mc.Payoff(lambda spots: np.maximum(spots.mean(axis=1) - 100, 0), maturity=1, fixings=12)

    def price(chunk_size, **config):
        with dask.config.set(**config):
            result = mc.price(HESTON, own, method, paths=20_001, seed=SEED, steps=12, chunk_size=chunk_size)
        assert result.paths == 20_001
        return result.price, result.stderr

    expected = price(900, scheduler="synchronous")
    assert price(900, scheduler="threads", num_workers=3) == expected
    reports = []
    with scheduling.reporting(lambda done, total: reports.append(done / total)):
        assert price(900, scheduler=two_processes) == expected
    assert len(reports) > 20 and reports[-1] == 1
    assert price(None) == pytest.approx(expected, rel=1e-11)


def test_chunks_are_cut_inside_folds():
    sizes = []
    with scheduling.reporting(lambda done, total: sizes.append(done - sum(sizes))):
        mc.price(STANDARD, CALL, mc.StackMC(folds=3), paths=3000, chunk_size=800)
    assert [size for size in sizes if size] == [500] * 6


def test_a_fit_is_never_applied_to_its_own_training_paths():
    """On noise, an in-sample fit of 101 coefficients to 300 paths would seem to remove a third of the variance."""
    noise = mc.Payoff(lambda spots: np.sin(1e7 * spots[:, -1]), maturity=1, fixings=100)
    result = mc.price(STANDARD, noise, mc.StackMC(fit=mc.Polynomial(degree=1)), paths=600, seed=SEED)
    assert result.variance_ratio < 1.1


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        mc.price(STANDARD, asian(4), "stackmc", paths=paths)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    with dask.config.set(scheduler="synchronous"):
        peak(10**5)
        assert peak(10**7) < peak(10**6) + 10**6


def test_blas_keeps_to_one_thread_whichever_thread_asks():
    from threadpoolctl import threadpool_info, threadpool_limits

    from daskmc.engine.scheduling import one_blas_thread

    def threads_inside():
        with one_blas_thread:
            return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        assert other.submit(threads_inside).result() == threads_inside() == {1}


class NeverPicklesTheSame:
    calls = 0

    def __getstate__(self):
        self.calls += 1
        return {"calls": self.calls}


def test_dask_does_not_hash_a_users_objects():
    from dask.tokenize import tokenize

    from daskmc.engine.chunks import Opaque

    hidden, other = Opaque(NeverPicklesTheSame()), Opaque(NeverPicklesTheSame())
    assert tokenize(hidden, ensure_deterministic=True) == tokenize(hidden) != tokenize(other)


@given(st.integers(1, 700) | st.sampled_from([16, 17, 256, 257, 4097]), st.integers(1, 300))
def test_the_order_of_merging_is_the_same_for_any_number_of_tasks(count, tasks):
    class Term(str):
        def __add__(self, other):
            return Term(f"({self} {other})")

    reduction = chunks.Reduction("terms", lambda start, stop: [Term(start)], range(count + 1), tasks)
    expected = chunks.merge_tree([[Term(at)] for at in range(count)], chunks.merge)
    assert dask.get(reduction.graph, reduction.root) == expected
    assert len(reduction.sizes) == min(tasks, count) and sum(reduction.sizes.values()) == count


def test_tasks_are_sized_from_the_threads_and_the_answer_is_not(monkeypatch):
    def price(threads):
        reports = set()
        with dask.config.set(num_workers=threads), scheduling.reporting(lambda done, total: reports.add(done)):
            result = mc.price(STANDARD, asian(4), mc.StackMC(folds=2), paths=10_000, chunk_size=100, seed=SEED)
        return len(reports - {0}), result.price, result.stderr

    tasks, *expected = price(1)
    monkeypatch.setattr(scheduling, "_USUAL_MOST_TASKS", 10)
    assert [price(threads) for threads in (1, 6, 20)] == [(count, *expected) for count in (10, 18, 60)] and tasks == 100


class Blas:
    """A library whose limit belongs to the process, or to each thread as with OpenMP and MKL."""

    filepath = "blas"

    def __init__(self, per_thread):
        self.state = threading.local() if per_thread else self

    def get_num_threads(self):
        return getattr(self.state, "limit", 4)

    def set_num_threads(self, limit):
        self.state.limit = limit


@pytest.mark.parametrize("per_thread", [False, True])
@pytest.mark.parametrize("leaving", list(permutations(range(3))))
def test_blas_is_held_in_every_thread_until_that_thread_is_done(per_thread, leaving, monkeypatch):
    library, hold = Blas(per_thread), blas._OneBlasThread()
    monkeypatch.setattr(blas, "_libraries", lambda _: [library])
    with ExitStack() as stack:
        threads = [stack.enter_context(ThreadPoolExecutor(1)) for _ in range(3)]
        for thread in [*threads, threads[0]]:
            thread.submit(hold.__enter__).result()
        threads[0].submit(hold.__exit__).result()
        for gone, at in enumerate(leaving):
            assert {threads[each].submit(library.get_num_threads).result() for each in leaving[gone:]} == {1}
            threads[at].submit(hold.__exit__).result()
        assert {thread.submit(library.get_num_threads).result() for thread in threads} == {4}
