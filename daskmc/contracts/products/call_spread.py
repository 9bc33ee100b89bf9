"""Call spreads."""

from typing import ClassVar

import numpy as np

from daskmc.contracts.base import Market, OnFinalLevel
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import Real


class CallSpread(OnFinalLevel):
    """Pays (S − low_strike)⁺ − (S − high_strike)⁺ at maturity."""

    type: ClassVar[str] = "call_spread"
    payoff_keys: ClassVar[tuple[str, ...]] = ("low_strike", "high_strike")

    low_strike: Real
    high_strike: Real

    def validate_together(self) -> None:
        super().validate_together()
        if self.high_strike <= self.low_strike:
            raise InputError(f"must be above low_strike, {self.low_strike:g}", "high_strike", self.high_strike)

    @property
    def is_continuous(self) -> bool:
        return True

    def scale(self, market: Market) -> float:
        return self.high_strike - self.low_strike

    def payoff(self, statistics: Array) -> Array:
        return np.clip(statistics - self.low_strike, 0.0, self.high_strike - self.low_strike)
