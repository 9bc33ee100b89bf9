"""Dividends that are paid as amounts of cash on known dates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, brief
from daskmc.core.fields import is_list, list_of, number
from daskmc.core.grid import SAME_TIME
from daskmc.core.limits import MAX_STEPS, MAX_YEARS

Payment = tuple[float, float]

_SHAPE = "must be a list of [time, amount] pairs, or one such list for each asset"


@dataclass(frozen=True, repr=False)
class CashDividends:
    """For each asset, pairs of an ex-dividend time and an amount. Those of today or earlier are already paid."""

    by_asset: tuple[tuple[Payment, ...], ...]

    @classmethod
    def build(cls, given: Any) -> "CashDividends | None":
        if given is None or isinstance(given, CashDividends):
            return given
        if not is_list(given):
            raise InputError(_SHAPE)
        rows = list_of(lambda row: row)(given)
        is_one_list = any(is_list(row) and len(row) and not is_list(row[0]) for row in rows)
        return cls(tuple(map(_payments, [rows] if is_one_list else rows))) if rows else None

    @property
    def times(self) -> Array:
        """Those after today on which any asset pays."""
        return np.unique([time for each in self.by_asset for time, amount in each if time > SAME_TIME and amount])

    def amounts_at(self, times: Array) -> Array:
        """What each asset pays at each of some increasing times, or since the one before, as (time, asset)."""
        amounts = np.zeros((len(times) + 1, len(self.by_asset)))
        for asset, payments in enumerate(self.by_asset):
            paid, sizes = np.reshape([each for each in payments if each[0] > SAME_TIME], (-1, 2)).T
            np.add.at(amounts[:, asset], np.searchsorted(times, paid - 2 * SAME_TIME), sizes)
        return amounts[:-1]

    def values_today(self, times: Array, log_growth: Callable[[Array], Array]) -> Array:
        """Of what each asset has paid by each time, as (time, asset), where cash grows as `log_growth` says."""
        paid = self.times
        totals = np.cumsum(self.amounts_at(paid) * np.exp(-log_growth(paid)), axis=0)
        return np.pad(totals, [(1, 0), (0, 0)])[np.searchsorted(paid, times + 2 * SAME_TIME, side="right")]

    def until(self, horizon: float) -> "CashDividends | None":
        kept = tuple(
            tuple((time, amount) for time, amount in each if SAME_TIME < time <= horizon + SAME_TIME)
            for each in self.by_asset
        )
        return CashDividends(kept) if len(CashDividends(kept).times) else None

    def retimed(self, later: Callable[[float], Any]) -> "CashDividends":
        return CashDividends(tuple(tuple((float(later(t)), amount) for t, amount in each) for each in self.by_asset))

    def raised(self, amount: float, asset: int | None) -> list[Any]:
        """With each payment of one asset, or of all, larger by this much."""
        return [
            [(time, size + amount * (asset in (None, at))) for time, size in each]
            for at, each in enumerate(self.by_asset)
        ]

    def to_plain(self) -> list[Any]:
        lists = [[list(payment) for payment in each] for each in self.by_asset]
        return lists if lists[1:] else lists[0]

    def __repr__(self) -> str:
        return repr(self.to_plain())


def _payments(given: Any) -> tuple[Payment, ...]:
    if not is_list(given):
        raise InputError(_SHAPE)
    if len(given) > MAX_STEPS // 2:
        raise InputError(f"must have at most {MAX_STEPS // 2:,} payments for an asset")
    return tuple(sorted(map(_payment, given)))


def _payment(pair: Any) -> Payment:
    if not (is_list(pair) and len(pair) == 2):
        raise InputError(f"{_SHAPE}, and {brief(pair)} is no pair")
    checked = []
    for name, check, value in zip(("time", "amount"), (number(-MAX_YEARS, MAX_YEARS), number(0)), pair, strict=True):
        try:
            checked.append(check(value))
        except InputError as error:
            raise InputError(f"the {name} in {brief(pair)} {error}") from None
    return checked[0], checked[1]


OptionalCashDividends = Annotated[CashDividends | None, PlainValidator(CashDividends.build)]
