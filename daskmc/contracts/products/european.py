"""European options."""

from typing import Any, ClassVar

from daskmc.contracts.standard import Option, Standard, intrinsic
from daskmc.core.fields import Real


class European(Standard):
    """Pays (S − strike)⁺ at maturity, or (strike − S)⁺ for a put."""

    type: ClassVar[str] = "european"

    option: Option
    strike: Real

    def payoff(self, statistics: Any) -> Any:
        return intrinsic(self.option, statistics, self.strike)
