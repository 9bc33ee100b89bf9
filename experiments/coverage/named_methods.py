"""How often each named method's 95% interval holds the true price."""

from pathlib import Path

import daskmc as mc
from experiments.coverage.seeds import Case, measure
from experiments.report import table

STANDARD = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
TERMS = {"option": "call", "strike": 100, "maturity": 1}
# The true prices are those of tests/support/data/references.toml.
PRODUCTS = {
    "European": (mc.European(**TERMS), 10.450583572186),
    "Asian": (mc.Asian(**TERMS, fixings=12), 6.156040766431),
    "digital": (mc.Digital(**TERMS), 0.532324815454),
}
SAMPLERS = [
    "pseudo",
    "antithetic",
    "moment_matching",
    "stratified",
    mc.Stratified(direction="learned", allocation="optimal"),
    "importance",
    "sobol",
    mc.Sobol(ordering="bridge"),
]
FITS = [
    "polynomial",
    "piecewise_linear",
    mc.PiecewiseLinear(data="all"),
    "piecewise_polynomial",
    "ridge",
    "hedge",
]
NETWORKS = [mc.StackMC(fit=fit(iterations=20)) for fit in (mc.ReluNet, mc.ProjectionNet, mc.Projection)]
METHODS = [
    *(mc.MC(sampler=sampler) for sampler in SAMPLERS),
    *(mc.MC(controls=[control]) for control in ("forward", "vanilla", "geometric")),
    mc.MC(controls=["forward", "vanilla"], weighted=True),
    *(mc.StackMC(fit=fit) for fit in FITS),
    mc.StackMC(sampler="sobol", fit="ridge"),
    mc.StackMC(sampler="antithetic", controls=["geometric"]),
    mc.Auto(),
]
PATHS, SEEDS, NETWORK_SEEDS = 2**13, 1000, 300
REGRESSOR_PATHS = 2**11
REGRESSORS = {
    "Ten nearest neighbours": {"type": "sklearn.neighbors:KNeighborsRegressor", "n_neighbors": 10},
    "Twenty boosted trees": {"type": "sklearn.ensemble:GradientBoostingRegressor", "n_estimators": 20},
}


def methods_table(folder: Path, quick: bool) -> str:
    methods = [(each, SEEDS) for each in METHODS] + [(each, NETWORK_SEEDS) for each in NETWORKS]
    rows = []
    for method, seeds in [(METHODS[0], 8)] if quick else methods:
        cells = []
        for name, (product, truth) in PRODUCTS.items():
            found = measure(folder, f"{name} {method.label}", Case(STANDARD, product, truth, PATHS, method), seeds)
            is_a_bound = all("no variance was left" in text for text in found.warnings)
            is_off = abs(found.scatter - 1) > 3 / (2 * seeds) ** 0.5 and not is_a_bound
            text = f"{found.share:.1%}, " + ("a bound" if is_a_bound else f"{found.scatter:.2f}")
            cells.append(f"**{text}**" if is_off or found.is_too_low(len(methods) * len(PRODUCTS)) else text)
        rows.append([f"`{method.label}`", f"{seeds:,}", *cells])
    return table(["Method", "Seeds", *PRODUCTS], rows)


def run(folder: Path, quick: bool) -> str:
    return f"""# Coverage of named methods

The jobs are at-the-money one-year calls under Black-Scholes, on {PATHS:,} paths. Each cell has the share of seeds whose
95% interval held the true price, and then the standard deviation of the prices over the reported standard error. A cell
is bold if its share is too low for chance (at 1%, over all the cells together), or if that ratio is more than three
standard errors from 1. Where a control equals the payoff, the error bar is a bound, and the result says so.

{methods_table(folder, quick)}
"""


def regressor_cases() -> dict[str, Case]:
    return {
        f"{fit_name}, {name} call": Case(STANDARD, *PRODUCTS[name], REGRESSOR_PATHS, mc.StackMC(fit=fit))
        for fit_name, fit in REGRESSORS.items()
        for name in ("European", "Asian")
    }
