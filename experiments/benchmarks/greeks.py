"""What the five Greeks of the daily Asian cost beside its price, and whether a risk run's memory is flat."""

from functools import partial

import daskmc as mc
from experiments.benchmarks.harness import Figure, peak_megabytes, timed

MODEL = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
ASIAN = mc.Asian(option="call", strike=100, maturity=1, fixings=365)


def figures(paths: int = 10**6) -> list[Figure]:
    return [*(_cost(method, paths) for method in ("auto", "mc", "stackmc")), _risk_memory(paths)]


def _cost(method: str, paths: int) -> Figure:
    mc.greeks(MODEL, ASIAN, method, paths=2**13)
    price_seconds, _ = timed(partial(mc.price, MODEL, ASIAN, method, paths=paths, seed=1), repeats=2)
    seconds, greeks = timed(partial(mc.greeks, MODEL, ASIAN, method, paths=paths, seed=1), repeats=2)
    worst = max(greek.stderr / abs(greek.value) for greek in greeks.values())
    detail = f"{seconds:.2f} s against {price_seconds:.2f} s; the largest standard error is {worst:.1e} of its Greek"
    return Figure(
        f"Five Greeks of the daily Asian over its price, {method}", seconds / price_seconds, at_most=4, detail=detail
    )


def _risk_memory(paths: int) -> Figure:
    call = "mc.European(option='call', strike=100, maturity=1)"
    few, many = (peak_megabytes(f"mc.risk(mc.{MODEL!r}, {call}, paths={count})") for count in (paths, 20 * paths))
    detail = f"{many:.0f} MB for {20 * paths:,} paths against {few:.0f} MB for {paths:,}"
    return Figure("Peak memory of a risk run with 20 times the paths", many / few, at_most=1.2, detail=detail)
