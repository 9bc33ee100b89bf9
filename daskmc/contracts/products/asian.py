"""Asian options."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import PlainValidator

from daskmc.contracts.base import Market
from daskmc.contracts.standard import Option, Standard, intrinsic, schedule_dates
from daskmc.contracts.tracing import Trade
from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import OptionalReal, Reals, Schedule, is_list, number, optional
from daskmc.core.grid import Grid
from daskmc.core.limits import MAX_YEARS

_LEAST_STRETCHED_STEPS = 16


class Asian(Standard):
    """An option on the average A of the past and future fixings, all weighted alike, paid at maturity.

    A call pays (A − strike)⁺ or, with no strike, (S − A)⁺ on the final S. A continuous average that has run for
    `past_time` years has the `past_average` so far.
    """

    type: ClassVar[str] = "asian"
    schedule_keys: ClassVar[tuple[str, ...]] = ("fixings",)

    option: Option
    strike: OptionalReal = None
    fixings: Schedule
    average: Literal["arithmetic", "geometric"] = "arithmetic"
    past_fixings: Reals = ()
    past_average: OptionalReal = None
    past_time: Annotated[float | None, PlainValidator(optional(number(0, MAX_YEARS)))] = None

    def validate_together(self) -> None:
        super().validate_together()
        if self.fixings == () and not self.past_fixings:
            raise InputError("must not be empty, unless there are past_fixings", "fixings", self.fixings)
        if self.fixings == "continuous" and self.past_fixings:
            reason = "need a count or a list of fixings; a continuous average takes past_average and past_time"
            raise InputError(reason, "past_fixings", self.past_fixings)
        for key, other in [("past_average", "past_time"), ("past_time", "past_average")]:
            if (value := getattr(self, key)) is not None and self.fixings != "continuous":
                raise InputError('is for fixings = "continuous"; give the others as past_fixings', key, value)
            if value is not None and getattr(self, other) is None:
                raise InputError(f"is missing; it goes with {key}", other)
        if self.average == "geometric" and self.past_average is not None and self.past_average <= 0:
            raise InputError("must be positive for a geometric average", "past_average", self.past_average)
        if self.average == "geometric" and min(self.past_fixings, default=1) <= 0:
            raise InputError("must be positive for a geometric average", "past_fixings", self.past_fixings)
        if self.average == "geometric" and self.weights and (min(self.weights) < 0 or not any(self.weights)):
            raise InputError("must not be negative, or all 0, for a geometric average", "weights", self.weights)

    @classmethod
    def after_past_dates(
        cls, table: Mapping[str, Any], times: list[float], levels: list[float] | None
    ) -> dict[str, Any]:
        given: Any = table.get("past_fixings")
        if levels is not None and given is not None:
            raise InputError("come from history; give only one of them", "past_fixings", given)
        if levels is None and not (is_list(given) and np.size(given) == len(times)):
            raise cls.past_refusal(times, f"give history, or past_fixings for the {len(times)} past dates")
        return {} if levels is None else {"past_fixings": levels}

    def dates(self) -> Array:
        fixings = schedule_dates(self.fixings, self.maturity)
        return np.append(fixings, self.maturity) if self.strike is None else fixings

    def default_steps(self, market: Market) -> int:
        return 128 if self.fixings == "continuous" else 1

    @property
    def follows_grid(self) -> bool:
        return self.fixings == "continuous"

    def weak_order(self, of_paths: float) -> float:
        # On exact paths only the trapezium rule is left.
        return min(of_paths, 2.0)

    def averaging_weights(self, grid: Grid) -> tuple[Array, float]:
        """The weight of each time of the grid, and the part of the average (or of its log) already fixed."""
        if self.fixings == "continuous":
            weights = _continuous_weights(grid.dt / grid.times[-1]) if grid.steps else np.ones(1)
            if not self.past_time or self.past_average is None:
                return weights, 0.0
            share = self.past_time / (self.past_time + self.maturity)
            so_far = math.log(self.past_average) if self.average == "geometric" else self.past_average
            return (1 - share) * weights, share * so_far
        rows = grid.rows(schedule_dates(self.fixings, self.maturity))
        count = len(rows) + len(self.past_fixings)
        past = np.log(self.past_fixings) if self.average == "geometric" else np.array(self.past_fixings)
        return np.bincount(rows, minlength=grid.steps + 1) / count, float(past.sum()) / count

    def statistics(self, trade: Trade, underlying: Underlying, grid: Grid) -> Any:
        """The average and the last level."""
        on = grid if self.follows_grid else Grid.through(self.dates())
        weights, past = self.averaging_weights(on)
        levels = [trade.level(underlying, time) for time in on.times[weights != 0].tolist()]
        terms = levels if self.average == "arithmetic" else [np.log(level) for level in levels]
        average = trade.weighted_sum(terms, weights[weights != 0].tolist(), past)
        return average if self.average == "arithmetic" else np.exp(average), trade.level(underlying, on.times[-1])

    def payoff(self, statistics: Any) -> Any:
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
