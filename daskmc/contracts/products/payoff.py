"""A payoff of the user's own."""

from typing import Any, ClassVar

import numpy as np

from daskmc.contracts.base import Market, Product, Reader, check_schedule, schedule_dates
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import Function, Schedule
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths


class Payoff(Product):
    """Any NumPy function of the paths, paid at maturity.

    `function` gets the spots at the fixings as (path, time), or as (path, time, asset) when there are several
    assets and no `underlying`, just as `simulate` lays them out. It returns one undiscounted amount per path.
    With continuous fixings it gets every step of the grid.
    """

    type: ClassVar[str] = "payoff"

    function: Function
    fixings: Schedule = 1

    def __init__(self, function: Any = None, **values: Any) -> None:
        super().__init__(**values | {"function": function})

    def validate_together(self) -> None:
        super().validate_together()
        check_schedule("fixings", self.fixings, self.maturity)
        if self.fixings == ():
            raise InputError("must not be empty", "fixings", self.fixings)

    @property
    def sees_each_asset(self) -> bool:
        return self.underlying is None and self.weights is None

    def check(self, market: Market) -> None:
        if not self.sees_each_asset:
            super().check(market)

    def dates(self) -> Array:
        return schedule_dates(self.fixings, self.maturity)

    def default_steps(self, market: Market) -> int:
        return 256 if self.fixings == "continuous" else 1

    def has_step_bias(self, market: Market) -> bool:
        return self.fixings == "continuous"

    def reader(self, market: Market, grid: Grid) -> Reader:
        every_step = self.fixings == "continuous" and grid.steps
        rows = np.arange(1, grid.steps + 1) if every_step else grid.rows(self.dates())

        def read(paths: Paths, _: Array) -> Array:
            several = market.assets > 1 and self.sees_each_asset
            spots = np.moveaxis(paths.spot(rows) if several else self.level(paths, rows), -1, 0)
            return self.function.per_path(len(spots), spots)

        return read

    def payoff(self, statistics: Array) -> Array:
        return statistics
