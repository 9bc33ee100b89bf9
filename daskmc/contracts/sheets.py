"""Ready-made term sheets. Name one as a contract's `function`, or copy it and change it.

`dates` is a list of times, or a count of even ones up to `maturity`. `initial` is each asset's level at the start of
the trade, and barriers are shares of it. A note on several assets follows the worst.
"""

from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from daskmc.contracts.tracing import Trade
from daskmc.core.errors import InputError

__all__ = [
    "accumulator",
    "autocall",
    "cliquet",
    "double_barrier",
    "forward_start",
    "no_touch",
    "one_touch",
    "phoenix",
    "range_accrual",
    "reverse_convertible",
    "tarf",
    "variance_swap",
]


def phoenix(
    trade: Trade,
    dates: Any,
    initial: Any,
    coupon: float,
    coupon_barrier: float,
    recall: Any,
    put_barrier: float,
    lag: float = 0.0,
    memory: bool = True,
    notional: float = 100.0,
    maturity: float | None = None,
) -> None:
    """A coupon above `coupon_barrier`, with those that were missed. Repaid early at `recall`, which may step down."""
    dates, arrears = schedule(dates, maturity), 0.0
    for date, trigger in zip(dates, for_each(dates, "recall", recall), strict=True):
        worst = worst_performance(trade, date, initial)
        earned = worst >= coupon_barrier
        trade.pay(date + lag, earned * (coupon + arrears))
        arrears = ~earned * (coupon + arrears) * memory
        if date != dates[-1]:
            trade.pay(date + lag, notional * (worst >= trigger))
            trade.end(date, worst >= trigger)
    trade.pay(dates[-1] + lag, notional * np.where(worst < put_barrier, worst, 1.0))


def autocall(
    trade: Trade,
    dates: Any,
    initial: Any,
    coupon: float,
    recall: Any,
    put_barrier: float,
    watch: Any = None,
    notional: float = 100.0,
    maturity: float | None = None,
) -> None:
    """Repaid at `recall`, with a coupon for each period that has run. Otherwise it bears a loss if knocked in."""
    dates = schedule(dates, maturity)
    for periods, (date, trigger) in enumerate(zip(dates, for_each(dates, "recall", recall), strict=True), start=1):
        called = worst_performance(trade, date, initial) >= trigger
        trade.pay(date, called * (notional + periods * coupon))
        trade.end(date, called)
    trade.pay(dates[-1], notional * redemption(trade, dates[-1], initial, 1.0, put_barrier, watch))


def reverse_convertible(
    trade: Trade,
    dates: Any,
    initial: Any,
    coupon: float,
    strike: float = 1.0,
    put_barrier: float | None = None,
    watch: Any = None,
    callable_by: str | None = None,
    notional: float = 100.0,
    maturity: float | None = None,
) -> None:
    """Fixed coupons, and a loss below `strike` if knocked in. One side may have the right to end it at par."""
    dates = schedule(dates, maturity)
    for date in dates:
        trade.pay(date, coupon)
        if callable_by and date != dates[-1]:
            trade.may_end(date, notional, by=callable_by)
    trade.pay(dates[-1], notional * redemption(trade, dates[-1], initial, strike, put_barrier, watch))


def tarf(
    trade: Trade, dates: Any, strike: float, target: float, leverage: float = 1.0, maturity: float | None = None
) -> None:
    """A target redemption forward. It buys at `strike`, `leverage` times over at a loss, until it gains `target`."""
    total = 0.0
    for date in schedule(dates, maturity):
        profit, loss = np.maximum(trade.spot(date) - strike, 0.0), np.maximum(strike - trade.spot(date), 0.0)
        trade.pay(date, np.minimum(profit, target - total) - leverage * loss)
        total += profit
        trade.end(date, total >= target)


def accumulator(
    trade: Trade, dates: Any, strike: float, barrier: float, leverage: float = 2.0, maturity: float | None = None
) -> None:
    """Buys a share at `strike` on each date, or `leverage` of them below it, until the spot reaches `barrier`."""
    for date in schedule(dates, maturity):
        spot = trade.spot(date)
        trade.end(date, spot >= barrier)
        trade.pay(date, (spot - strike) * np.where(spot < strike, leverage, 1.0))


def range_accrual(
    trade: Trade, dates: Any, low: float, high: float, coupon: float, maturity: float | None = None
) -> None:
    """On the last date, `coupon` times the share of the dates on which the spot was from `low` to `high`."""
    dates = schedule(dates, maturity)
    inside = sum((trade.spot(date) >= low) & (trade.spot(date) <= high) for date in dates)
    trade.pay(dates[-1], coupon * inside / len(dates))


def cliquet(
    trade: Trade,
    dates: Any,
    local_floor: float = -np.inf,
    local_cap: float = np.inf,
    floor: float = 0.0,
    cap: float = np.inf,
    start: float = 0.0,
    notional: float = 100.0,
    maturity: float | None = None,
) -> None:
    """The sum of each period's return, with bounds on each and on the sum."""
    dates = [start, *schedule(dates, maturity)]
    returns = (trade.spot(later) / trade.spot(earlier) - 1 for earlier, later in pairwise(dates))
    trade.pay(dates[-1], notional * np.clip(sum(np.clip(each, local_floor, local_cap) for each in returns), floor, cap))


