"""What the five Greeks of the daily Asian cost beside its price."""

from functools import partial

import daskmc as mc
from experiments.benchmarks.harness import Figure, timed

MODEL = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
ASIAN = mc.Asian(option="call", strike=100, maturity=1, fixings=365)


def figures(paths: int = 10**6) -> list[Figure]:
    return [_cost(method, paths) for method in ("auto", "mc", "stackmc")]


def _cost(method: str, paths: int) -> Figure:
    mc.greeks(MODEL, ASIAN, method, paths=2**13)
    price_seconds, _ = timed(partial(mc.price, MODEL, ASIAN, method, paths=paths, seed=1), repeats=2)
    seconds, greeks = timed(partial(mc.greeks, MODEL, ASIAN, method, paths=paths, seed=1), repeats=2)
    worst = max(greek.stderr / abs(greek.value) for greek in greeks.values())
    detail = f"{seconds:.2f} s against {price_seconds:.2f} s; the largest standard error is {worst:.1e} of its Greek"
    return Figure(
        f"Five Greeks of the daily Asian over its price, {method}", seconds / price_seconds, at_most=4, detail=detail
    )
