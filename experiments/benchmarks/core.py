"""The speed and memory of plain Monte Carlo and StackMC."""

import math
import time

import dask

import daskmc as mc
from experiments.benchmarks import peers
from experiments.benchmarks.harness import Figure, peak_megabytes, timed

STANDARD = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
ASIAN = mc.Asian(option="call", strike=100, maturity=1, fixings=365)


def nanoseconds(work, paths):
    """Per path and step, of 365."""
    return 1e9 * timed(lambda: work(paths))[0] / paths / 365


def speed_up(name, ours, theirs):
    return Figure(name, theirs / ours, detail=f"{ours:.1f} against {theirs:.0f} ns a step")


def wall_seconds(work, repeats=5):
    best = math.inf
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - started)
    return best


def on_threads(count):
    with dask.config.set(scheduler="threads", num_workers=count):
        return wall_seconds(lambda: mc.price(STANDARD, ASIAN, "mc", paths=10**6))


def memory(fixings, method, paths):
    asian = f"mc.Asian(option='call', strike=100, maturity=1, fixings={fixings})"
    return peak_megabytes(f"mc.price(mc.{STANDARD!r}, {asian}, {method}, paths={paths})")


def figures():
    heston, call = mc.Heston(spot=100, **peers.HESTON), mc.European(option="call", strike=100, maturity=1)
    asian = nanoseconds(lambda paths: mc.price(STANDARD, ASIAN, "mc", paths=paths), 2**18)
    qe = nanoseconds(lambda paths: mc.price(heston, call, "mc", paths=paths, steps=365), 2**17)
    yield speed_up("Daily Asian, against chunked NumPy", asian, nanoseconds(peers.numpy_asian, 2**16))
    yield speed_up("Daily Asian, against QuantLib", asian, nanoseconds(peers.quantlib_asian, 2**13))
    yield speed_up("Heston QE, against QuantLib", qe, nanoseconds(peers.quantlib_heston_call, 2**12))

    plain, _ = timed(lambda: mc.price(STANDARD, ASIAN, "mc", paths=10**6))
    stacked, result = timed(lambda: mc.price(STANDARD, ASIAN, "stackmc", paths=10**6))
    yield Figure("StackMC's CI ratio at 1e6 paths", math.sqrt(result.variance_ratio))
    yield Figure("Its time over plain", stacked / plain, detail=f"{stacked:.2f} against {plain:.2f} s")
    longer, _ = timed(lambda: mc.price(STANDARD, ASIAN, "stackmc", paths=10**7), repeats=1)
    yield Figure("Its time at ten times the paths", longer / stacked, detail=f"{longer:.1f} s")
    one, two = on_threads(1), on_threads(2)
    yield Figure("Two threads over one", one / two, detail=f"{two:.2f} against {one:.2f} s")

    for method in ("stackmc", "auto"):
        for paths in (10**6, 10**7):
            peak = memory(365, repr(method), paths)
            yield Figure(f"Peak memory of {method} at {paths:,} paths", peak, "MB")
    quadratic = memory(100, "mc.StackMC(fit=mc.Polynomial(degree=2))", 10**6)
    yield Figure("Peak memory of degree 2 on 100 fixings", quadratic, "MB")