def double_barrier(
    trade: Trade,
    option: str,
    strike: float,
    maturity: float,
    low: float,
    high: float,
    knock: str = "out",
    start: float = 0.0,
) -> None:
    """A call or a put that is knocked "out" or "in" when the spot touches either level, at any time."""
    outside = touches(trade, start, maturity, low, high)
    alive = ~outside if choose("knock", knock, "out", "in") > 0 else outside
    trade.pay(
        maturity, alive * np.maximum(choose("option", option, "call", "put") * (trade.spot(maturity) - strike), 0)
    )


def one_touch(
    trade: Trade,
    maturity: float,
    low: float | None = None,
    high: float | None = None,
    cash: float = 1.0,
    start: float = 0.0,
) -> None:
    """`cash` at maturity if the spot touches `low` or `high`, at any time."""
    trade.pay(maturity, cash * touches(trade, start, maturity, low, high))


def no_touch(
    trade: Trade,
    maturity: float,
    low: float | None = None,
    high: float | None = None,
    cash: float = 1.0,
    start: float = 0.0,
) -> None:
    """`cash` at maturity if the spot never touches `low` or `high`."""
    trade.pay(maturity, cash * ~touches(trade, start, maturity, low, high))


def forward_start(trade: Trade, start: float, maturity: float, moneyness: float = 1.0, option: str = "call") -> None:
    """An option whose strike is `moneyness` times the spot at `start`."""
    if start > maturity:
        raise InputError(f"must not be after the maturity, {maturity:g}", "start", start)
    gain = trade.spot(maturity) - moneyness * trade.spot(start)
    trade.pay(maturity, np.maximum(choose("option", option, "call", "put") * gain, 0.0))


def variance_swap(
    trade: Trade, dates: Any, strike: float, start: float = 0.0, notional: float = 1.0, maturity: float | None = None
) -> None:
    """`notional` × (the squared log returns per year − `strike`²). `strike` is a vol, such as 0.2."""
    dates = [start, *schedule(dates, maturity)]
    squares = sum(np.log(trade.spot(later) / trade.spot(earlier)) ** 2 for earlier, later in pairwise(dates))
    trade.pay(dates[-1], notional * (squares / (dates[-1] - start) - strike**2))


def schedule(dates: Any, maturity: float | None) -> list[float]:
    if np.ndim(dates) == 0:
        if maturity is None or not (dates >= 1 and dates == int(dates)):
            raise InputError("must be a list of times, or a count with a maturity", "dates", dates)
        return [maturity * (count / dates) for count in range(1, int(dates) + 1)]
    if not len(dates) or any(later <= earlier for earlier, later in pairwise(dates)):
        raise InputError("must be times that increase", "dates", dates)
    if maturity is not None and abs(maturity - dates[-1]) > 1e-6:
        raise InputError(f"must be the last of the dates, {dates[-1]:g}, or be left out", "maturity", maturity)
    return list(dates)


def for_each(dates: list[float], name: str, value: Any) -> list[float]:
    if np.ndim(value) and len(value) != len(dates):
        raise InputError(f"must be one number, or one for each of {len(dates)} dates", name, value)
    return np.broadcast_to(value, len(dates)).tolist()


def choose(name: str, value: str, first: str, second: str) -> float:
    if value not in (first, second):
        raise InputError(f'must be "{first}" or "{second}"', name, value)
    return 1.0 if value == first else -1.0


def worst_performance(trade: Trade, date: float, initial: Any) -> Any:
    if not np.size(initial) or np.min(initial) <= 0:
        raise InputError("must be a positive level for each asset", "initial", initial)
    return reduce(np.minimum, (trade.spot(date, asset) / level for asset, level in enumerate(np.ravel(initial))))


def redemption(trade: Trade, date: float, initial: Any, strike: float, barrier: float | None, watch: Any) -> Any:
    """The share that is repaid. `watch` is a list of dates, a time to watch continuously from, or None for the end."""
    final = worst_performance(trade, date, initial)
    if watch is None:
        lows = [final]
    elif np.ndim(watch):
        lows = [worst_performance(trade, each, initial) for each in watch]
    else:
        lows = [trade.lowest(watch, date, asset) / level for asset, level in enumerate(np.ravel(initial))]
    knocked_in = barrier is None or reduce(np.logical_or, (low < barrier for low in lows))
    return 1.0 - knocked_in * np.maximum(1.0 - final / strike, 0.0)


def touches(trade: Trade, start: float, stop: float, low: float | None, high: float | None) -> Any:
    if low is None and high is None:
        raise InputError("give low, high or both")
    below = low is not None and trade.lowest(start, stop) <= low
    return below | (high is not None and trade.highest(start, stop) >= high)
