"""What a sweep's cells share, and what its driver costs."""

import json
import os
import tempfile
import time
from functools import partial
from pathlib import Path

import dask
import numpy as np

import daskmc as mc
from daskmc.engine import windows
from daskmc.jobs.sweeps.cells import Cells
from daskmc.jobs.sweeps.driver import Sweep
from daskmc.jobs.sweeps.positions import holding_cases
from daskmc.jobs.sweeps.rows import price_rows
from daskmc.pricing.risk.api import risk_of
from experiments import books
from experiments.benchmarks.harness import Figure, peak_megabytes, timed

MODEL = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
ASIAN = mc.Asian(option="call", strike=100, maturity=1, fixings=365)
STRIKES = {"product.strike": np.linspace(80, 120, 100)}
NOTE = {"dates": 8, "maturity": 2, "initial": 100, "coupon": 2, "coupon_barrier": 0.8, "recall": 1, "put_barrier": 0.6}
PHOENIX, COUPONS = mc.Contract("phoenix", NOTE), {"product.terms.coupon": np.linspace(1, 3, 100)}
_COMMAND = "import daskmc.cli\ntry: daskmc.cli.main({})\nexcept SystemExit as stopped: assert not stopped.code"
VOLS = {"model.vol": np.linspace(0.1, 0.4, 10)}


def figures(paths: int = 10**6, cell_counts: tuple[int, ...] = (10_000, 100_000)) -> list[Figure]:
    return [
        _sharing("100 strikes under mc", "mc", STRIKES, paths, at_most=3),
        _sharing("10 vols under mc", "mc", VOLS, paths, at_most=5),
        _sharing("100 strikes under stackmc", "stackmc", STRIKES, paths, at_most=15),
        _sharing("100 strikes under auto, with share", "auto", STRIKES | {"share": True}, paths, at_most=15),
        _sharing("100 coupons under auto, with share", "auto", COUPONS | {"share": True}, paths, 15, PHOENIX),
        *book_figures(),
        *risk_figures(),
        *_overheads(),
        *(figure for count in cell_counts for figure in _driver(count)),
    ]


def _sharing(name: str, method: str, grid: dict, paths: int, at_most: float, product=ASIAN) -> Figure:
    mc.sweep(MODEL, product, {"seed": [0]}, method, paths=4096)
    one, alone = timed(lambda: mc.price(MODEL, product, method, paths=paths), repeats=2)
    many, cells = timed(lambda: mc.sweep(MODEL, product, grid, method, paths=paths), repeats=1)
    detail = f"{many:.2f} s and {one:.2f} s"
    if "share" in grid:
        detail += f"; the median error is {float(cells.stderr.median()) / alone.stderr:.2f} of that price's"
    return Figure(f"{name}, over one price", many / one, at_most=at_most, detail=detail)


def book_figures(counts: tuple[int, int] = (1000, 10_000)) -> list[Figure]:
    """The whole command, in a fresh process: reading, checking, pricing, saving and the totals."""
    seconds, megabytes = [], []
    with tempfile.TemporaryDirectory() as folder:
        (job := Path(folder) / "job.json").write_text(json.dumps(books.JOB | {"method": "mc"}))
        for count in counts:
            cases = books.write(Path(folder) / f"{count}.csv", books.trades(count))
            arguments = ["sweep", str(job), "--cases", str(cases), "-o", f"{folder}/{count}.zarr", "--workers", "1"]
            started = os.times()
            megabytes.append(peak_megabytes(_COMMAND.format(arguments)))
            seconds.append(sum(os.times()[2:4]) - sum(started[2:4]))
    name = f"A book of {counts[1]:,} mixed trades, over {counts[0]:,}"
    return [
        Figure(
            f"{name}: CPU time", seconds[1] / seconds[0], at_most=11, detail="{1:.0f} s and {0:.0f} s".format(*seconds)
        ),
        Figure(
            f"{name}: memory",
            megabytes[1] / megabytes[0],
            at_most=1.5,
            detail="{1:.0f} MB and {0:.0f} MB".format(*megabytes),
        ),
    ]


def risk_figures(counts: tuple[int, int] = (100, 1000)) -> list[Figure]:
    job = mc.load_job(
        books.JOB | {"method": "mc", "run": {"paths": 20_000}, "risk": {"times": 4, "training_paths": 8192}}
    )
    with tempfile.TemporaryDirectory() as folder:

        def seconds(count: int) -> float:
            cases = books.write(Path(folder) / "book.csv", books.trades(count))
            return timed(lambda: risk_of(holding_cases(job, cases)), repeats=1)[0]

        _, few, many = map(seconds, (len(books.KINDS), *counts))
    name = f"Risk of {counts[1]:,} mixed positions, over {counts[0]:,}"
    return [Figure(name, many / few, at_most=12, detail=f"{many:.0f} s and {few:.0f} s")]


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
        Figure("Workers that one driver keeps busy on 1 s batches", 0.8 / task, "threads"),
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
        Figure(f"Peak memory of {count:,} tiny cells", megabytes, "MB", at_most=600),
        Figure(f"Time for {count:,} tiny cells", seconds, "s", detail=f"{1000 * seconds / count:.2f} ms a cell"),
    ]
