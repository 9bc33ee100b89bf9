"""What the tests of sweeps share."""

import json
import time

import xarray as xr

from support import CALL, SEED, STANDARD

# A call that, while a file of that name lies beside it, misbehaves on a model whose spot is 300.
PAYOFFS = """
import os
import time

import numpy as np

HERE = os.path.dirname(__file__)


def call(spots):
    if spots.mean() > 250:
        while os.path.exists(f"{HERE}/wait"):
            time.sleep(0.02)
        if os.path.exists(f"{HERE}/fail"):
            raise ValueError("no quote")
        if os.path.exists(f"{HERE}/die_once"):
            os.remove(f"{HERE}/die_once")
            os._exit(1)
        if os.path.exists(f"{HERE}/die"):
            os._exit(1)
    return np.maximum(spots[:, -1] - 100, 0)
"""


def job_tables(grid, **tables):
    run = {"paths": 2000, "seed": SEED}
    return {"model": STANDARD.to_dict(), "product": CALL.to_dict(), "method": "mc", "run": run, "sweep": grid} | tables


def write_job(folder, grid, **tables):
    (folder / "job.json").write_text(json.dumps(job_tables(grid, **tables)))
    return folder / "job.json"


def write_fragile_job(folder, grid):
    (folder / "payoffs.py").write_text(PAYOFFS)
    return write_job(folder, grid, product={"type": "payoff", "function": "payoffs:call", "maturity": 1})


def read(store):
    return xr.open_zarr(store, chunks=None).load()


def snapshot(folder):
    return {path: (path.is_file() and path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*")}


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)
