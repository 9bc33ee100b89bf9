"""From a ladder to a result, with its table of levels and their fitted rates."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from daskmc.engine import batch_means
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.methods.base import to_result
from daskmc.methods.multilevel import grids
from daskmc.methods.multilevel.ladder import Ladder
from daskmc.methods.multilevel.level import Level


def result_of(ladder: Ladder, run: Run, warnings: Sequence[str], table: bool = True) -> Result:
    finest = ladder.finest
    unknown = finest.has_step_bias and len(ladder.levels) == 1
    result = to_result(ladder.total(), run, finest.grid.steps, None if unknown else ladder.bias().size)
    result = replace(result, warnings=[*result.warnings, *warnings])
    if ladder.extrapolates:
        result = result.with_bias_inside(ladder.bias().size)
        if batch_means.is_recording():
            result = replace(result, details=result.details | {batch_means.SIGNED_BIAS: ladder.signed_bias()})
    if not table:
        return result
    levels = ladder.levels if ladder.extrapolates else list(ladder.priced)
    columns = _columns(levels)
    if ladder.extrapolates:
        columns["weight"] = [ladder.priced.get(level, 0.0) for level in levels]
    return replace(result, level_columns=columns, rates=_rates(levels, columns))


def _columns(levels: Sequence[Level]) -> dict[str, list[float]]:
    """Variances are per path, after whatever the sampler and the controls removed."""
    watched = [level.payoff if level.watch or level.is_alone else None for level in levels]
    return {
        "steps": [level.problem.grid.steps for level in levels],
        "paths": [level.paths for level in levels],
        "mean": [level.estimate.mean for level in levels],
        "variance": [level.estimate.stderr**2 * level.paths for level in levels],
        "cost": [level.cost for level in levels],
        "kurtosis": [float(level.estimate.kurtosis) for level in levels],
        "payoff_mean": [payoff.mean if payoff else math.nan for payoff in watched],
        "payoff_variance": [payoff.plain_variance if payoff else math.nan for payoff in watched],
        "check": [math.nan, *map(_telescoping_gap, levels, levels[1:])],
    }


def _telescoping_gap(below: Level, level: Level) -> float:
    """How far a correction is from the change in the mean payoff, over three times the sum of their errors."""
    if not level.watch:
        return math.nan
    gap = level.estimate.mean - level.payoff.mean + below.payoff.mean
    errors = level.estimate.stderr + level.payoff.stderr + below.payoff.stderr
    return abs(gap) / (3 * errors) if errors else 0.0


def _rates(levels: Sequence[Level], columns: dict[str, list[float]]) -> dict[str, float]:
    """The powers of the step's length in the corrections' means (alpha), variances (beta) and costs (−gamma)."""
    lengths = np.array([grids.step_length(level.problem.grid) for level in levels])

    def slope(name: str) -> float:
        values = np.abs(columns[name])
        kept = (values > 0) & [not level.is_alone for level in levels]
        return float(np.polyfit(np.log(lengths[kept]), np.log(values[kept]), 1)[0]) if kept.sum() > 1 else math.nan

    return {"alpha": slope("mean"), "beta": slope("variance"), "gamma": -slope("cost")}
