"""What the built-in products share: a maturity, an underlying, and a sheet of a few lines."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import PlainValidator

from daskmc.contracts.base import Market, Product
from daskmc.contracts.history import History
from daskmc.contracts.sheet import Sheet
from daskmc.contracts.tracing import Trade
from daskmc.contracts.underlyings import Underlying
from daskmc.contracts.values import SheetError, Value, node_of
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import Years, list_of, number, optional
from daskmc.core.grid import SAME_TIME, Grid
from daskmc.core.limits import MAX_YEARS
from daskmc.core.spec import holds_for

Option = Literal["call", "put"]
_PAYOFF = ("payoff", "statistics", "write")
_SIDES = {"best_of": 1.0, "worst_of": -1.0}


class Standard(Product):
    """`statistics` reduces the path to a few values, and `payoff` turns those into cash at maturity.

    A product that pays at other times too has its own `write`. `payment` puts off every payment by as long as it is
    after the maturity.
    """

    # Those of its keys that are a count of dates, a list of times or "continuous".
    schedule_keys: ClassVar[tuple[str, ...]] = ()
    uses_payoff: ClassVar[bool] = True

    maturity: Years
    underlying: Literal["basket", "worst_of", "best_of"] | None = None
    weights: Annotated[tuple[float, ...] | None, PlainValidator(optional(list_of(number())))] = None
    payment: Annotated[float | None, PlainValidator(optional(number(0, MAX_YEARS)))] = None

    def statistics(self, trade: Trade, underlying: Underlying, grid: Grid) -> Any:
        return trade.level(underlying, self.maturity)

    def payoff(self, statistics: Any) -> Any:
        return statistics

    def write(self, trade: Trade, underlying: Underlying, grid: Grid) -> None:
        self.pay_at_maturity(trade, self.statistics(trade, underlying, grid))

    def pay_at_maturity(self, trade: Trade, statistics: Any) -> None:
        try:
            amount = self.payoff(statistics)
            node_of(trade.graph, amount)
        except Exception:
            # A subclass may be written for arrays.
            single = isinstance(statistics, Value)
            amount = trade.call(_OnArrays(self, single), [statistics] if single else statistics)
        trade.pay(self.maturity + self.lag, amount)

    def traced(self, market: Market, grid: Grid) -> Sheet:
        self.write(trade := Trade(), self.underlying_of(market.assets), grid)
        return trade.sheet()

    @property
    def lag(self) -> float:
        return 0.0 if self.payment is None else max(self.payment - self.maturity, 0.0)

    @property
    def pays_as_its_type(self) -> bool:
        """False for a subclass that has replaced the payoff."""
        return holds_for(type(self), "type", _PAYOFF)

    @property
    def last_time(self) -> float:
        return self.maturity

    @property
    def expiry(self) -> float:
        """The last time on which what it pays may depend."""
        return self.maturity

    @property
    def is_watched_throughout(self) -> bool:
        return any(getattr(self, key) == "continuous" for key in self.schedule_keys)

    def dates(self) -> Array:
        return np.array([self.maturity])

    def retimed(self, later: Callable[[Any], Array]) -> Self:
        changes: dict[str, Any] = {"maturity": float(later(self.maturity))}
        if self.payment is not None:
            changes["payment"] = changes["maturity"] + self.lag
        for key in self.schedule_keys:
            if (schedule := getattr(self, key)) != "continuous":
                changes[key] = later(schedule_dates(schedule, self.maturity)).tolist()
        return self.replace(**changes)

    @classmethod
    def seasoned(cls, table: Mapping[str, Any], assets: int) -> dict[str, Any]:
        """From a table whose schedule may start in the past, and that may have a `history`, that of what is left."""
        left, key = dict(table), cls.schedule_keys[0]
        history, schedule = left.pop("history", None), table.get(key)
        is_listed = isinstance(schedule, list) and all(isinstance(time, int | float) for time in schedule)
        past = [time for time in schedule if time < 0] if is_listed and schedule else []
        if history is not None and not (is_listed and key == "fixings"):
            raise InputError("gives past fixings, and so needs fixings that are dates or a schedule", "history")
        if not (past and schedule):
            return left
        if sorted(set(schedule)) != schedule:
            raise InputError("must increase", key)
        left[key], levels = schedule[len(past) :], None
        if history is not None:
            try:
                history = History.build(history)
                spots = np.array([[history.at(time, asset) for time in past] for asset in range(assets)])
            except InputError as error:
                raise error.inside("history") from None
            except SheetError as error:
                raise InputError(str(error), key) from None
            basket = Standard(maturity=0, **{name: table[name] for name in ("underlying", "weights") if name in table})
            if len(basket.weights or spots) != assets:
                raise InputError(f"must have one value for each of {assets} assets", "weights", basket.weights)
            levels = basket.level_of(spots).tolist()
        return left | cls.after_past_dates(left, past, levels)

    @classmethod
    def after_past_dates(
        cls, table: Mapping[str, Any], times: list[float], levels: list[float] | None
    ) -> dict[str, Any]:
        """The keys that hold what happened at those times. `levels` are the underlying's, if there is a history."""
        raise cls.past_refusal(times, "this product has no past; write it as a contract with a history")

    @classmethod
    def of_table(cls, table: Mapping[str, Any]) -> Self:
        return cls(**{key: value for key, value in table.items() if key != "type"})

    @classmethod
    def past_refusal(cls, times: list[float], advice: str) -> InputError:
        return InputError(f"time {times[0]:g} is before the valuation_date; {advice}", cls.schedule_keys[0])

    def cautions_on(self, market: Any) -> list[str]:
        return [*self.cautions(), *market.cautions_until(self.maturity, not self.has_a_ceiling)]

    @property
    def has_a_ceiling(self) -> bool:
        """Whether it is sure to pay no more than some amount, however high the spots go."""
        is_struck_put = getattr(self, "option", None) == "put" and getattr(self, "strike", None) is not None
        is_capped = is_struck_put or self.type in ("digital", "call_spread", "autocall")
        return is_capped and min(self.weights or [0]) >= 0

    def scale(self, market: Market) -> float:
        return float(market.each("spot").max())

    def validate_together(self) -> None:
        if self.weights is not None and self.underlying not in (None, "basket"):
            raise InputError(f"apply to a basket, not to {self.underlying}", "weights", self.weights)
        if self.payment is not None and self.payment < self.maturity - SAME_TIME:
            raise InputError(
                f"is a time, and must not be before the maturity, {self.maturity:g}", "payment", self.payment
            )
        for key in self.schedule_keys:
            schedule = getattr(self, key)
            if isinstance(schedule, tuple) and schedule and schedule[-1] > self.maturity + SAME_TIME:
                raise InputError(f"time {schedule[-1]:g} is after the maturity, {self.maturity:g}", key, schedule)
        ignored = [
            "reader",
            "valuer",
            *["payoff"] * (type(self).payoff is not Standard.payoff and not self.uses_payoff),
        ]
        for name in ignored:
            if hasattr(type(self), name):
                raise InputError(f"{type(self).__name__}.{name} would not be used; write the trade as a Contract")

    def check(self, market: Market) -> None:
        if self.weights is not None and len(self.weights) != market.assets:
            raise InputError(f"must have one value for each of {market.assets} assets", "weights", self.weights)
        if market.assets > 1 and self.underlying is None and self.weights is None:
            raise InputError(f"is missing; {market.assets} assets need basket, worst_of or best_of", "underlying")

    def basket_weights(self, assets: int) -> Array:
        return np.full(assets, 1 / assets) if self.weights is None else np.array(self.weights)

    def is_on_one_asset(self, assets: int) -> bool:
        return self.underlying_of(assets).is_one_spot

    def underlying_of(self, assets: int) -> Underlying:
        side = _SIDES.get(self.underlying or "", 0.0) * (assets > 1)
        return Underlying(
            tuple(range(assets)), (1.0,) * assets if side else self.weights or (1 / assets,) * assets, side
        )

    def level_of(self, spots: Array) -> Array:
        """The underlying, from spots of (…, asset, path)."""
        return self.underlying_of(spots.shape[-2]).of(spots)

    def level_today(self, market: Market) -> float:
        return float(self.level_of(market.each("spot")[:, None])[0])


class _OnArrays:
    def __init__(self, product: Standard, single: bool) -> None:
        self._product, self._single = product, single

    def __call__(self, statistics: Array) -> Array:
        return np.asarray(self._product.payoff(statistics[0] if self._single else statistics), dtype=float)


def intrinsic(option: Option, level: Any, strike: Any) -> Any:
    return np.maximum(level - strike if option == "call" else strike - level, 0.0)


def schedule_dates(schedule: int | tuple[float, ...] | str, maturity: float) -> Array:
    """The times of a count or a list. A continuous schedule needs only its end."""
    if isinstance(schedule, int):
        return maturity * (np.arange(1, schedule + 1) / schedule)
    return np.array([maturity]) if isinstance(schedule, str) else np.minimum(np.array(schedule), maturity)
