"""European options."""

from typing import ClassVar

from daskmc.contracts.base import OnFinalLevel, Option, intrinsic
from daskmc.core.arrays import Array
from daskmc.core.fields import Real


class European(OnFinalLevel):
    """Pays (S − strike)⁺ at maturity, or (strike − S)⁺ for a put."""

    type: ClassVar[str] = "european"
    payoff_keys: ClassVar[tuple[str, ...]] = ("option", "strike")

    option: Option
    strike: Real

    @property
    def is_continuous(self) -> bool:
        return True

    def payoff(self, statistics: Array) -> Array:
        return intrinsic(self.option, statistics, self.strike)
