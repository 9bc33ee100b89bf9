"""What is computed and kept for each cell. This runs on the workers.

A *row* maps the name of each variable to its value in one cell. Beside `COLUMNS`, which every row has, a value is:

- a number or a text, which is stored along the sweep's dimensions; or
- a `Labelled` array of numbers, or an `xarray.DataArray`, which is stored along those and then its own.

A variable joins the store when a row first has it, and is NaN in the cells that lack it. It has the same dimensions in
every row. A dimension's coordinate is the sorted union of the labels that any variable of any cell gives it, so two
dimensions that mean different things need different names, and the labels of one are all numbers or all texts. The
error of `name` goes in `name_stderr`, in the same shape. A variable or a dimension that has the name of one of the
sweep's inputs, as `spot` may, takes the prefix `result_`.

The module of a job's `greeks` or `risk` table has `column_names(job)`, which checks the job, and `columns(job)`, which
returns such values by name, and a list of warnings. For a book's totals, `name_batches` may have the `Source`s of the
error of `name`.
"""

import importlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np

from daskmc import __version__
from daskmc.core.errors import InputError, RunError
from daskmc.engine import batch_means, scheduling, windows
from daskmc.engine.batch_means import SIGNED_BIAS, SOURCES, SUFFIX
from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.jobs.job import JobSpec
from daskmc.jobs.sweeps import errors
from daskmc.methods.base import Averaging
from daskmc.methods.sharing import Curve, Point
from daskmc.pricing import prices
from daskmc.pricing.exercise.result import ExerciseResult

Row = dict[str, Any]
PRICED_BY = "priced_by"

# Each with the value of a cell that is not done. Timings are left out, so that any two runs give the same dataset.
COLUMNS: Row = {
    **dict.fromkeys(["price", "stderr", "ci_low", "ci_high", "bias", "variance_ratio"], math.nan),
    "paths": 0,
    "steps": 0,
    "method": "",
    "warnings": "",
    "error": "",
    PRICED_BY: "",
    "done": False,
}
MOST_LEVELS = 24
_EXTRAS = {"greeks": "daskmc.pricing.greeks.api", "risk": "daskmc.pricing.risk.api"}
_LONGEST_REASON = 500


@dataclass(frozen=True, eq=False)
class Labelled:
    """`labels` has the name and the labels of each dimension of `values`, in order."""

    values: np.ndarray
    labels: Mapping[str, Sequence[Any]]

    def __post_init__(self) -> None:
        if self.values.shape != tuple(len(set(labels)) for labels in self.labels.values()):
            raise ValueError(f"an array of shape {self.values.shape} needs a distinct label for each place")


def extras(job: JobSpec) -> list[ModuleType]:
    """The modules that add columns for its `greeks` and `risk` tables."""
    return [importlib.import_module(module) for table, module in _EXTRAS.items() if table in job.tables]


def can_share(job: JobSpec, problem: Problem) -> bool:
    """A run to a tolerance has its own size, and one with early exercise its own policy."""
    return not (job.has_tolerance or problem.product.needs_policy)


def price_rows(jobs: Sequence[JobSpec], for_totals: bool = False) -> list[Row]:
    """Price jobs of one method, run and dimension together. If that fails, halving finds whose fault it is."""
    try:
        problems = [job.problem() for job in jobs]
        # A policy's own noise is in no batch.
        with batch_means.recording(for_totals and not problems[0].product.needs_policy):
            results = prices.price_together(problems, jobs[0].method, jobs[0].run)
            return [_row(job, result) for job, result in zip(jobs, results, strict=True)]
    except Exception as error:
        if windows.is_not_the_calls_fault(error):
            raise
        if len(jobs) == 1:
            return [failed(str(error) if isinstance(error, RunError | InputError) else repr(error))]
    return [row for half in (jobs[: len(jobs) // 2], jobs[len(jobs) // 2 :]) for row in price_rows(half, for_totals)]


def shared_rows(cells: Sequence[tuple[float, JobSpec]], marks: Sequence[tuple[float, JobSpec]]) -> list[Row]:
    """Price jobs that differ in one value, from those at the landmarks of their curve. If that fails, each is alone."""
    jobs = [job for _, job in cells]
    method, run = jobs[0].method, jobs[0].run
    assert isinstance(method, Averaging)

    def in_full(problem: Problem) -> Result:
        return prices.price_together([problem], method, run)[0]

    try:
        points, marked = ([Point(value, job.problem()) for value, job in each] for each in (cells, marks))
        with scheduling.one_blas_thread:
            results = Curve(marked, method, run, in_full).results(points)
        return [_row(job, replace(result, details={})) for job, result in zip(jobs, results, strict=True)]
    except Exception as error:
        if windows.is_not_the_calls_fault(error):
            raise
    return [row for job in jobs for row in price_rows([job])]


def failed(reason: str) -> Row:
    return COLUMNS | {"error": reason[:_LONGEST_REASON]}


def _row(job: JobSpec, result: Result) -> Row:
    if not (math.isfinite(result.price) and math.isfinite(result.stderr)):
        raise RunError("the price is not finite; check the size of the inputs")
    row = {name: getattr(result, name, empty) for name, empty in COLUMNS.items()}
    row |= {"bias": math.nan if result.bias is None else result.bias}
    row |= {f"level_{name}": _by_level(column) for name, column in result.level_columns.items() if name != "seconds"}
    row |= {f"rate_{name}": rate for name, rate in result.rates.items()}
    if sources := result.details.get(SOURCES):
        row[f"price{SUFFIX}"] = errors.batches_text(sources, result.details.get(SIGNED_BIAS, 0.0))
    if isinstance(result, ExerciseResult) and result.bracket:
        row |= {"upper_bound": result.upper_bound, "upper_stderr": result.upper_stderr}
        row |= {"bracket_low": result.bracket[0], "bracket_high": result.bracket[1]}
    warnings = list(result.warnings)
    for module in extras(job):
        figures, doubts = module.columns(job)
        row |= {name: _storable(name, value) for name, value in figures.items()}
        warnings += doubts
    return row | {"warnings": "\n".join(dict.fromkeys(warnings)), PRICED_BY: __version__, "done": True}


def _by_level(column: Sequence[float]) -> Labelled:
    padded = np.append(column, np.full(MOST_LEVELS - len(column), math.nan))
    return Labelled(padded, {"level": range(MOST_LEVELS)})


def _storable(name: str, value: Any) -> Any:
    if name.endswith(SUFFIX):
        return errors.batches_text(value)
    if not hasattr(value, "dims"):
        return value
    labels = {str(each): value[each].values.tolist() for each in value.dims}
    return Labelled(value.values, labels) if labels else value.item()
