"""The autocall of El Filali Ech-Chafiq, Lelong and Reghai (2021)."""

from collections.abc import Callable
from typing import Annotated, ClassVar

import numpy as np
from pydantic import PlainValidator

from daskmc.contracts.base import LAST, Market, Product, Reader, check_schedule, intrinsic, nudged, schedule_dates
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import Real, Schedule, number, one_or_list
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths

PerFixing = Annotated[float | tuple[float, ...], PlainValidator(one_or_list(number()))]


class Autocall(Product):
    """Ends at the first fixing with S ≥ recall_barrier, and then pays that date's `coupon` and the `notional`.

    If it is never recalled, it pays the notional at maturity, less (strike − S)⁺ if S is then below `put_barrier`.
    `coupon` and `recall_barrier` are one number, or one for each fixing.
    """

    type: ClassVar[str] = "autocall"
    payoff_keys: ClassVar[tuple[str, ...]] = ("coupon", "strike", "put_barrier", "notional")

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
        check_schedule("fixings", self.fixings, self.maturity)
        count = len(self.dates()) - 1
        for key in ("coupon", "recall_barrier"):
            values = getattr(self, key)
            if isinstance(values, tuple) and len(values) != count:
                raise InputError(f"has {len(values)} values, but there are {count} fixings", key, values)

    def dates(self) -> Array:
        """The fixings, and then the maturity: the times at which it can end."""
        return np.append(schedule_dates(self.fixings, self.maturity), self.maturity)

    def levels_to_avoid(self) -> tuple[float, ...]:
        return (float(np.ravel(self.recall_barrier)[0]),) if self.dates()[0] == 0 else ()

    def scale(self, market: Market) -> float:
        return max(float(np.abs(self.coupon).max()), abs(self.strike))

    def reader(self, market: Market, grid: Grid) -> Reader:
        """Its statistics are the index in `dates` at which it ends, and the final level."""
        rows = grid.rows(self.dates()[:-1])
        barriers = np.array([[nudged(barrier, -1.0)] for barrier in np.broadcast_to(self.recall_barrier, len(rows))])
        indices = np.arange(len(rows), dtype=float)[:, None]

        def read(paths: Paths, _: Array) -> Array:
            end = np.where(self.level(paths, rows) >= barriers, indices, len(rows)).min(axis=0)
            return np.array([end, self.level(paths, LAST)[0]])

        return read

    def payoff(self, statistics: Array) -> Array:
        """The cash paid when it ends."""
        end, final = statistics
        coupons = np.append(np.broadcast_to(self.coupon, len(self.dates()) - 1), 0.0)
        knocked_in = (end == len(coupons) - 1) & (final < nudged(self.put_barrier, -1.0))
        return self.notional + coupons[end.astype(np.intp)] - knocked_in * intrinsic("put", final, self.strike)

    def valuer(self, market: Market) -> Callable[[Array], Array]:
        discounts = np.exp(market.log_discount(self.dates()))
        return lambda statistics: discounts[statistics[0].astype(np.intp)] * self.payoff(statistics)
