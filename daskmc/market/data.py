"""Today's market, which every model reprices: spots, discounting and forwards."""

from collections.abc import Iterator
from operator import attrgetter
from typing import Any, ClassVar, Literal, Self

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, suggest
from daskmc.core.fields import PositivePerAsset
from daskmc.core.grid import SAME_TIME
from daskmc.core.limits import MAX_ASSETS
from daskmc.core.spec import Spec
from daskmc.market import curves
from daskmc.market.curves import Move
from daskmc.market.dividends import CashDividends, OptionalCashDividends
from daskmc.market.quanto import OptionalQuanto, Quanto

# Of the forward, where cash dividends would take all of it.
_LEAST_SHARE = 1e-6
_LARGE_YIELD = 0.3


class MarketData(Spec):
    """`rate` and `dividend` are numbers or curves of zero rates.

    `discount_curve` takes the place of `rate`, and `forward_curve` that of `dividend`. `cash_dividends` are paid
    besides: off the spot itself, or out of an escrow that bears no risk, as `dividend_model` says.
    """

    per_asset_keys: ClassVar[tuple[str, ...]] = ("spot", "dividend", "forward_curve")

    spot: PositivePerAsset
    rate: curves.OptionalTerm = None
    dividend: curves.TermPerAsset = 0.0
    discount_curve: curves.OptionalPositiveCurve = None
    forward_curve: curves.OptionalPositiveCurves = None
    cash_dividends: OptionalCashDividends = None
    dividend_model: Literal["spot", "escrowed"] = "spot"
    quanto: OptionalQuanto = None

    @property
    def assets(self) -> int:
        return len(self.spot) if isinstance(self.spot, tuple) else 1

    def log_discount(self, times: Array) -> Array:
        if self.rate is not None:
            return -curves.accrued(self.rate, times, "model.rate", np.multiply)
        assert self.discount_curve is not None
        return curves.log_growth(self.discount_curve, times, "model.discount_curve", 1.0)

    def log_forward(self, times: Array) -> Array:
        """The log of each asset's forward, as (time, asset). It is the mean if the model states `mean_is_forward`."""
        spots, times = self.each("spot"), np.ravel(times)
        if (dividends := self.dividends_to_come) is None:
            return np.log(spots) + self.log_growth(times)
        if self.dividend_model == "escrowed":
            return np.log(np.exp(self.without_cash_dividends().log_forward(times)) + self.escrow(times))
        left = np.maximum(spots - dividends.values_today(times, self.log_growth), _LEAST_SHARE * spots)
        return np.log(left) + self.log_growth(times)

    def log_growth(self, times: Array) -> Array:
        """That of each asset's forward, were it to pay no cash, as (time, asset)."""
        return self.log_carry(times)

    def log_carry(self, times: Array) -> Array:
        """The same in the asset's own currency: that currency's rate less the dividend yield, accrued."""
        if self.forward_curve is not None:
            pairs = zip(self.by_asset("forward_curve"), self.each("spot"), strict=True)
            return np.column_stack([curves.log_growth(each, times, "model.forward_curve", s) for each, s in pairs])
        if not (self.is_quanto or self.has_curves("rate", "discount_curve", "dividend")):
            return np.outer(times, self.each("rate") - self.each("dividend"))

        def accrued(key: str) -> Array:
            return np.column_stack([curves.accrued(t, times, f"model.{key}", np.multiply) for t in self.by_asset(key)])

        return (accrued("quanto.rate") if self.is_quanto else -self.log_discount(times)[:, None]) - accrued("dividend")

    # A user's model may have keys of these two names, with a meaning of its own.

    @property
    def is_quanto(self) -> bool:
        return isinstance(self.quanto, Quanto)

    @property
    def dividends_to_come(self) -> CashDividends | None:
        dividends = self.cash_dividends
        return dividends if isinstance(dividends, CashDividends) and len(dividends.times) else None

    def quanto_covariances(self) -> Array:
        """What each asset's drift loses for each unit of its vol."""
        return self.each("quanto.vol") * self.each("quanto.correlation") if self.is_quanto else np.zeros(self.assets)

    def ex_dates(self, horizon: float) -> Array:
        """The times up to this one at which a spot drops."""
        times = dividends.times if (dividends := self.dividends_to_come) else np.empty(0)
        return times[times <= horizon + SAME_TIME]

    def escrow(self, times: Array) -> Array:
        """What the cash dividends after each time are worth then, as (time, asset)."""
        assert self.cash_dividends
        paid = self.cash_dividends.values_today(np.append(times, np.inf), self.log_carry)
        return (paid[-1] - paid[:-1]) * np.exp(self.log_carry(times))

    def until(self, horizon: float) -> Self:
        """For a product that expires then. Later dividends are no part of an escrow, and cost no shortcut."""
        if not isinstance(self.cash_dividends, CashDividends):
            return self
        return self.model_copy(update={"cash_dividends": self.cash_dividends.until(horizon)})

    def without_cash_dividends(self) -> Self:
        """What `vol` describes: the spot were it never to drop, or its part outside the escrow."""
        if self.dividends_to_come is None:
            return self
        changes: dict[str, Any] = {"cash_dividends": None}
        if self.dividend_model == "escrowed":
            spots = (self.each("spot") - self.escrow(np.zeros(1))[0]).tolist()
            changes["spot"] = tuple(spots) if isinstance(self.spot, tuple) else spots[0]
        return self.model_copy(update=changes)

    def discount(self, time: float) -> float:
        return float(np.exp(self.log_discount(np.array([time]))[0]))

    def each(self, key: str) -> Array:
        """A key of numbers, as one for each asset."""
        return np.full(self.assets, attrgetter(key)(self), dtype=float)

    def by_asset(self, key: str) -> tuple[Any, ...]:
        """Any key, as one value for each asset."""
        value = attrgetter(key)(self)
        return value if isinstance(value, tuple) else (value,) * self.assets

    def has_curves(self, *keys: str) -> bool:
        """Whether any of these keys, or of all keys, varies with time."""
        return any(isinstance(value, curves.Curve) for value in self.values_of(*keys))

    def values_of(self, *keys: str) -> Iterator[Any]:
        """Each asset's value of these keys, or of all keys."""
        for key in keys or [*type(self).model_fields, *["quanto.rate"] * self.is_quanto]:
            yield from self.by_asset(key)

    def shifted(self, key: str, amount: float, asset: int | None = None) -> Self:
        """A copy after a parallel shift of a key, for one asset or for all, whether it is a number or a curve.

        `vol` is the overall level of volatility, whatever the model calls it. `spot`, `rate` and `dividend` move a
        `forward_curve` or `discount_curve` just as they would move the forwards and discount factors of flat rates.
        """
        if asset is not None and not 0 <= asset < self.assets:
            raise InputError(f"must be from 0 to {self.assets - 1}", "asset", asset)
        if key == "vol":
            return self.replace(**self.vol_changes(amount, asset))
        if key in ("spot", "rate", "dividend"):
            return self.replace(**self._market_changes(key, amount, asset))
        return self.replace(**self.moved(key, Move(add=amount), asset))

    def vol_changes(self, amount: float, asset: int | None) -> dict[str, Any]:
        """The keys that change when volatility rises by `amount`, with their new values."""
        return self.moved("vol", Move(add=amount), asset)

    def _market_changes(self, key: str, amount: float, asset: int | None) -> dict[str, Any]:
        if key == "rate" and self.discount_curve is not None:
            changes = self.moved("discount_curve", Move(growth=-amount))
        elif key == "dividend" and self.forward_curve is not None:
            changes = {}
        else:
            changes = self.moved(key, Move(add=amount), None if key == "rate" else asset)
        if self.forward_curve is None or (key == "rate" and self.is_quanto):
            return changes
        if key == "spot":
            return changes | self.moved("forward_curve", [Move(scale=1 + amount / s) for s in self.each("spot")], asset)
        if key == "rate":
            return changes | self.moved("forward_curve", Move(growth=amount))
        return self.moved("forward_curve", Move(growth=-amount), asset)

    def moved(self, key: str, move: Move | list[Move], asset: int | None = None) -> dict[str, Any]:
        """A key and its value after one move, or one for each asset."""
        if key not in type(self).model_fields:
            raise InputError(f"unknown key; {suggest(key, type(self).model_fields)}", key)
        value = getattr(self, key)
        if isinstance(value, CashDividends) and isinstance(move, Move):
            return {key: value.raised(move.add, asset)}
        if value is None or isinstance(value, str | bool | Quanto):
            raise InputError("is not a number or a curve, so it cannot be shifted", key, value)
        moves = move if isinstance(move, list) else [move] * self.assets
        if self.assets == 1 or (asset is None and len(set(moves)) == 1):
            return {key: moves[0].of(value)}
        if key not in self.per_asset_keys:
            raise InputError("is shared by the assets, so it cannot be shifted for one", key, value)
        values = enumerate(self.by_asset(key))
        return {key: tuple(moves[at].of(each) if asset in (None, at) else each for at, each in values)}

    def validate_together(self) -> None:
        if not 1 <= self.assets <= MAX_ASSETS:
            raise InputError(f"must have 1 to {MAX_ASSETS:,} assets", "spot", self.spot)
        for key in [*self.per_asset_keys, *(f"quanto.{name}" for name in Quanto.model_fields if self.is_quanto)]:
            value = attrgetter(key)(self)
            if isinstance(value, tuple) and len(value) != self.assets:
                raise InputError(f"has {len(value)} values, but spot has {self.assets}", key, value)
        if self.rate is None and self.discount_curve is None:
            raise InputError("is missing", "rate")
        if self.discount_curve is not None:
            if self.rate is not None:
                raise InputError("takes the place of rate; give only one of them", "discount_curve")
            curves.check_start(self.discount_curve, "discount_curve", 1.0)
        if self.forward_curve is not None:
            if any(self.by_asset("dividend")):
                raise InputError("takes the place of dividend; give only one of them", "forward_curve")
            for curve, spot in zip(self.by_asset("forward_curve"), self.each("spot"), strict=True):
                curves.check_start(curve, "forward_curve", spot)
        if isinstance(self.quanto, Quanto) and (self.quanto.rate is None) == (self.forward_curve is None):
            raise InputError("is already in forward_curve" if self.forward_curve else "is missing", "quanto.rate")
        if isinstance(dividends := self.cash_dividends, CashDividends):
            if self.forward_curve is not None:
                raise InputError("are already in forward_curve; give only one of them", "cash_dividends", dividends)
            if len(dividends.by_asset) != self.assets:
                reason = f"must have one list of [time, amount] pairs for each of {self.assets} assets; [] pays none"
                raise InputError(reason, "cash_dividends", dividends)

    def cautions(self) -> list[str]:
        limits = {"rate": 1, "dividend": 1} | ({"quanto.rate": 1, "quanto.vol": 3} if self.is_quanto else {})
        found = [each for key, limit in limits.items() for each in self.looks_like_percent(key, limit)]
        if self.looks_like_percent("dividend", _LARGE_YIELD):
            found.append("model.dividend is a yield a year, and a large one; amounts of cash go in cash_dividends")
        return found

    def looks_like_percent(self, key: str, limit: float) -> list[str]:
        listed = (getattr(value, "values", [value]) for value in self.by_asset(key))
        value = max(
            (each for values in listed for each in np.ravel(values) if isinstance(each, float)), key=abs, default=0
        )
        if abs(value) < limit:
            return []
        return [
            f"model.{key} = {value:g} looks like a percentage: it means {100 * value:g}%, "
            f"and {value:g}% is written {value / 100:g}"
        ]
