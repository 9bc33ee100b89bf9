"""Barrier options."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, ClassVar, Literal

from pydantic import StrictBool

from daskmc.contracts.base import Market
from daskmc.contracts.graph import nudged
from daskmc.contracts.products.monitoring import Monitored
from daskmc.contracts.standard import Option, intrinsic, schedule_dates
from daskmc.contracts.tracing import Trade
from daskmc.contracts.underlyings import Underlying
from daskmc.core.errors import InputError
from daskmc.core.fields import Real
from daskmc.core.grid import Grid


class Barrier(Monitored):
    """A European option that is knocked `in` or `out` if the underlying touches the barrier.

    If it ends out, or never came in, it pays `rebate`: at maturity, or with `rebate_at = "hit"` when it is knocked
    out. Today's level counts, unless `watch_today` is false. One that is already running may have been `touched`.
    """

    type: ClassVar[str] = "barrier"

    option: Option
    strike: Real
    barrier: Real
    direction: Literal["up", "down"]
    knock: Literal["in", "out"]
    rebate: Real = 0.0
    rebate_at: Literal["maturity", "hit"] = "maturity"
    watch_today: StrictBool | None = None
    touched: StrictBool = False

    @property
    def side(self) -> float:
        return 1.0 if self.direction == "up" else -1.0

    @property
    def follows_grid(self) -> bool:
        return self.rebate_at == "hit" and bool(self.rebate) and self.fixings == "continuous" and not self.touched

    def validate_together(self) -> None:
        super().validate_together()
        if self.rebate_at == "hit" and self.knock == "in":
            raise InputError("is for a knock-out; a knock-in's rebate is known only at maturity", "rebate_at", "hit")

    @classmethod
    def after_past_dates(
        cls, table: Mapping[str, Any], times: list[float], levels: list[float] | None
    ) -> dict[str, Any]:
        if levels is None and "touched" not in table:
            raise cls.past_refusal(times, "give history, or say whether the barrier was touched, as in touched = false")
        trade = cls.of_table(table)
        touched = trade.touched or any(map(trade._touches, levels or []))
        return {"touched": touched, "watch_today": bool(trade.watch_today)}

    def cautions_on(self, market: Market) -> list[str]:
        level = self.level_today(market)
        is_a_fixing = self.fixings == "continuous" or not self.dates()[0]
        if (
            is_a_fixing
            or self.touched
            or self.watch_today is not None
            or self.side * level < self.side * nudged(self.barrier, -self.side)
        ):
            return super().cautions_on(market)
        return [
            f"today's level, {level:g}, has touched the barrier, so the option is knocked {self.knock}; "
            "if it is watched only at its fixings, set product.watch_today = false",
            *super().cautions_on(market),
        ]

    def statistics(self, trade: Trade, underlying: Underlying, grid: Grid) -> Any:
        """Whether the barrier was never touched, and the final level."""
        furthest = self.furthest(trade, underlying, self.side, self.watch_today is not False)
        return ~self._touches(furthest), trade.level(underlying, self.maturity)

    def write(self, trade: Trade, underlying: Underlying, grid: Grid) -> None:
        if self.touched:
            if self.rebate_at == "maturity":
                self.pay_at_maturity(trade, (0.0, trade.level(underlying, self.maturity)))
            return
        if self.knock == "out" and not self.rebate and self.pays_as_its_type and self._dies_before_it_pays():
            return
        if self.rebate_at == "maturity" or not self.rebate:
            super().write(trade, underlying, grid)
            return
        if self.fixings == "continuous":
            periods = [(0.0, 0.0), *pairwise(grid.times.tolist())]
        else:
            times = [0.0] * (self.watch_today is not False) + schedule_dates(self.fixings, self.maturity).tolist()
            periods = [(time, time) for time in times]
        for start, stop in periods:
            touched = self._touches(trade.furthest(underlying, self.side, start, stop))
            trade.pay_between(start + self.lag, stop + self.lag, self.rebate * touched)
            trade.end(stop, touched)
        self.pay_at_maturity(trade, (1.0, trade.level(underlying, self.maturity)))

    def _touches(self, level: Any) -> Any:
        return level >= self.barrier if self.direction == "up" else level <= self.barrier

    def payoff(self, statistics: Any) -> Any:
        survival, final = statistics
        live = survival if self.knock == "out" else 1.0 - survival
        return live * intrinsic(self.option, final, self.strike) + (1.0 - live) * self.rebate

    def _dies_before_it_pays(self) -> bool:
        """Whether it is watched at maturity, and in the money only beyond the barrier."""
        watched_at_end = not isinstance(self.fixings, tuple) or self.fixings[-1] >= self.maturity
        pays_that_way = self.option == ("call" if self.direction == "up" else "put")
        return watched_at_end and pays_that_way and self.side * self.strike >= self.side * self.barrier
