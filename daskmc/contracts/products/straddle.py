"""Straddles."""

from typing import ClassVar

import numpy as np

from daskmc.contracts.base import OnFinalLevel
from daskmc.core.arrays import Array
from daskmc.core.fields import Real


class Straddle(OnFinalLevel):
    """Pays |S − strike| at maturity: a call and a put."""

    type: ClassVar[str] = "straddle"
    payoff_keys: ClassVar[tuple[str, ...]] = ("strike",)

    strike: Real

    @property
    def is_continuous(self) -> bool:
        return True

    def payoff(self, statistics: Array) -> Array:
        return np.abs(statistics - self.strike)
