"""Forward contracts."""

from typing import ClassVar

from daskmc.arrays import Array
from daskmc.fields import Real
from daskmc.products.base import OnFinalLevel


class Forward(OnFinalLevel):
    """Pays S − strike at maturity."""

    type: ClassVar[str] = "forward"
    payoff_keys: ClassVar[tuple[str, ...]] = ("strike",)

    strike: Real = 0.0

    @property
    def is_continuous(self) -> bool:
        return True

    def payoff(self, statistics: Array) -> Array:
        return statistics - self.strike
