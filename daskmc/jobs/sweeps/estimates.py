"""How much CPU time a sweep needs, from small trial runs of a few of its batches."""

import time
from collections.abc import Sequence
from dataclasses import replace

import dask
import numpy as np

from daskmc.jobs.job import JobSpec
from daskmc.jobs.sweeps import curves, rows
from daskmc.jobs.sweeps.batches import Batch, stage_seconds
from daskmc.jobs.sweeps.cells import Cells

_TRIALS = 3
_TRIAL_SECONDS = 0.4
_FEWEST_PATHS = 256
_LOOSER = 8


def cpu_seconds(cells: Cells, batches: Sequence[Batch]) -> float:
    """The batches' counted work, scaled by how long samples of it take here."""
    if not batches:
        return 0.0
    counted = np.cumsum([batch.seconds for batch in batches])
    sampled = np.searchsorted(counted, counted[-1] * (np.arange(_TRIALS) + 0.5) / _TRIALS).tolist()
    with dask.config.set(scheduler="synchronous"):
        scales = {at: _batch_seconds(cells, batches[at]) / batches[at].seconds for at in set(sampled)}
    return float(counted[-1] * np.mean([scales[at] for at in sampled]))


def _batch_seconds(cells: Cells, batch: Batch) -> float:
    jobs = [cells.job(cell) for cell in batch.cells.tolist()]
    if cells.shared and curves.applies_to(jobs[0]):
        alone = sum(stage_seconds(jobs[0], jobs[0].problem()))
        return _with_fixed_paths(jobs[:1], alone) * batch.seconds / alone
    if not jobs[0].has_tolerance:
        return _with_fixed_paths(jobs, batch.seconds)
    # A coarse result gives the scale of the error, and the cost grows as its inverse square.
    seconds, row = _timed([jobs[0].with_values({"run.tol": None, "run.rtol": 0.01, **_no_rmse(jobs[0])})], warm=True)
    wanted = getattr(jobs[0].method, "rmse", None) or jobs[0].run.tolerance(row["price"])
    if not (row["done"] and wanted):
        return batch.seconds
    reached = row["ci_high"] - row["price"] + np.nan_to_num(row["bias"])
    if reached > _LOOSER * wanted:
        seconds, _ = _timed(
            [jobs[0].with_values({"run.tol": reached / _LOOSER, "run.rtol": None, **_no_rmse(jobs[0])})]
        )
        return seconds * (reached / _LOOSER / wanted) ** 2
    return _timed(jobs)[0]


def _no_rmse(job: JobSpec) -> dict[str, None]:
    return {"method.rmse": None} if getattr(job.method, "rmse", None) else {}


def _with_fixed_paths(jobs: list[JobSpec], counted: float) -> float:
    def seconds_for(paths: int, warm: bool = False) -> float:
        return _timed([replace(job, run=job.run.replace(paths=paths)) for job in jobs], warm)[0]

    paths = jobs[0].run.path_count
    few = max(round(paths * _TRIAL_SECONDS / counted / 2), _FEWEST_PATHS)
    if paths <= 2 * few:
        return seconds_for(paths, warm=True)
    # Two sizes tell the cost of a path from fixed costs, such as training.
    short, long = seconds_for(few, warm=True), seconds_for(2 * few)
    return long + float(np.clip(long - short, long / 8, long / 2)) * (paths / few - 2)


def _timed(jobs: list[JobSpec], warm: bool = False) -> tuple[float, rows.Row]:
    """With `warm`, a first run that is not timed does the compiling."""
    if warm:
        rows.price_rows(jobs[:1])
    started = time.process_time()
    row = rows.price_rows(jobs)[0]
    return time.process_time() - started, row
