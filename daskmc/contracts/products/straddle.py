"""Straddles."""

from typing import Any, ClassVar

import numpy as np

from daskmc.contracts.standard import Standard
from daskmc.core.fields import Real


class Straddle(Standard):
    """Pays |S − strike| at maturity: a call and a put."""

    type: ClassVar[str] = "straddle"

    strike: Real

    def payoff(self, statistics: Any) -> Any:
        return np.abs(statistics - self.strike)
