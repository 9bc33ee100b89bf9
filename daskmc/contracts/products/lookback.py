"""Lookback options."""

from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import StrictBool

from daskmc.contracts.products.monitoring import Monitored
from daskmc.contracts.standard import Option, intrinsic
from daskmc.contracts.tracing import Trade
from daskmc.contracts.underlyings import Underlying
from daskmc.core.fields import OptionalReal
from daskmc.core.grid import Grid


class Lookback(Monitored):
    """An option on the highest level H or the lowest L, paid at maturity.

    A call pays (H − strike)⁺ and a put (strike − L)⁺. With no strike, they pay (S − L)⁺ and (H − S)⁺ on the final S.
    `past_extreme` is the H or L so far of one that is already running. Today's level counts, unless `watch_today`
    is false.
    """

    type: ClassVar[str] = "lookback"

    option: Option
    strike: OptionalReal = None
    past_extreme: OptionalReal = None
    watch_today: StrictBool = True

    @property
    def side(self) -> float:
        """1 if it pays on the highest level, and −1 on the lowest."""
        return 1.0 if (self.option == "call") == (self.strike is not None) else -1.0

    @classmethod
    def after_past_dates(
        cls, table: Mapping[str, Any], times: list[float], levels: list[float] | None
    ) -> dict[str, Any]:
        trade = cls.of_table(table)
        seen = [*(levels or []), *([] if trade.past_extreme is None else [trade.past_extreme])]
        if not seen:
            raise cls.past_refusal(times, "give history or past_extreme")
        today = {} if "watch_today" in table else {"watch_today": False}
        return today | {"past_extreme": max(seen) if trade.side > 0 else min(seen)}

    def statistics(self, trade: Trade, underlying: Underlying, grid: Grid) -> Any:
        """The extreme and the final level."""
        seen = [
            self.furthest(trade, underlying, self.side, self.watch_today),
            *[self.past_extreme] * (self.past_extreme is not None),
        ]
        return trade.extreme(self.side, seen), trade.level(underlying, self.maturity)

    def payoff(self, statistics: Any) -> Any:
        extreme, final = statistics
        if self.strike is None:
            return intrinsic(self.option, final, extreme)
        return intrinsic(self.option, extreme, self.strike)
