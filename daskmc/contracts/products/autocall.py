"""The autocall of El Filali Ech-Chafiq, Lelong and Reghai (2021)."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from daskmc.contracts.base import Market
from daskmc.contracts.standard import Standard, intrinsic, schedule_dates
from daskmc.contracts.tracing import Trade
from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import Real, Schedule, is_list, number, one_or_list
from daskmc.core.grid import Grid

PerFixing = Annotated[float | tuple[float, ...], PlainValidator(one_or_list(number()))]


class Autocall(Standard):
    """Ends at the first fixing with S ≥ recall_barrier, and then pays that date's `coupon` and the `notional`.

    If it is never recalled, it pays the notional at maturity, less (strike − S)⁺ if S is then below `put_barrier`.
    `coupon` and `recall_barrier` are one number, or one for each fixing.
    """

    type: ClassVar[str] = "autocall"
    schedule_keys: ClassVar[tuple[str, ...]] = ("fixings",)
    uses_payoff: ClassVar[bool] = False

    fixings: Schedule
    coupon: PerFixing
    recall_barrier: PerFixing
    strike: Real
    put_barrier: Real
    notional: Real = 0.0

    def validate_together(self) -> None:
        super().validate_together()
        if self.fixings in ("continuous", ()):
            raise InputError("must be a count, or a list of at least one time", "fixings", self.fixings)
        count = len(self.dates()) - 1
        for key in ("coupon", "recall_barrier"):
            values = getattr(self, key)
            if isinstance(values, tuple) and len(values) != count:
                raise InputError(f"has {len(values)} values, but there are {count} fixings", key, values)

    @classmethod
    def after_past_dates(
        cls, table: Mapping[str, Any], times: list[float], levels: list[float] | None
    ) -> dict[str, Any]:
        count, left = len(times) + len(table["fixings"]), dict[str, Any]()
        for key in ("coupon", "recall_barrier"):
            if is_list(values := table.get(key, 0)):
                if len(values) != count:
                    raise InputError(f"has {len(values)} values, but there are {count} fixings", key, values)
                left[key] = values[len(times) :]
        if levels is None:
            raise cls.past_refusal(times, "give history, or leave out the past dates")
        cls.of_table({**table, **left})
        for time, level, barrier in zip(times, levels, np.broadcast_to(table["recall_barrier"], count), strict=False):
            if level >= barrier:
                raise InputError(
                    f"it was recalled at time {time:g}, at a level of {level:g}, so it has ended", "history"
                )
        return left

    def dates(self) -> Array:
        """The fixings, and then the maturity: the times at which it can end."""
        return np.append(schedule_dates(self.fixings, self.maturity), self.maturity)

    def scale(self, market: Market) -> float:
        return max(float(np.abs(self.coupon).max()), abs(self.strike))

    def write(self, trade: Trade, underlying: Underlying, grid: Grid) -> None:
        fixings = self.dates()[:-1].tolist()
        coupons, barriers = (np.broadcast_to(each, len(fixings)) for each in (self.coupon, self.recall_barrier))
        for time, coupon, barrier in zip(fixings, coupons, barriers, strict=True):
            recalled = trade.level(underlying, time) >= barrier
            trade.pay(time + self.lag, recalled * (self.notional + coupon))
            trade.end(time, recalled)
        final = trade.level(underlying, self.maturity)
        trade.pay(
            self.maturity + self.lag, self.notional - (final < self.put_barrier) * intrinsic("put", final, self.strike)
        )
