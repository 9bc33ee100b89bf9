"""Checks every cell, and groups those that can share their normals and paths."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from daskmc.core.arrays import Indices
from daskmc.core.errors import InputError
from daskmc.engine.problem import Problem
from daskmc.engine.scheduling import Progress
from daskmc.jobs.job import JobSpec
from daskmc.jobs.sweeps import curves, rows
from daskmc.jobs.sweeps.cells import Cells
from daskmc.methods.sharing import ANCHORS

# Work is counted in normal draws, never by the clock. These are rough.
_SECONDS_PER_DRAW = 3e-9
_SECONDS_PER_CELL = 1e-3
_SECONDS_TO_LEARN = 0.2
_QUICK_FITS = ("piecewise_linear", "piecewise_polynomial", "polynomial")
_SECONDS_TO_A_TOLERANCE = 1.0
_PRICES_PER_EXTRA = 5
# A batch is saved as a whole, so it grows only until little is left to gain: until the work that its cells share is
# a small part of it, and it is long beside the cost of a task.
_MOST_CELLS, _MOST_ON_A_CURVE = 128, 512
_MOST_TIMES_ONE_CELL = 5
_SHORT_SECONDS, _LONG_SECONDS = 0.15, 500.0

# What is kept of each cell: what it may share, as hashes, and the seconds of each stage.
_STAGES = ("draws", "paths", "reading")
_SUMMARY = [*((stage, "i8") for stage in _STAGES), ("seconds", "f4", len(_STAGES) + 1)]


@dataclass(frozen=True)
class Batch:
    cells: Indices
    seconds: float  # on one thread, roughly

    def halves(self) -> list["Batch"]:
        return [Batch(half, self.seconds / 2) for half in np.array_split(self.cells, 2)]


def plan(cells: Cells, wanted: Indices, progress: Progress | None = None) -> list[Batch]:
    """Raise `InputError` for the first invalid cell."""
    summaries, is_on_a_curve = np.zeros(len(wanted), _SUMMARY), np.zeros(len(wanted), bool)
    draws: dict[Hashable, int] = {}
    by_curve: dict[int, list[int]] = defaultdict(list)
    for at, cell in enumerate(wanted.tolist()):
        try:
            job = cells.job(cell)
            problem = job.problem()
            for module in rows.extras(job):
                module.column_names(job)
        except InputError as error:
            raise cells.blame(cell, error) from None
        if cells.shared and curves.applies_to(job):
            is_on_a_curve[at] = True
            by_curve[cells.along_shared(cell).start].append(cell)
        elif rows.can_share(job, problem):
            # Sharing draws is a must, so it is not left to a hash. The rest only saves time.
            group = draws.setdefault((job.method, job.run, problem.dim), len(draws))
            summaries[at] = group, hash(problem.simulator), hash(problem.key), stage_seconds(job, problem)
        else:
            summaries[at] = -1 - at, hash(problem.simulator), 0, stage_seconds(job, problem)
        if progress and not at % 256:
            progress(at, len(wanted))
    wanted, summaries = wanted[~is_on_a_curve], summaries[~is_on_a_curve]
    order = np.lexsort([_first_seen(summaries[stage]) for stage in reversed(_STAGES)])
    shared = [batch for curve in by_curve.values() for batch in _on_a_curve(cells, np.array(curve))]
    return [*shared, *_cut(wanted[order], summaries[order])]


def _on_a_curve(cells: Cells, wanted: Indices) -> list[Batch]:
    """Each batch prices the curve's anchors for itself."""
    job = cells.job(int(wanted[0]))
    alone, pieces = sum(stage_seconds(job, job.problem())), np.array_split(wanted, -(-len(wanted) // _MOST_ON_A_CURVE))
    return [Batch(each, alone * (ANCHORS[-1] + len(each) * (1 if rows.extras(job) else 1 / 32))) for each in pieces]


def stage_seconds(job: JobSpec, problem: Problem) -> tuple[float, float, float, float]:
    """The time to draw the normals, to make the paths, to read them, and of what no other cell can share."""
    if job.has_tolerance or problem.product.needs_policy:
        return 0.0, 0.0, 0.0, _SECONDS_TO_A_TOLERANCE
    unit = job.run.path_count * _SECONDS_PER_DRAW
    stepping = problem.grid.steps * job.model.step_work
    shared = unit * (problem.dim + 3), unit * stepping, unit * max(problem.work - stepping, 0)
    own = unit + (_SECONDS_PER_CELL if _learns_quickly(job) else _SECONDS_TO_LEARN)
    return *shared, own + _PRICES_PER_EXTRA * len(rows.extras(job)) * sum(shared)


def _learns_quickly(job: JobSpec) -> bool:
    fit = getattr(job.method, "fit", None)
    return job.method.type == "mc" or (fit is not None and fit.type in _QUICK_FITS)


def _first_seen(values: Indices) -> Indices:
    """Where each value first occurs: an order that, unlike that of hashes, is the same in every process."""
    _, first, inverse = np.unique(values, return_index=True, return_inverse=True)
    return first[inverse]


def _cut(cells: Indices, summaries: np.ndarray) -> list[Batch]:
    is_new = np.ones(summaries["seconds"].shape, bool)
    for column, stage in enumerate(_STAGES):
        is_new[1:, column] = summaries[stage][1:] != summaries[stage][:-1]
    alone, added = summaries["seconds"].sum(axis=1), (summaries["seconds"] * is_new).sum(axis=1)
    batches, start = [], 0
    while start < len(cells):
        stop, seconds = start + 1, alone[start]
        most = max(_MOST_TIMES_ONE_CELL * summaries["seconds"][start, :-1].sum(), _SHORT_SECONDS)
        most = min(most, _LONG_SECONDS)
        while stop < min(len(cells), start + _MOST_CELLS) and not is_new[stop, 0] and seconds + added[stop] <= most:
            stop, seconds = stop + 1, seconds + added[stop]
        batches.append(Batch(cells[start:stop], float(seconds)))
        start = stop
    return batches
