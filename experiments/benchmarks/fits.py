"""What each learned control gains by itself, and what the hedge costs."""

import math

import daskmc as mc
from experiments.benchmarks.harness import Figure, timed
from experiments.papers.neural import FITS, MODELS, PAPER, PRODUCTS

STANDARD = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
HESTON = mc.Heston(spot=100, rate=0.0319, v0=0.010201, kappa=6.21, theta=0.019, xi=0.61, rho=-0.7)
CALL = mc.European(option="call", strike=100, maturity=1)
ASIAN = mc.Asian(option="call", strike=100, maturity=1, fixings=365)
HEDGED = mc.StackMC(fit="hedge")


def figures(paths: int = 2**18) -> list[Figure]:
    return [
        _ci_ratio("ridge, daily Asian", STANDARD, ASIAN, mc.StackMC(fit="ridge"), paths),
        _ci_ratio(
            "hinge on the geometric control, daily Asian", STANDARD, ASIAN, mc.StackMC(controls="geometric"), paths
        ),
        _ci_ratio("hedge, Heston European", HESTON, CALL, HEDGED, paths),
        _ci_ratio("hedge, Heston Asian", HESTON, ASIAN, HEDGED, paths),
        _hedges_cost(4 * paths),
        *_networks(paths),
    ]


def _ci_ratio(name, model, product, method, paths) -> Figure:
    result = mc.price(model, product, method, paths=paths)
    return Figure(f"Plain interval over that of {name}", math.sqrt(result.variance_ratio))


def _hedges_cost(paths: int) -> Figure:
    plain, hedged = (timed(lambda m=method: mc.price(HESTON, CALL, m, paths=paths), 2)[0] for method in ("mc", HEDGED))
    detail = f"{hedged:.2f} s and {plain:.2f} s, training included"
    return Figure("Time of the hedged Heston European over the plain one", hedged / plain, detail=detail)


def _networks(paths: int):
    model = MODELS["Black-Scholes"]
    for (name, product), (_, *published) in zip(PRODUCTS.items(), PAPER["Black-Scholes"], strict=True):
        for fit, (ratio, _) in zip(FITS, published, strict=True):
            result = mc.price(model, product, mc.StackMC(fit=mc.learn(model, product, fit)), paths=paths)
            yield Figure(
                f"Variance ratio of {fit.type}, ten-asset {name}",
                result.variance_ratio,
                detail=f"the paper has {ratio}",
            )
