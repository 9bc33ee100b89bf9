"""Calls on a cluster large enough that a task makes several."""

import threading
import time
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_worker
from support import CALL, STANDARD

import daskmc as mc
from daskmc.engine import scheduling, windows

THREADS = 40


@pytest.fixture(scope="module")
def large_cluster():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp", "memory_limit": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=THREADS // 2, processes=False, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def made(client, calls, guess):
    waiting, values = deque(enumerate(calls)), []
    with dask.config.set(scheduler=client), windows.window() as window:
        while waiting or len(window):
            while waiting and window.has_room(guess, len(waiting)):
                window.submit(*waiting[0], guess, len(waiting))
                waiting.popleft()
            values += window.collect(0.1)
    assert sorted(tag for tag, _ in values) == list(range(len(calls)))
    return [value for _, value in sorted(values, key=lambda pair: pair[0])]


def task_of(number, seconds=0.0):
    if seconds:
        time.sleep(seconds)
    return number, get_worker().get_current_task()


def test_short_calls_share_tasks_and_each_gives_its_own_value(large_cluster):
    numbers, tasks = zip(*made(large_cluster, [partial(task_of, at) for at in range(2000)], 0.001), strict=True)
    assert numbers == tuple(range(2000)) and len(set(tasks)) < 1000 and tasks.count(tasks[-1]) == 1


def test_a_task_hands_back_the_calls_that_follow_one_far_longer_than_its_guess(large_cluster):
    calls = [partial(task_of, at, 0.7 * (at == 1)) for at in range(400)]
    numbers, tasks = zip(*made(large_cluster, calls, 0.001), strict=True)
    assert numbers == tuple(range(400)) and tasks[0] == tasks[1] != tasks[2]


def test_a_call_that_fails_takes_no_other_with_it(large_cluster):
    values = made(large_cluster, [partial(divmod, 1, at - 3) for at in range(400)], 0.001)
    assert Counter(map(type, values)) == {tuple: 399, windows.Lost: 1} and "ZeroDivisionError" in values[3].reason


@pytest.mark.parametrize(("calls", "guess", "tasks"), [(10, 1.3, 4), (10, 0.3, None), (100, 1.3, None)])
def test_long_calls_that_are_too_few_for_the_threads_are_spread(large_cluster, calls, guess, tasks):
    def tasks_allowed():
        return scheduling.task_count(1000) if scheduling.active_client() else None

    assert made(large_cluster, [tasks_allowed] * calls, guess)[0] == tasks


def test_a_sweep_on_a_large_cluster_equals_the_threaded_one(large_cluster):
    expected = mc.sweep(STANDARD, CALL, {"seed": range(120)}, "mc", paths=100)
    with dask.config.set(scheduler=large_cluster):
        xr.testing.assert_identical(mc.sweep(STANDARD, CALL, {"seed": range(120)}, "mc", paths=100), expected)


def test_sweeps_that_overlap_in_two_threads_leave_dask_as_it_was():
    started, may_end = [[threading.Event() for _ in range(2)] for _ in range(2)]

    def sweep(which):
        with windows.window():
            started[which].set()
            assert may_end[which].wait(60)

    with ThreadPoolExecutor(2) as threads:
        runs = [(threads.submit(sweep, which), started[which].wait(60))[0] for which in range(2)]
        for which, run in enumerate(runs):
            may_end[which].set()
            run.result()
    assert dask.config.get("pool", None) is None and mc.price(STANDARD, CALL, "mc", paths=100).paths == 100


def test_a_spread_call_keeps_to_the_sweeps_threads():
    def threads_used():
        return scheduling.run_tasks("name", [lambda: threading.current_thread().name] * 4)

    [names] = made("threads", [threads_used], 1.0)
    assert all(name.startswith("daskmc") for name in names)
