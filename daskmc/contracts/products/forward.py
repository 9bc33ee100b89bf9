"""Forward contracts."""

from typing import Any, ClassVar

from daskmc.contracts.standard import Standard
from daskmc.core.fields import Real


class Forward(Standard):
    """Pays S − strike at maturity."""

    type: ClassVar[str] = "forward"

    strike: Real = 0.0

    def payoff(self, statistics: Any) -> Any:
        return statistics - self.strike


NOTHING = Forward(maturity=0, underlying="basket")
