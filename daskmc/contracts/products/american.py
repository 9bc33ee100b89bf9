"""American and Bermudan options."""

import numbers
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator, StrictBool

from daskmc.contracts.base import Market, Option, Product, Reader, check_schedule, schedule_dates
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import Real, Schedule, optional, whole
from daskmc.core.grid import SAME_TIME, Grid
from daskmc.core.user_functions import UserFunction

MAX_EXERCISES = 4096
# Continuous exercise is compared with exercise on every fourth and every sixteenth step.
STEP_MULTIPLE = 16


def _basis(value: Any) -> int | UserFunction:
    if isinstance(value, numbers.Real):
        return whole(1, 10)(value)
    if callable(value) or (isinstance(value, str) and ":" in value):
        return UserFunction.build(value)
    raise InputError('must be a degree, a function, or its name as "module:function"')


class American(Product):
    """Pays (S − strike)⁺, or (strike − S)⁺ for a put, on one of the `exercises` that the holder picks, or at maturity.

    The policy is Longstaff and Schwartz's (2001), fitted on `training_paths` paths that the price does not use.
    `basis` is the degree of its polynomials, or a function of (time, spot, state) that returns (path, term).
    By default the degree is 5, and a frontier in one variable is fitted again on the paths nearest to it.
    `upper_bound` adds Andersen and Broadie's (2004) dual bound, and so a bracket around the true price.
    """

    type: ClassVar[str] = "american"

    option: Option
    strike: Real
    exercises: Schedule = "continuous"
    basis: Annotated[int | UserFunction | None, PlainValidator(optional(_basis))] = None
    training_paths: Annotated[int | None, PlainValidator(optional(whole(64, 2**22)))] = None
    upper_bound: StrictBool = False

    def validate_together(self) -> None:
        super().validate_together()
        check_schedule("exercises", self.exercises, self.maturity)
        if self.exercises == ():
            raise InputError("must not be empty", "exercises", self.exercises)
        if len(self.dates()) > MAX_EXERCISES + 1:
            raise InputError(f'must be at most {MAX_EXERCISES:,} dates, or "continuous"', "exercises", self.exercises)

    @property
    def at_any_time(self) -> bool:
        return self.exercises == "continuous"

    @property
    def includes_today(self) -> bool:
        return self.at_any_time or bool(self.dates()[0] <= SAME_TIME)

    def dates(self) -> Array:
        return np.union1d(schedule_dates(self.exercises, self.maturity), [self.maturity])

    def default_steps(self, market: Market) -> int:
        if not self.at_any_time:
            return 1
        if market.offers.lognormal and market.assets == 1:
            return STEP_MULTIPLE * round(min(max(16 * self.maturity, 8), 64))
        # Other policies are noisier, and lose more by many decisions than they gain by many dates.
        return STEP_MULTIPLE * round(min(max(4 * self.maturity, 4), 16))

    def has_step_bias(self, market: Market) -> bool:
        return self.at_any_time

    def reader(self, market: Market, grid: Grid) -> Reader:
        raise InputError("needs an exercise policy, which only price, sweep, greeks and risk fit", "product", self.type)

    def payoff(self, statistics: Array) -> Array:
        return statistics
