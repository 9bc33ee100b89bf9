"""What a tolerance costs, and what multilevel Monte Carlo saves."""

import daskmc as mc
from experiments.benchmarks.harness import Figure, timed

STANDARD = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
HESTON = mc.Heston(spot=100, rate=0.0319, v0=0.010201, kappa=6.21, theta=0.019, xi=0.61, rho=-0.7)
CALL = mc.European(option="call", strike=100, maturity=1)
DAILY = mc.Asian(option="call", strike=100, maturity=1, fixings=365)
CONTINUOUS = DAILY.replace(fixings="continuous")


def to_tolerance(name, model, product, tol):
    seconds, result = timed(lambda: mc.price(model, product, "auto", tol=tol), repeats=2)
    detail = f"{result.price:.6f} ± {result.ci_high - result.price:.1e}, bias {result.bias:.1e}, {result.steps} steps"
    return Figure(f"{name} to a tol of {tol:g}, bias included", seconds, "s", detail=detail)


def cost_of_choosing_the_paths():
    chosen, result = timed(lambda: mc.price(STANDARD, DAILY, "stackmc", tol=0.001), repeats=2)
    given, _ = timed(lambda: mc.price(STANDARD, DAILY, "stackmc", paths=result.paths), repeats=2)
    name = "Time of a tol run over one given the same paths"
    return Figure(name, chosen / given, at_most=1.5, detail=f"{chosen:.2f} s and {given:.2f} s")


def multilevel_gain():
    model = STANDARD.replace(scheme="milstein")
    seconds, result = timed(lambda: mc.price(model, CALL, mc.MLMC(rmse=0.005)))
    plain_seconds, plain = timed(lambda: mc.price(model, CALL, "mc", paths=2**18, steps=result.steps))
    gain = plain.stderr**2 * plain_seconds / (result.stderr**2 * seconds)
    return Figure("Efficiency of mlmc over mc on its finest grid", gain, detail=f"Milstein, {result.steps} steps")


def figures():
    return [
        to_tolerance("Daily Asian", STANDARD, DAILY, 1e-5),
        to_tolerance("Continuous Asian", STANDARD, CONTINUOUS, 1e-4),
        to_tolerance("Heston call", HESTON, CALL, 5e-3),
        to_tolerance("Heston daily Asian", HESTON, DAILY, 1e-3),
        cost_of_choosing_the_paths(),
        multilevel_gain(),
    ]
