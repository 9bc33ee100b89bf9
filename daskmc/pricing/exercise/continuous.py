"""What exercise at any time is worth over exercise on each step of a grid.

The shortfall is in proportion to the step, as is the bias of most schemes. So policies on grids with a quarter and a
sixteenth of the steps show the size of both together.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from daskmc.contracts.products.exercisable import STEP_MULTIPLE, Exercisable
from daskmc.core.arrays import Array
from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.methods.mc import MC
from daskmc.methods.multilevel import grids
from daskmc.pricing.exercise.martingales import Hedged
from daskmc.pricing.exercise.policy import freeze, freeze_all, frozen_product
from daskmc.pricing.exercise.steps import contest

_FEWEST_STEPS, _MOST_REFINED_STEPS = 64, 1024
_FEWEST_PATHS = 2**12
_MOST_WORK = 2**31  # in normal draws
_REFINEMENT, _LEAST_REFINEMENT = 4, 1.5


@dataclass(frozen=True)
class Shortfall:
    """The true price is the policy's value and `mean`, give or take `error`.

    `mean` counts that value `weight` more times, and with it the policy's loss. `stderr` is that of their sum, where
    the price's own estimate went into it. Otherwise the noise is in `error`.
    """

    mean: float = 0.0
    error: float = 0.0
    weight: float = 0.0
    stderr: float | None = None


class OnItsGrid(Problem):
    """A frozen problem whose time-step bias is measured with its shortfall, so that no method need do so."""

    @property
    def has_step_bias(self) -> bool:
        return False


def fitting_steps(steps: float) -> int:
    """The fewest steps, of at least so many, on which the shortfall can be measured."""
    return max(STEP_MULTIPLE * math.ceil(steps / STEP_MULTIPLE), _FEWEST_STEPS)


def has_shortfall(frozen: Problem) -> bool:
    product = frozen_product(frozen)
    return product.at_any_time and not product.policy.is_optimal


def measure_shortfall(
    problem: Problem, frozen: Problem, run: Run, allowed_noise: float = math.inf, priced: Result | None = None
) -> Shortfall:
    """`priced` is the frozen problem's result, if that is at hand and was noiseless enough to serve."""
    if not has_shortfall(frozen):
        return Shortfall()
    if not (problems := _nested(problem)):
        return Shortfall(0.0, _most_lost_in_a_step(problem))
    policy, own = (
        frozen_product(frozen).policy,
        run.replace(seed=int(run.stream.child("shortfall").uniforms(1, 0, 1)[0, 0] * 2**52)),
    )
    # The finest of the three is the policy's own grid, unless that is too coarse.
    is_own = problems[-1] is problem
    held = [*freeze_all(problems[:2], own), frozen if is_own else freeze(problems[2], own), *[frozen] * (not is_own)]
    lengths = [grids.step_length(each.grid) for each in problems]
    coarse, weight = (1 / (longer / shorter - 1) for longer, shorter in pairwise(lengths))
    limit, earlier, last = (
        np.pad(each, (0, len(held) - 3)) for each in ([0, -weight, 1 + weight], [-coarse, 1 + coarse, 0], [0, -1, 1.0])
    )
    # An option that is exercised today falls short only by what holding on might be worth over that.
    gain = limit - (0 if policy.exercises_today else np.eye(len(held))[-1])
    # What the same extrapolation changes by from the coarser pair. It is three times this one's error, or more.
    change = (limit - earlier) * max(0.5, 1 / (_REFINEMENT**problem.weak_order - 1))
    known = None if policy.exercises_today else priced
    means, errors = _values(held, abs(2 * gain) + abs(change), run, allowed_noise, known)

    def noise(weights: Array) -> float:
        return float(np.linalg.norm(weights * errors))

    error = abs(float(change @ means)) + noise(change) + _unseen(problems[-1], policy.value)
    # Where the gains from finer grids do not fall off, there is no trend to follow.
    slowing = last - np.pad([-0.5, 0.5, 0], (0, len(held) - 3))
    error += 4 * max(float(slowing @ means) - 2 * noise(slowing), 0.0)
    mean = float(gain @ means) - (policy.value if policy.exercises_today else 0.0)
    if policy.exercises_today:
        return Shortfall(max(mean, 0.0), max(error + 2 * noise(gain) + min(mean, 0.0), 0.0), weight)
    mean = max(mean, 0.0) if problem.model.offers.exact else mean
    return Shortfall(mean, error, weight, noise(limit)) if known else Shortfall(mean, error + 2 * noise(gain), weight)


