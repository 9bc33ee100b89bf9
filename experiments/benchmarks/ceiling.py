"""How many threads one driver keeps busy, on a real scheduler whose tasks sleep, since the cores are not to be had.

A figure is the seconds slept over the seconds that passed, from the first task made to the last result.
`python -m experiments.benchmarks.ceiling [THREADS [PROCESSES]]` prints them.
"""

import sys
import time
from collections import deque
from collections.abc import Callable
from functools import partial

import dask
import numpy as np
from distributed import Client, LocalCluster

import daskmc as mc
from daskmc.engine import chunks, scheduling, windows
from daskmc.engine.tally import Payoffs, Tally
from daskmc.jobs.sweeps.rows import price_rows
from experiments.benchmarks.harness import Figure

MODEL = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
CALL = mc.European(option="call", strike=100, maturity=1)
_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


def figures(threads: int = 2000, processes: int = 8) -> list[Figure]:
    with (
        # Dask samples the stack of every busy thread 100 times a second, which two cores cannot do for 2,000.
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(
            n_workers=processes, threads_per_worker=threads // processes, memory_limit=0, **_LOOPBACK
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
        dask.config.set(scheduler=client),
    ):
        client.run(_warm_up)
        runs = {
            "batches of 1 s": partial(_batches, 45 * threads, 1.0),
            "one price, in chunks of 2 s": partial(_one_price, 18 * threads, 2.0),
            "a whole sweep, of cells of 10 s": partial(_sweep, 6 * threads, 10.0),
        }
        return [_busy(f"Threads busy of {threads:,}: {name}", run, threads) for name, run in runs.items()]


def _busy(name: str, run: Callable[[], float], threads: int) -> Figure:
    started, cpu = time.perf_counter(), time.process_time()
    slept = run()
    seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
    detail = f"{seconds:.0f} s, with {cpu:.0f} s of CPU for the driver and scheduler"
    return Figure(name, slept / seconds, "threads", detail=detail)


def _warm_up() -> None:
    sys.setswitchinterval(0.5)  # Or hundreds of threads, each waking to ask for the GIL, would take the CPU.
    with dask.config.set(scheduler="synchronous"):
        mc.price(MODEL, mc.Payoff(partial(_slow_payoff, 0), maturity=1, fixings=1), "mc", paths=100)


def _sleep(seconds: float, value: object, *_: object) -> object:
    time.sleep(seconds)
    return value


def _slow_payoff(seconds: float, spots: np.ndarray) -> object:
    return _sleep(seconds, spots[:, -1])


def _through_a_window(calls: deque, seconds: float) -> None:
    with windows.window() as window:
        while calls or len(window):
            while calls and window.has_room(seconds, len(calls)):
                window.submit(None, calls[0](), seconds, len(calls))
                calls.popleft()
            for _, value in window.collect(0.1):
                assert not isinstance(value, windows.Lost), value


def _batches(count: int, seconds: float) -> float:
    """Each takes a job of its own to the worker, and brings back a row."""
    job = mc.load_job({"model": MODEL.to_dict(), "product": CALL.to_dict(), "method": "mc", "run": {"paths": 100}})
    rows = price_rows([job])

    def batch(number: int) -> Callable[[], object]:
        return partial(_sleep, seconds, [dict(row) for row in rows], job.with_values({"product.strike": 1 + number}))

    _through_a_window(deque(partial(batch, number) for number in range(count)), seconds)
    return count * seconds


def _one_price(count: int, seconds: float) -> float:
    """Each chunk gives a real tally, and they are merged as a price's are."""
    values = np.arange(10.0)
    tally = Tally.of(values[None], 0, 1, Payoffs.of(values, None))
    reduction = chunks.Reduction("price", partial(_sleep, seconds, [tally]), range(count + 1))
    [[total]] = scheduling.compute(reduction.graph, [reduction.root], reduction.sizes)
    assert total.payoffs.count == 10 * count
    return count * seconds


def _sweep(count: int, seconds: float) -> float:
    """Checking, pricing and saving, with a payoff whose time the driver cannot foresee."""
    product = mc.Payoff(partial(_slow_payoff, seconds), maturity=1, fixings=1)
    assert mc.sweep(MODEL, product, {"run.seed": range(count)}, "mc", paths=100).done.all()
    return count * seconds


if __name__ == "__main__":
    from experiments.benchmarks import ceiling  # By this name, workers can import it.

    for figure in ceiling.figures(*map(int, sys.argv[1:])):
        print(f"{figure.name}: {figure.value:,.0f} ({figure.detail})")
