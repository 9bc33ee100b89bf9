"""Richardson's extrapolation of the prices on a few grids to steps of no length, and the bias that it leaves."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from daskmc.core.arrays import Array
from daskmc.engine.problem import Problem
from daskmc.methods.multilevel import grids

_GRIDS = 3
LOWEST_ORDER = 0.5


def to_the_limit(problems: Sequence[Problem], count: int = _GRIDS) -> Array:
    """Each grid's weight. The finest `count` give a polynomial in the step's length to the weak order, taken at 0."""
    powers = np.array([grids.step_length(each.grid) for each in problems[-count:]]) ** problems[-1].weak_order
    weights = np.linalg.solve(np.vander(powers / powers[-1], increasing=True).T, np.eye(len(powers))[0])
    return np.pad(weights, (len(problems) - len(weights), 0))


class Remainder(NamedTuple):
    """The bias that is left. Its noise is not added to `size`, since the price's own error bar has more of the same."""

    size: float
    least: float  # at two standard errors
    weights: Array  # of the grids, in the estimate


def remainder(problems: Sequence[Problem], measured: Callable[[Array], tuple[float, float]]) -> Remainder:
    """`measured` gives any weighted sum of the prices on the grids, and its standard error."""
    weights = min(_left_over(problems), key=lambda each: abs(measured(each)[0]) + measured(each)[1])
    changes = [measured(step) for step in np.diff(np.eye(len(problems)), axis=0)]
    (value, noise), slow = measured(weights), _slow_tail(problems, changes)
    return Remainder(max(abs(value), slow), max(abs(value) - 2 * noise, slow - 2 * changes[-1][1], 0.0), weights)


def _left_over(problems: Sequence[Problem]) -> list[Array]:
    """The weights of one or two estimates of what is still wrong, each on the safe side.

    The first is what the polynomial's last term added, doubled if that is its second. It is large enough even if the
    bias falls twice as fast as expected, as it may with a good scheme. The other is twice what one more term would add,
    were that to fall no faster than the last.
    """
    count, limit = min(len(problems), _GRIDS), to_the_limit(problems)
    estimates: list[Array] = [(count - 1) * (limit - to_the_limit(problems, count - 1))]
    if len(problems) > _GRIDS:
        change = limit - np.append(to_the_limit(problems[:-1]), 0.0)
        estimates.append(2 * change / (_refinement(problems) ** (2 * problems[-1].weak_order) - 1))
    return estimates


def _refinement(problems: Sequence[Problem]) -> float:
    return grids.step_length(problems[-2].grid) / grids.step_length(problems[-1].grid)


def _slow_tail(problems: Sequence[Problem], changes: Sequence[tuple[float, float]]) -> float:
    """What is missed if the last two changes, each a value and its standard error, fall more slowly than expected."""
    if len(changes) < 2:
        return 0.0
    (before, before_noise), (last, last_noise) = changes[-2:]
    if (sure := abs(last) - last_noise) <= 0:
        return 0.0
    refinement = _refinement(problems)
    expected = refinement ** problems[-1].weak_order
    fall = max((math.copysign(1, last) * before + before_noise) / sure, refinement**LOWEST_ORDER)
    return sure * max(1 / (min(fall, expected) - 1) - 1 / (expected - 1), 0.0)
