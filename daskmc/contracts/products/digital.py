"""Cash-or-nothing options."""

from typing import Any, ClassVar

from daskmc.contracts.base import Market
from daskmc.contracts.standard import Option, Standard
from daskmc.core.fields import Real


class Digital(Standard):
    """Pays `cash` at maturity if S is above the strike, or below it for a put. At the strike, neither pays."""

    type: ClassVar[str] = "digital"

    option: Option
    strike: Real
    cash: Real = 1.0

    def scale(self, market: Market) -> float:
        return abs(self.cash) if self.pays_as_its_type else super().scale(market)

    def payoff(self, statistics: Any) -> Any:
        return self.cash * (statistics > self.strike if self.option == "call" else statistics < self.strike)
