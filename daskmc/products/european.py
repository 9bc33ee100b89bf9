"""European options."""

from typing import ClassVar

from daskmc.arrays import Array
from daskmc.fields import Real
from daskmc.grid import Grid
from daskmc.products.base import Market, Option, Product, Reader, intrinsic


class European(Product):
    """Pays (S − strike)⁺ at maturity, or (strike − S)⁺ for a put."""

    type: ClassVar[str] = "european"
    payoff_keys: ClassVar[tuple[str, ...]] = ("option", "strike")

    option: Option
    strike: Real

    def reader(self, market: Market, grid: Grid) -> Reader:
        return lambda paths, _: self.level(paths, slice(-1, None))[0]

    def payoff(self, statistics: Array) -> Array:
        return intrinsic(self.option, statistics, self.strike)
