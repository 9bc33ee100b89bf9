"""Lookback options."""

from typing import Any, ClassVar

from daskmc.contracts.products.monitoring import Monitored
from daskmc.contracts.standard import Option, intrinsic
from daskmc.contracts.tracing import Trade
from daskmc.contracts.underlyings import Underlying
from daskmc.core.fields import OptionalReal
from daskmc.core.grid import Grid


class Lookback(Monitored):
    """An option on the highest level H or the lowest L, today's included, paid at maturity.

    A call pays (H − strike)⁺ and a put (strike − L)⁺. With no strike, they pay (S − L)⁺ and (H − S)⁺ on the final S.
    `past_extreme` is the H or L so far of one that is already running.
    """

    type: ClassVar[str] = "lookback"

    option: Option
    strike: OptionalReal = None
    past_extreme: OptionalReal = None

    @property
    def side(self) -> float:
        """1 if it pays on the highest level, and −1 on the lowest."""
        return 1.0 if (self.option == "call") == (self.strike is not None) else -1.0

    def statistics(self, trade: Trade, underlying: Underlying, grid: Grid) -> Any:
        """The extreme and the final level."""
        seen = [self.furthest(trade, underlying, self.side), *[self.past_extreme] * (self.past_extreme is not None)]
        return trade.extreme(self.side, seen), trade.level(underlying, self.maturity)

    def payoff(self, statistics: Any) -> Any:
        extreme, final = statistics
        if self.strike is None:
            return intrinsic(self.option, final, extreme)
        return intrinsic(self.option, extreme, self.strike)
