"""Today's market, which every model reprices: spots, discounting and forwards."""

from typing import Any, ClassVar, Self

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, suggest
from daskmc.core.fields import PositivePerAsset
from daskmc.core.limits import MAX_ASSETS
from daskmc.core.spec import Spec
from daskmc.market import curves
from daskmc.market.curves import Move


class MarketData(Spec):
    """`rate` and `dividend` are numbers or curves of zero rates.

    `discount_curve` takes the place of `rate`, and `forward_curve` that of `dividend`.
    """

    per_asset_keys: ClassVar[tuple[str, ...]] = ("spot", "dividend", "forward_curve")

    spot: PositivePerAsset
    rate: curves.OptionalTerm = None
    dividend: curves.TermPerAsset = 0.0
    discount_curve: curves.OptionalPositiveCurve = None
    forward_curve: curves.OptionalPositiveCurves = None

    @property
    def assets(self) -> int:
        return len(self.spot) if isinstance(self.spot, tuple) else 1

    def log_discount(self, times: Array) -> Array:
        if self.rate is not None:
            return -curves.accrued(self.rate, times, "model.rate", np.multiply)
        assert self.discount_curve is not None
        return curves.log_growth(self.discount_curve, times, "model.discount_curve", 1.0)

    def log_forward(self, times: Array) -> Array:
        """The log of each asset's mean, as (time, asset)."""
        spots, times = self.each("spot"), np.ravel(times)
        if self.forward_curve is not None:
            pairs = zip(self.by_asset("forward_curve"), spots, strict=True)
            growth = [curves.log_growth(curve, times, "model.forward_curve", spot) for curve, spot in pairs]
            return np.log(spots) + np.column_stack(growth)
        if not self.has_curves("rate", "discount_curve", "dividend"):
            return np.log(spots) + np.outer(times, self.each("rate") - self.each("dividend"))
        paid = [curves.accrued(each, times, "model.dividend", np.multiply) for each in self.by_asset("dividend")]
        return np.log(spots) - self.log_discount(times)[:, None] - np.column_stack(paid)

    def discount(self, time: float) -> float:
        return float(np.exp(self.log_discount(np.array([time]))[0]))

    def each(self, key: str) -> Array:
        """A key of numbers, as one for each asset."""
        return np.full(self.assets, getattr(self, key), dtype=float)

    def by_asset(self, key: str) -> tuple[Any, ...]:
        """Any key, as one value for each asset."""
        value = getattr(self, key)
        return value if isinstance(value, tuple) else (value,) * self.assets

    def has_curves(self, *keys: str) -> bool:
        """Whether any of these keys, or of all keys, varies with time."""
        values = (value for key in keys or type(self).model_fields for value in self.by_asset(key))
        return any(isinstance(value, curves.Curve) for value in values)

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
        if self.forward_curve is None:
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
        if value is None or isinstance(value, str | bool):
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
        for key in self.per_asset_keys:
            value = getattr(self, key)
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

    def cautions(self) -> list[str]:
        return self.looks_like_percent("rate", 1) + self.looks_like_percent("dividend", 1)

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
