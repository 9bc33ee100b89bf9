"""Lookback options."""

from collections.abc import Hashable
from typing import ClassVar

import numpy as np

from daskmc.contracts.base import LAST, Market, Option, Reader, intrinsic
from daskmc.contracts.products.monitoring import Monitored
from daskmc.core.arrays import Array
from daskmc.core.fields import OptionalReal
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths


class Lookback(Monitored):
    """An option on the highest level H or the lowest L, today's included, paid at maturity.

    A call pays (H − strike)⁺ and a put (strike − L)⁺. With no strike, they pay (S − L)⁺ and (H − S)⁺ on the final S.
    With continuous fixings, each step's extreme is drawn from one more normal, as `bridges` sets out.
    """

    type: ClassVar[str] = "lookback"
    payoff_keys: ClassVar[tuple[str, ...]] = ("option", "strike")

    option: Option
    strike: OptionalReal = None

    @property
    def side(self) -> float:
        """1 if it pays on the highest level, and −1 on the lowest."""
        return 1.0 if (self.option == "call") == (self.strike is not None) else -1.0

    @property
    def is_continuous(self) -> bool:
        return True

    def normals_per_step(self, market: Market) -> int:
        return int(self.fixings == "continuous")

    def reading_key(self) -> Hashable:
        return super().reading_key(), self.side

    def reader(self, market: Market, grid: Grid) -> Reader:
        """Its statistics are the extreme and the final level."""
        rows, correlation = self.watched_rows(grid), market.correlation_matrix()
        floor = 0.0 if min(self.weights or [0]) >= 0 else -np.inf

        def extreme(paths: Paths, normals: Array) -> Array:
            if self.fixings != "continuous" or not grid.steps:
                return self.extreme_at(paths, rows, self.side)
            # A bridge that is not in logs can dip below 0, where the spots cannot go.
            return np.maximum(self.bridges(paths, grid, correlation).extreme(self.side, normals), floor)

        return lambda paths, normals: np.array([extreme(paths, normals), self.level(paths, LAST)[0]])

    def payoff(self, statistics: Array) -> Array:
        extreme, final = statistics
        if self.strike is None:
            return intrinsic(self.option, final, extreme)
        return intrinsic(self.option, extreme, self.strike)
