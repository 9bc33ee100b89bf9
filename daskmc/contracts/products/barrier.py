"""Barrier options."""

from collections.abc import Callable
from typing import ClassVar, Literal

import numpy as np

from daskmc.contracts.base import LAST, Market, Option, Reader, intrinsic, nudged
from daskmc.contracts.products.monitoring import Monitored
from daskmc.core.arrays import Array
from daskmc.core.fields import Real
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths


class Barrier(Monitored):
    """A European option that is knocked `in` or `out` if the underlying touches the barrier, today included.

    If it ends out, or never came in, it pays `rebate` at maturity. With continuous fixings, each path is
    weighted by its chance of not having touched the barrier between the steps.
    """

    type: ClassVar[str] = "barrier"
    payoff_keys: ClassVar[tuple[str, ...]] = ("option", "strike", "knock", "rebate")

    option: Option
    strike: Real
    barrier: Real
    direction: Literal["up", "down"]
    knock: Literal["in", "out"]
    rebate: Real = 0.0

    @property
    def side(self) -> float:
        return 1.0 if self.direction == "up" else -1.0

    @property
    def is_continuous(self) -> bool:
        return self.fixings == "continuous"

    def levels_to_avoid(self) -> tuple[float, ...]:
        return (self.barrier,)

    def is_touched_today(self, market: Market) -> bool:
        return not self._is_short_of_barrier(np.array(self.level_today(market)))

    def is_settled(self, market: Market) -> bool:
        if self.knock == "in":
            return False
        return self.is_touched_today(market) or (not self.rebate and self._dies_before_it_pays())

    def has_step_bias(self, market: Market) -> bool:
        return super().has_step_bias(market) and not self.is_touched_today(market)

    def reader(self, market: Market, grid: Grid) -> Reader:
        """Its statistics are the chance that the barrier was never touched, and the final level."""
        survival = self._survival(market, grid)
        return lambda paths, _: np.array([survival(paths), self.level(paths, LAST)[0]])

    def payoff(self, statistics: Array) -> Array:
        survival, final = statistics
        live = survival if self.knock == "out" else 1.0 - survival
        return live * intrinsic(self.option, final, self.strike) + (1.0 - live) * self.rebate

    def _survival(self, market: Market, grid: Grid) -> Callable[[Paths], Array]:
        if self.is_touched_today(market):
            return lambda paths: np.zeros(paths.stepped.shape[2])
        if self.fixings == "continuous" and grid.steps:
            correlation = market.correlation_matrix()
            return lambda paths: self.bridges(paths, grid, correlation).survival(self.side, self.barrier)
        rows = self.watched_rows(grid)
        return lambda paths: self._is_short_of_barrier(self.extreme_at(paths, rows, self.side))

    def _is_short_of_barrier(self, level: Array) -> Array:
        return np.asarray(self.side * level < self.side * nudged(self.barrier, -self.side), dtype=float)

    def _dies_before_it_pays(self) -> bool:
        """Whether it is watched at maturity, and in the money only beyond the barrier."""
        watched_at_end = not isinstance(self.fixings, tuple) or self.fixings[-1] >= self.maturity
        pays_that_way = self.option == ("call" if self.direction == "up" else "put")
        return watched_at_end and pays_that_way and self.side * self.strike >= self.side * self.barrier
