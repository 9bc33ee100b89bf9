"""Straddles."""

from typing import ClassVar

import numpy as np

from daskmc.arrays import Array
from daskmc.fields import Real
from daskmc.products.base import OnFinalLevel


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
