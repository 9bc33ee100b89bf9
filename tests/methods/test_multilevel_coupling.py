from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CALL, HESTON, SEED, STANDARD, asian

import daskmc as mc
from daskmc.core.streams import Stream
from daskmc.engine.problem import Problem
from daskmc.methods.multilevel import grids
from daskmc.methods.multilevel.coupling import Coupling
from daskmc.methods.multilevel.differences import Difference

LOOKBACK = mc.Lookback(option="put", maturity=1, fixings="continuous")
BARRIER = mc.Barrier(
    option="call", strike=100, maturity=1, barrier=90, direction="down", knock="out", fixings="continuous"
)
MERTON = mc.Merton(spot=100, rate=0.05, vol=0.2, jump_intensity=1, jump_mean=-0.1, jump_vol=0.15)
schedules = st.lists(st.integers(1, 100), min_size=1, max_size=6, unique=True).map(
    lambda days: [day / 100 for day in sorted(days)]
)


def normals(problem, count, purpose="test"):
    return Stream(SEED, purpose).normals(problem.dim, 0, count)


@given(schedules, st.integers(1, 70), st.integers(2, 5))
def test_coarser_grids_nest_and_keep_the_dates(times, steps, factor):
    problems = grids.coarsenings(Problem.of(HESTON, asian(times), steps), factor, 1)
    assert problems[0].grid.times[1:] == pytest.approx(times)
    for coarse, fine in pairwise(problems):
        assert set(coarse.grid.times) < set(fine.grid.times)


@given(schedules, st.integers(7, 40), st.integers(2, 5), st.sampled_from([HESTON, MERTON]))
def test_coarse_normals_are_independent_and_standard(times, steps, factor, model):
    *_, coarse, fine = grids.coarsenings(Problem.of(model, asian(times), steps), factor, 1)
    matrix = Coupling(fine, coarse).coarse_normals(np.eye(fine.dim))
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(coarse.dim), atol=1e-12)


@given(schedules, st.integers(7, 40), st.booleans())
def test_exact_paths_agree_on_both_grids(times, steps, antithetic):
    *_, coarse, fine = grids.coarsenings(Problem.of(STANDARD, asian(times, strike=50), steps), 3, 1)
    z = normals(fine, 8)
    assert fine(z).min() > 0
    np.testing.assert_allclose(Difference(fine, coarse, antithetic)(z), 0, atol=1e-10)


@pytest.mark.parametrize("product", [LOOKBACK, BARRIER], ids=["lookback", "barrier"])
def test_pinned_bridges_follow_the_fine_path_exactly(product):
    fine = Problem.of(STANDARD, product, 12)
    z = normals(fine, 500)
    assert fine(z).std() > 1
    np.testing.assert_allclose(Difference(fine, Problem.of(STANDARD, product, 3))(z), 0, atol=1e-9)


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("product", [CALL, LOOKBACK, BARRIER], ids=["call", "lookback", "barrier"])
@pytest.mark.parametrize("model", [STANDARD.replace(scheme="euler", vol=0.4), HESTON], ids=["euler", "heston"])
def test_a_difference_has_the_mean_of_fine_less_coarse(model, product, antithetic):
    coarse, fine, count = Problem.of(model, product, 1), Problem.of(model, product, 4), 200_000
    samples = [
        Difference(fine, coarse, antithetic)(normals(fine, count)),
        -fine(normals(fine, count, "fine")),
        coarse(normals(coarse, count, "coarse")),
    ]
    stderr = np.sqrt(sum(each.var() for each in samples) / count)
    assert abs(sum(each.mean() for each in samples)) < 4.5 * stderr < 0.6


def test_reversal_removes_most_of_an_averages_correction():
    coarse, fine = (Problem.of(STANDARD, asian("continuous"), steps) for steps in (16, 64))
    z = normals(fine, 10_000)
    assert Difference(fine, coarse, antithetic=True)(z).var() < Difference(fine, coarse)(z).var() / 30
