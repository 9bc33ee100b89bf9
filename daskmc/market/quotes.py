"""Quotes of European options: as they were given, and as one asset's implied vols."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from daskmc.core.arrays import Array, Indices, Mask
from daskmc.core.errors import InputError
from daskmc.market import implied_vols

MOST_QUOTES = 20_000
MOST_MATURITIES = 100
MOST_VOL = 10.0
# A time value, as a share of the forward, that is too small to say anything about the vol.
NEGLIGIBLE = 1e-9
_MOST_NAMED = 8
_TIGHTEST_SPREAD = 0.2  # as a share of the median


@dataclass(frozen=True, eq=False, kw_only=True)
class _Rows:
    source: str
    place: Any  # such as "row 7"
    maturity: Array
    strike: Array
    vol: Array
    bid: Array
    ask: Array
    weight: Array

    def __len__(self) -> int:
        return len(self.place)

    def only(self, chosen: Mask | Indices) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        kept: dict[str, Any] = {name: each[chosen] for name, each in values.items() if isinstance(each, np.ndarray)}
        return replace(self, **kept)

    def named(self, chosen: Mask | Indices) -> str:
        """Such as `quotes.csv, row 7; row 9`."""
        places = self.place[chosen].tolist()
        rest = f" and {len(places) - _MOST_NAMED:,} more" if len(places) > _MOST_NAMED else ""
        return f"{self.source}, {'; '.join(places[:_MOST_NAMED])}{rest}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Quotes(_Rows):
    """As a table has them, with NaN for what it does not say."""

    asset: Any  # labels, which are empty if there is no such column
    price: Array
    side: Array  # 1 for a call and −1 for a put
    strike_is_share: Mask
    spreads_are_prices: Mask
    warnings: tuple[str, ...] = ()

    @property
    def has_prices(self) -> bool:
        return bool((np.isnan(self.vol) & ~np.isnan(self.price)).any())

    def as_vols(self, spot: float, forward: Array, discount: Array) -> tuple["Smiles", list[str]]:
        """One asset's quotes, and what to warn of. One that has no implied vol gets NaN."""
        strike, notes = self._strikes(spot)
        moneyness, roots = np.log(strike / forward), np.sqrt(self.maturity)

        def vols_of(prices: Array) -> Array:
            values = prices / (discount * forward) - np.maximum(-self.side * np.expm1(moneyness), 0)
            # Less than this is what rounding leaves of a price at its intrinsic value.
            valid = (values > 1e-13 * prices / forward) & (values < implied_vols.most_time_value(moneyness))
            vols = np.full(len(self), np.nan)
            vols[valid] = implied_vols.implied_deviation(moneyness[valid], values[valid]) / roots[valid]
            return vols

        bid, ask = (np.where(self.spreads_are_prices, vols_of(each), each) for each in (self.bid, self.ask))
        bid = np.where(np.isnan(bid) & ~np.isnan(self.bid), 0.0, bid)
        vol = np.where(np.isnan(self.vol), vols_of(self.price), self.vol)
        if (lacking := ~((vol > 0) & (vol <= MOST_VOL))).any():
            cause = "a price must lie above the option's intrinsic value and below its upper bound, and a vol above 0"
            if lacking.all():
                raise InputError(f"{self.named(lacking)}: no quote has an implied vol; {cause}")
            notes.append(f"{self.named(lacking)}: left out, with no implied vol; {cause}")
        vol = np.where(lacking, np.nan, vol)
        weight = np.where(np.isnan(self.weight), _weights_from(ask - bid), self.weight) * ~lacking
        if not weight.any():
            raise InputError(f"{self.source}: every quote that has an implied vol has a weight of 0")
        columns = {"maturity": self.maturity, "strike": strike, "forward": forward, "vol": vol, "bid": bid, "ask": ask}
        return Smiles(source=self.source, place=self.place, weight=weight / weight[weight > 0].mean(), **columns), notes

    def _strikes(self, spot: float) -> tuple[Array, list[str]]:
        """Bare numbers are levels, unless they are all far from the spot and lie around 1 or 100."""
        strike, bare = np.where(self.strike_is_share, spot * self.strike, self.strike), ~self.strike_is_share
        low, high = self.strike[bare].min(initial=np.inf), self.strike[bare].max(initial=0)
        if not bare.any() or low / 1.2 <= spot <= 1.2 * high:
            return strike, []
        is_near = low / 2 <= spot <= 2 * high
        span = f"{self.source}: the strikes run from {low:g} to {high:g} and the spot is {spot:g}"
        for unit, name in [(1, "shares"), (100, "percentages")]:
            if low < unit < high or (low <= unit <= high and not is_near):
                note = f"{span}, so they were read as {name} of the spot; name the column moneyness to say so"
                return np.where(bare, strike * spot / unit, strike), [note]
        if is_near:
            return strike, []
        raise InputError(f"{span}; is this another asset's spot? Write a share of the spot as 90%")


def _weights_from(spreads: Array) -> Array:
    """In inverse proportion to their squares. A quote without one counts as typical."""
    if not (spreads > 0).any():
        return np.ones(len(spreads))
    typical = np.median(spreads[spreads > 0])
    return np.maximum(np.nan_to_num(spreads / typical, nan=1.0), _TIGHTEST_SPREAD) ** -2


@dataclass(frozen=True, eq=False, kw_only=True)
class Smiles(_Rows):
    """One asset's quotes as Black's vols on its forwards, `bid` and `ask` too. The weights average 1."""

    forward: Array

    @cached_property
    def moneyness(self) -> Array:
        return np.log(self.strike / self.forward)

    @cached_property
    def roots(self) -> Array:
        return np.sqrt(self.maturity)

    @cached_property
    def values(self) -> Array:
        """Time values, as shares of the forward."""
        return implied_vols.time_value(self.moneyness, self.vol * self.roots)

    @cached_property
    def maturities(self) -> Array:
        return np.unique(self.maturity)

    @cached_property
    def slices(self) -> list[Indices]:
        """Each maturity's quotes, by strike."""
        order = np.lexsort((self.strike, self.maturity))
        return np.split(order, np.flatnonzero(np.diff(self.maturity[order])) + 1)

    @cached_property
    def central_vols(self) -> Array:
        """Each maturity's vol at the forward, or nearest to it."""
        return np.array([np.interp(0, self.moneyness[each], self.vol[each]) for each in self.slices])

    def errors_of(self, values: Array) -> tuple[Array, Array]:
        """The vols of a model's time values less the quotes, and their slopes in those values.

        Both sides gain a negligible value, so that an option which neither can tell from worthless has no error.
        """
        deviations = self._deviations(values)
        slopes = (values > 0) / (self.roots * implied_vols.slope(self.moneyness, deviations))
        return (deviations - self._own_deviations) / self.roots, slopes

    def _deviations(self, values: Array) -> Array:
        return implied_vols.implied_deviation(self.moneyness, np.maximum(values, 0) + NEGLIGIBLE, self._own_deviations)

    @cached_property
    def _own_deviations(self) -> Array:
        return implied_vols.implied_deviation(self.moneyness, self.values + NEGLIGIBLE, self.vol * self.roots)

    @cached_property
    def influence(self) -> Array:
        """How far each error falls for a rise in its quote: 1, but for those that are nearly worthless."""
        own = implied_vols.slope(self.moneyness, self.vol * self.roots)
        return own / implied_vols.slope(self.moneyness, self._own_deviations)
