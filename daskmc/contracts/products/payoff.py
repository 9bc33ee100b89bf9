"""A payoff of the user's own."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from daskmc.contracts.base import Market
from daskmc.contracts.standard import Standard, schedule_dates
from daskmc.contracts.tracing import Trade
from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import Function, Schedule
from daskmc.core.grid import Grid
from daskmc.core.user_functions import UserFunction


class Payoff(Standard):
    """Any NumPy function of the paths, paid at maturity.

    `function` gets the spots at the fixings as (path, time), or as (path, time, asset) when there are several
    assets and no `underlying`, just as `simulate` lays them out. It returns one undiscounted amount per path.
    With continuous fixings it gets a spot for every step of the grid, at times that are evenly spaced or nearly so.
    """

    type: ClassVar[str] = "payoff"
    schedule_keys: ClassVar[tuple[str, ...]] = ("fixings",)

    function: Function
    fixings: Schedule = 1

    def __init__(self, function: Any = None, **values: Any) -> None:
        super().__init__(**values | {"function": function})

    def validate_together(self) -> None:
        super().validate_together()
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

    @property
    def follows_grid(self) -> bool:
        return self.fixings == "continuous"

    def weak_order(self, of_paths: float) -> float:
        # It sees only the grid's times, and may take their extreme, which converges slowly.
        return min(of_paths, 0.5 if self.follows_grid else 1.0)

    def statistics(self, trade: Trade, underlying: Underlying, grid: Grid) -> Any:
        times = _evenly_spaced(grid) if self.follows_grid and grid.steps else self.dates()
        seen = [Underlying.asset(each) for each in underlying.assets] if self.sees_each_asset else [underlying]
        return trade.call(
            _OfSpots(self.function, len(seen)), [trade.level(each, t) for t in times.tolist() for each in seen]
        )


def _evenly_spaced(grid: Grid) -> Array:
    """The grid's times nearest to an even grid's. The function sees no times, so its mean weighs each spot alike."""
    even = np.linspace(0, grid.times[-1], grid.steps + 1)[1:]
    return grid.times[np.rint(np.interp(even, grid.times, np.arange(grid.steps + 1))).astype(int).clip(1)]


@dataclass(frozen=True)
class _OfSpots:
    function: UserFunction
    assets: int

    def __call__(self, levels: Array) -> Array:
        spots = levels.T if self.assets == 1 else np.moveaxis(levels.reshape(-1, self.assets, levels.shape[1]), -1, 0)
        return self.function.per_path(len(spots), spots)
