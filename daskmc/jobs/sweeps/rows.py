"""What is computed and kept for each cell. This runs on the workers."""

import importlib
import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from daskmc.core.errors import InputError, RunError
from daskmc.engine import windows
from daskmc.engine.result import Result
from daskmc.jobs.job import JobSpec
from daskmc.pricing import prices
from daskmc.pricing.exercise.result import ExerciseResult

Row = dict[str, Any]

# Each with the value of a cell that is not done. Timings are left out, so that any two runs give the same dataset.
COLUMNS: Row = {
    **dict.fromkeys(["price", "stderr", "ci_low", "ci_high", "bias", "variance_ratio"], math.nan),
    "paths": 0,
    "steps": 0,
    "method": "",
    "warnings": "",
    "error": "",
    "done": False,
}
MOST_LEVELS = 24
_EXTRAS = {"greeks": "daskmc.pricing.greeks.api", "risk": "daskmc.pricing.risk.api"}
_LONGEST_REASON = 500


def extras(job: JobSpec) -> list[ModuleType]:
    """The modules that add columns for its `greeks` and `risk` tables."""
    return [importlib.import_module(module) for table, module in _EXTRAS.items() if table in job.tables]


def price_rows(jobs: Sequence[JobSpec]) -> list[Row]:
    """Price jobs of one method, run and dimension together. If that fails, halving finds whose fault it is."""
    try:
        results = prices.price_together([job.problem() for job in jobs], jobs[0].method, jobs[0].run)
        return [_row(job, result) for job, result in zip(jobs, results, strict=True)]
    except Exception as error:
        if windows.is_not_the_calls_fault(error):
            raise
        if len(jobs) == 1:
            return [failed(str(error) if isinstance(error, RunError | InputError) else repr(error))]
    return [*price_rows(jobs[: len(jobs) // 2]), *price_rows(jobs[len(jobs) // 2 :])]


def failed(reason: str) -> Row:
    return COLUMNS | {"error": reason[:_LONGEST_REASON]}


def _row(job: JobSpec, result: Result) -> Row:
    if not (math.isfinite(result.price) and math.isfinite(result.stderr)):
        raise RunError("the price is not finite; check the size of the inputs")
    row = {name: getattr(result, name, empty) for name, empty in COLUMNS.items()}
    row |= {"bias": math.nan if result.bias is None else result.bias}
    row |= {f"level_{name}": list(column) for name, column in result.level_columns.items() if name != "seconds"}
    row |= {f"rate_{name}": rate for name, rate in result.rates.items()}
    if isinstance(result, ExerciseResult) and result.bracket:
        row |= {"upper_bound": result.upper_bound, "upper_stderr": result.upper_stderr}
        row |= {"bracket_low": result.bracket[0], "bracket_high": result.bracket[1]}
    warnings = list(result.warnings)
    for module in extras(job):
        figures, doubts = module.columns(job)
        row |= figures
        warnings += doubts
    return row | {"warnings": "\n".join(dict.fromkeys(warnings)), "done": True}
