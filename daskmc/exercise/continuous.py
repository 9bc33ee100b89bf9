"""What exercise at any time is worth over exercise on each step of a grid."""

import math
from dataclasses import replace

import numpy as np

from daskmc.exercise.frozen import Frozen
from daskmc.exercise.martingales import Hedged
from daskmc.exercise.policy import freeze, freeze_on
from daskmc.integrands import Combination
from daskmc.methods.mc import MC
from daskmc.problem import Problem
from daskmc.run import Run

_THINNING = 4
_FEWEST_STEPS = 64
_FEWEST_PATHS, _MOST_PATHS = 2**12, 2**17
# The shortfall is in proportion to the step only in the limit.
_MARGIN = 1.1


def shortfall_times_steps(problem: Problem, frozen: Problem, run: Run) -> float:
    """A bound on the shortfall of any grid, times its steps. It comes from a policy with a quarter of the dates."""
    if frozen.grid.steps < _FEWEST_STEPS:
        frozen = freeze(problem.on_grid(problem.grid.with_steps(_FEWEST_STEPS)), run)
    times = frozen.grid.times
    thinned = np.append(0.0, times[:0:-_THINNING][::-1])
    coarse = freeze_on(problem.on_grid(frozen.grid), thinned, run.stream.child("thinned"))
    both = _held_today(frozen), _held_today(coarse)
    rise = Combination(zip((1.0, -1.0), both, strict=True))
    stream = run.stream.child("shortfall")
    [estimate] = MC().estimate([rise], _FEWEST_PATHS, stream)
    if estimate.stderr > 0.1 * estimate.mean and (wanted := run.tolerance(both[0].product.policy.value)):
        paths = _FEWEST_PATHS * (estimate.stderr / max(0.1 * estimate.mean, 0.05 * wanted)) ** 2
        if paths > _FEWEST_PATHS:
            [estimate] = MC().estimate([rise], min(math.ceil(paths), _MOST_PATHS), stream.child("again"))
    ratio = frozen.grid.steps / (len(thinned) - 1)
    return _MARGIN * (max(estimate.mean, 0.0) + 2 * estimate.stderr) / (ratio - 1) * frozen.grid.steps


def _held_today(frozen: Problem) -> Hedged:
    """Two policies that both exercise today would hide what a finer grid gains by waiting."""
    product = frozen.product
    assert isinstance(product, Frozen)
    return Hedged(frozen.model, product.replace(policy=replace(product.policy, exercises_today=False)), frozen.grid)
