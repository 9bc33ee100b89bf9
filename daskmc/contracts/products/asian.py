"""Asian options."""

from typing import ClassVar, Literal

import numpy as np

from daskmc.contracts.base import LAST, Market, Option, Product, Reader, check_schedule, intrinsic, schedule_dates
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import OptionalReal, Reals, Schedule
from daskmc.core.grid import Grid
from daskmc.core.kernels.elementary import exp_array, log_array
from daskmc.core.paths import ALL, Paths

_LEAST_STRETCHED_STEPS = 16


class Asian(Product):
    """An option on the average A of the past and future fixings, all weighted alike, paid at maturity.

    A call pays (A − strike)⁺ or, with no strike, (S − A)⁺ on the final S.
    """

    type: ClassVar[str] = "asian"
    payoff_keys: ClassVar[tuple[str, ...]] = ("option", "strike")

    option: Option
    strike: OptionalReal = None
    fixings: Schedule
    average: Literal["arithmetic", "geometric"] = "arithmetic"
    past_fixings: Reals = ()

    def validate_together(self) -> None:
        super().validate_together()
        check_schedule("fixings", self.fixings, self.maturity)
        if self.fixings == () and not self.past_fixings:
            raise InputError("must not be empty, unless there are past_fixings", "fixings", self.fixings)
        if self.fixings == "continuous" and self.past_fixings:
            raise InputError("need a count or a list of fixings", "past_fixings", self.past_fixings)
        if self.average == "geometric" and min(self.past_fixings, default=1) <= 0:
            raise InputError("must be positive for a geometric average", "past_fixings", self.past_fixings)
        if self.average == "geometric" and self.weights and (min(self.weights) < 0 or not any(self.weights)):
            raise InputError("must not be negative, or all 0, for a geometric average", "weights", self.weights)

    @property
    def is_continuous(self) -> bool:
        return True

    def dates(self) -> Array:
        fixings = schedule_dates(self.fixings, self.maturity)
        return np.append(fixings, self.maturity) if self.strike is None else fixings

    def default_steps(self, market: Market) -> int:
        return 128 if self.fixings == "continuous" else 1

    def has_step_bias(self, market: Market) -> bool:
        return self.fixings == "continuous"

    def averaging_weights(self, grid: Grid) -> tuple[Array, float]:
        """The weight of each time of the grid, and the part of the average (or of its log) already fixed."""
        if self.fixings == "continuous" and grid.steps:
            return _continuous_weights(grid.dt / grid.times[-1]), 0.0
        rows = grid.rows(schedule_dates(self.fixings, self.maturity))
        count = len(rows) + len(self.past_fixings)
        past = np.log(self.past_fixings) if self.average == "geometric" else np.array(self.past_fixings)
        return np.bincount(rows, minlength=grid.steps + 1) / count, float(past.sum()) / count

    def reader(self, market: Market, grid: Grid) -> Reader:
        weights, past = self.averaging_weights(grid)
        rows = ALL if weights[1:].all() and weights[0] else np.flatnonzero(weights)
        one_asset = self.is_on_one_asset(market.assets)

        if one_asset and self.average == "arithmetic":
            fixed = np.array([[past], [0.0]])
            return lambda paths, _: paths.sum_and_last(weights) + fixed

        def average(paths: Paths) -> Array:
            if self.average == "arithmetic":
                return weights[rows] @ self.level(paths, rows) + past
            if one_asset and paths.in_logs and np.isfinite(paths.stepped[-1]).all():
                return exp_array(weights @ paths.stepped[:, 0] + past)
            return exp_array(weights[rows] @ log_array(self.level(paths, rows)) + past)

        return lambda paths, _: np.array([average(paths), self.level(paths, LAST)[0]])

    def payoff(self, statistics: Array) -> Array:
        average, final = statistics
        if self.strike is None:
            return intrinsic(self.option, final, average)
        return intrinsic(self.option, average, self.strike)


def _continuous_weights(lengths: Array) -> Array:
    """The trapezoidal rule, stretched to restore the variance of the Brownian bridges that it leaves out.

    A Brownian motion's average and its end then have their true joint law. Coarse grids keep the plain rule,
    whose differences from one grid to the next vary less.
    """
    plain = (np.append(lengths, 0) + np.append(0, lengths)) / 2
    if len(lengths) < _LEAST_STRETCHED_STEPS:
        return plain
    stretch = 1 / np.sqrt(1 - np.sum(lengths**3))
    weights = stretch * plain
    weights[[0, -1]] -= (stretch - 1) / 2
    return weights if weights.min() >= 0 else plain