def _nested(problem: Problem) -> list[Problem]:
    """On three grids, of which the last is the problem's own if that is fine enough."""
    while True:
        problems = grids.coarsenings(problem, _REFINEMENT, 1)[-3:]
        lengths = np.array([grids.step_length(each.grid) for each in problems])
        is_apart = len(problems) == 3 and (lengths[:-1] > _LEAST_REFINEMENT * lengths[1:]).all()
        if is_apart and problem.grid.steps >= _FEWEST_STEPS:
            return problems
        if (finer := problem.grid.refined(_REFINEMENT)).steps > _MOST_REFINED_STEPS or finer == problem.grid:
            return []
        problem = problem.on_grid(finer)


def _values(
    frozen: list[Problem], weights: Array, run: Run, allowed_noise: float, last: Result | None
) -> tuple[Array, Array]:
    """Of holding on today under each policy, and their standard errors. Paths go where `weights` need them."""
    held = [_held_today(each) for each in frozen[: -1 if last else None]]
    costs = np.array([each.dim + 2 * each.work for each in held])

    def estimated(counts: Array, attempt: int) -> Array:
        streams = (run.stream.child("shortfall", attempt, at) for at in range(len(held)))
        found = [
            MC().estimate([each], int(count), stream)[0]
            for each, count, stream in zip(held, counts, streams, strict=True)
        ]
        # Where no path pays, the price's own error bar already allows for one that would.
        return np.array([(each.mean, each.stderr * bool(each.mean)) for each in found]).T

    if last:
        counts = np.maximum(run.path_count * np.array([0.5, 1, 0.25])[: len(held)], _FEWEST_PATHS)
        means, errors = estimated(counts, 0)
        return np.append(means, last.price), np.append(errors, last.stderr)
    means, errors = estimated(np.full(len(held), _FEWEST_PATHS), 0)
    if np.linalg.norm(weights * errors) > allowed_noise:
        shares = weights * errors * np.sqrt(_FEWEST_PATHS / costs)
        counts = shares * min((shares @ costs) / allowed_noise**2, _MOST_WORK / (shares @ costs))
        means, errors = estimated(np.maximum(counts, _FEWEST_PATHS), 1)
    return means, errors


def _held_today(frozen: Problem) -> Hedged:
    product = frozen_product(frozen)
    return Hedged(frozen.model, product.replace(policy=replace(product.policy, exercises_today=False)), frozen.grid)


def _unseen(problem: Problem, value: float) -> float:
    """What all the grids may miss alike: a best time between two steps, and a contest that is over within the first."""
    model, grid = problem.model, problem.grid
    plain = model.without_cash_dividends()
    growth = float(abs(np.diff(plain.log_forward(grid.times), axis=0)).max())
    time, drift = contest(problem)
    missed = _size(problem) * drift * time / 2 if time < 4 * grid.dt[0] else 0.0
    return min(_most_lost_in_a_step(problem) * growth / 8, abs(value)) + missed


def _most_lost_in_a_step(problem: Problem) -> float:
    """By waiting to its end: the interest on the strike, and the yield on the spots."""
    times, model = problem.grid.times, problem.model.without_cash_dividends()
    interest = -np.diff(model.log_discount(times))
    return _size(problem) * float(
        (abs(interest)[:, None] + abs(interest[:, None] - np.diff(model.log_forward(times), axis=0))).max()
    )


def _size(problem: Problem) -> float:
    product = problem.product
    assert isinstance(product, Exercisable)
    return max(abs(product.strike), abs(product.level_today(problem.model)))
