"""Call spreads."""

from typing import Any, ClassVar

import numpy as np

from daskmc.contracts.base import Market
from daskmc.contracts.standard import Standard
from daskmc.core.errors import InputError
from daskmc.core.fields import Real


class CallSpread(Standard):
    """Pays (S − low_strike)⁺ − (S − high_strike)⁺ at maturity."""

    type: ClassVar[str] = "call_spread"

    low_strike: Real
    high_strike: Real

    def validate_together(self) -> None:
        super().validate_together()
        if self.high_strike <= self.low_strike:
            raise InputError(f"must be above low_strike, {self.low_strike:g}", "high_strike", self.high_strike)

    def scale(self, market: Market) -> float:
        return self.high_strike - self.low_strike if self.pays_as_its_type else super().scale(market)

    def payoff(self, statistics: Any) -> Any:
        return np.clip(statistics - self.low_strike, 0.0, self.high_strike - self.low_strike)
