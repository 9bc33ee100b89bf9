"""Forward contracts."""

from typing import ClassVar

from daskmc.contracts.base import OnFinalLevel
from daskmc.core.arrays import Array
from daskmc.core.fields import Real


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


NOTHING = Forward(maturity=0, underlying="basket")
