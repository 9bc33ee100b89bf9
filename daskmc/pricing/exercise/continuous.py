"""What exercise at any time is worth over exercise on each step of a grid.

The shortfall is in proportion to the step, so policies on a quarter and a sixteenth of the dates show its size.
"""

import math
from dataclasses import dataclass, replace

from daskmc.contracts.products.exercisable import STEP_MULTIPLE
from daskmc.engine.estimate import Estimate
from daskmc.engine.integrands import Combination
from daskmc.engine.problem import Problem
from daskmc.engine.run import Run
from daskmc.methods.mc import MC
from daskmc.pricing.exercise.martingales import Hedged
from daskmc.pricing.exercise.policy import freeze, freeze_on, frozen_product

_FEWEST_STEPS = 64
_FEWEST_PATHS = 2**12
_MOST_WORK = 2**31  # in normal draws
# Of a shortfall that was measured on another grid.
_DOUBT = 0.3


@dataclass(frozen=True)
class Shortfall:
    mean: float = 0.0
    error: float = 0.0


def fitting_steps(steps: float) -> int:
    """The fewest steps, of at least so many, on which the shortfall can be measured."""
    return max(STEP_MULTIPLE * math.ceil(steps / STEP_MULTIPLE), _FEWEST_STEPS)


def measure_shortfall(problem: Problem, frozen: Problem, run: Run, allowed_noise: float = math.inf) -> Shortfall:
    if not problem.product.has_step_bias(problem.model) or frozen_product(frozen).policy.is_optimal:
        return Shortfall()
    steps = frozen.grid.steps
    if steps == fitting_steps(steps):
        return _extrapolated(problem, frozen, run, allowed_noise)
    finer = Problem.of(problem.model, problem.product, fitting_steps(steps))
    found, scale = _extrapolated(finer, freeze(finer, run), run, allowed_noise), finer.grid.steps / steps
    return Shortfall(scale * found.mean, scale * (found.error + _DOUBT * found.mean))


def _extrapolated(problem: Problem, frozen: Problem, run: Run, allowed_noise: float) -> Shortfall:
    stream = run.stream.child("shortfall")
    thinned = [freeze_on(problem, frozen.grid.times[::each], stream.child(each)) for each in (4, STEP_MULTIPLE)]
    fine, middle, coarse = map(_held_today, [frozen, *thinned])
    terms = [(4 / 3, fine), (-1 / 3, middle)]
    # An option that is exercised today falls short only by what holding on might be worth over that.
    exercises_today = frozen_product(frozen).policy.exercises_today
    gain = Combination([*terms, (0.0 if exercises_today else -1.0, fine)])
    # What the same extrapolation changes by from the coarser pair: three times this one's error, or more.
    change = Combination([*terms, (-4 / 3, middle), (1 / 3, coarse)])

    def noise(estimates: list[Estimate]) -> float:
        return 2 * estimates[0].stderr + estimates[1].stderr / 2

    estimates = MC().estimate([gain, change], _FEWEST_PATHS, stream)
    paths = min(_FEWEST_PATHS * (noise(estimates) / allowed_noise) ** 2, _MOST_WORK / (fine.dim + 2 * fine.work))
    if paths > _FEWEST_PATHS:
        estimates = MC().estimate([gain, change], math.ceil(paths), stream.child("again"))
    mean = estimates[0].mean - (frozen_product(frozen).policy.value if exercises_today else 0.0)
    return Shortfall(max(mean, 0.0), abs(estimates[1].mean) / 2 + noise(estimates))


def _held_today(frozen: Problem) -> Hedged:
    product = frozen_product(frozen)
    return Hedged(frozen.model, product.replace(policy=replace(product.policy, exercises_today=False)), frozen.grid)
