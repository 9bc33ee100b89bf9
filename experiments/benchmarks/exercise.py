"""What the bracket of an early-exercise price costs, and its memory. Every time includes training."""

import daskmc as mc
from experiments.benchmarks.harness import Figure, peak_megabytes, timed

MODEL = mc.BlackScholes(spot=36, rate=0.06, vol=0.2)
PUT = mc.American(option="put", strike=40, maturity=1, exercises=50)


def figures(paths=2**20):
    time, result = timed(lambda: mc.price(MODEL, PUT, tol=1e-3), repeats=2)
    detail = "the true price is bracketed by {:.5f} and {:.5f}".format(*result.bracket)
    yield Figure("The Bermudan put to a `tol` of 0.001, upper bound included", time, "s", detail=detail)

    job = f"mc.price(mc.{MODEL!r}, mc.{PUT!r}, paths={{}})"
    small, large = (peak_megabytes(job.format(count)) for count in (paths, 16 * paths))
    detail = f"{large:.0f} MB at {16 * paths:,} paths, {small:.0f} MB at {paths:,}"
    yield Figure("Its peak memory with 16 times the paths", large / small, detail=detail)
