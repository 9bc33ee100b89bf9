"""What a sweep's driver costs."""

import tempfile
import time
from functools import partial
from pathlib import Path

import dask

import daskmc as mc
from daskmc.engine import windows
from daskmc.jobs.sweeps.cells import Cells
from daskmc.jobs.sweeps.driver import Sweep
from daskmc.jobs.sweeps.rows import price_rows
from experiments.benchmarks.harness import Figure, peak_megabytes

MODEL = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)


def figures(cell_counts: tuple[int, ...] = (10_000, 100_000)) -> list[Figure]:
    return [*_overheads(), *(figure for count in cell_counts for figure in _driver(count))]


def _tiny_job(count: int) -> dict:
    """Cells so small that the driver's own work is all there is."""
    grid = {"model.vol": {"start": 0.1, "stop": 0.4, "num": count // 100}, "product.strike": list(range(50, 150))}
    call = {"type": "european", "option": "call", "strike": 100, "maturity": 1}
    return {"model": MODEL.to_dict(), "product": call, "method": "mc", "run": {"paths": 100}, "sweep": grid}


def _overheads() -> list[Figure]:
    cells = Cells(mc.load_job(_tiny_job(10_000)))
    [row] = price_rows([cells.job(0)])
    with tempfile.TemporaryDirectory(dir=".") as folder, Sweep(cells, Path(folder) / "sweep.zarr") as sweep:
        store, started = sweep.prepare(), time.perf_counter()
        for cell in range(50):
            store.write({cell: row})
        write = (time.perf_counter() - started) / 50
    task = _task_seconds(cells)
    return [
        Figure("Driver and scheduler time for a task", 1000 * task, "ms"),
        Figure("Saving one chunk of cells", 1000 * write, "ms"),
    ]


def _task_seconds(cells: Cells, tasks: int = 500) -> float:
    """The CPU time of this process, which holds the scheduler, for each one-cell batch."""
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
        dask.config.set(scheduler=client),
        windows.window() as window,
    ):
        client.submit(price_rows, [cells.job(0)]).result()
        left, started = tasks, time.process_time()
        while left or len(window):
            while left and window.has_room(0, left):
                window.submit(left, partial(price_rows, [cells.job(left)]), 0, left)
                left -= 1
            list(window.collect(0.1))
        return (time.process_time() - started) / tasks


def _driver(count: int) -> list[Figure]:
    code = f"import dask; dask.config.set(num_workers=1); assert mc.load_job({_tiny_job(count)!r}).sweep().done.all()"
    started = time.perf_counter()
    megabytes = peak_megabytes(code)
    seconds = time.perf_counter() - started
    return [
        Figure(f"Peak memory of {count:,} tiny cells", megabytes, "MB"),
        Figure(f"Time for {count:,} tiny cells", seconds, "s", detail=f"{1000 * seconds / count:.2f} ms a cell"),
    ]
