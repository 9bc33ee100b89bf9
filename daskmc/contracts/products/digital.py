"""Cash-or-nothing options."""

from typing import ClassVar

import numpy as np

from daskmc.contracts.base import Market, OnFinalLevel, Option, nudged
from daskmc.core.arrays import Array
from daskmc.core.fields import Real


class Digital(OnFinalLevel):
    """Pays `cash` at maturity if S is above the strike, or below it for a put. At the strike, neither pays."""

    type: ClassVar[str] = "digital"
    payoff_keys: ClassVar[tuple[str, ...]] = ("option", "strike", "cash")

    option: Option
    strike: Real
    cash: Real = 1.0

    def is_settled(self, market: Market) -> bool:
        return not self.cash

    def scale(self, market: Market) -> float:
        return abs(self.cash)

    def payoff(self, statistics: Array) -> Array:
        side = 1.0 if self.option == "call" else -1.0
        # Unlike a comparison, the sign passes a NaN on.
        return self.cash * np.maximum(side * np.sign(statistics - nudged(self.strike, side)), 0.0)
