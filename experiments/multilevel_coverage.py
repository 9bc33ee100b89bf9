"""How often multilevel intervals and tolerances hold, over many seeds."""

from pathlib import Path

import numpy as np

import daskmc as mc
from experiments.report import saved_sweep, table

EULER = mc.BlackScholes(spot=100, rate=0.05, vol=0.2, scheme="euler")
MILSTEIN = EULER.replace(scheme="milstein")
HESTON = mc.Heston(spot=100, rate=0.0319, v0=0.010201, kappa=6.21, theta=0.019, xi=0.61, rho=-0.7)
MILD_HESTON = mc.Heston(spot=100, rate=0.05, dividend=0.02, v0=0.04, kappa=2, theta=0.04, xi=0.3, rho=-0.7)
CEV = mc.CEV(spot=100, rate=0.05, vol=2, beta=0.5, scheme="euler")
CALL = mc.European(option="call", strike=100, maturity=1)
DIGITAL = mc.Digital(option="call", strike=100, maturity=1)
ASIAN = mc.Asian(option="call", strike=100, maturity=1, fixings="continuous")
LOOKBACK = mc.Lookback(option="put", maturity=1, fixings="continuous")
BARRIER = mc.Barrier(
    option="call", strike=100, maturity=1, barrier=90, direction="down", knock="out", fixings="continuous"
)

# The true prices are those of tests/support/data/references.toml.
PRODUCTS = {
    "European": (CALL, 10.45058357, 0.05),
    "Asian": (ASIAN, 5.76308790, 0.05),
    "digital": (DIGITAL, 0.53232482, 0.004),
}
VARIANTS = {
    "Euler": (EULER, {}),
    "Milstein": (MILSTEIN, {}),
    "refinement 2": (EULER, {"refinement": 2}),
    "terminal strata": (EULER, {"sampler": "stratified"}),
    "learned strata": (EULER, {"sampler": mc.Stratified(direction="learned")}),
    "sobol": (EULER, {"sampler": "sobol"}),
    "fit": (EULER, {"fit": "piecewise_linear"}),
    "antithetic": (EULER, {"antithetic": True}),
}
TOLERANCES = {
    "Heston call": (HESTON, CALL, 6.80611331, 0.02),
    "Heston call, Euler": (HESTON.replace(scheme="euler"), CALL, 6.80611331, 0.05),
    "Heston continuous barrier": (MILD_HESTON, BARRIER, 7.305697, 0.08),
    "CEV call, Euler": (CEV, CALL, 10.45388533, 0.01),
    "continuous Asian": (EULER.replace(scheme="exact"), ASIAN, 5.76308790, 0.0005),
    "continuous lookback, Euler": (EULER, LOOKBACK, 14.29056771, 0.05),
}


def over_seeds(folder, name, seeds, model, product, method, **run):
    store = folder / name.lower().replace(",", "").replace(" ", "-")
    return saved_sweep(store, model, product, {"run.seed": list(range(seeds))}, method, **run)


def multilevel_table(folder, seeds):
    rows = []
    for variant, (model, options) in VARIANTS.items():
        for name, (product, truth, rmse) in PRODUCTS.items():
            method = mc.MLMC(rmse=rmse, initial_paths=2000, **options)
            found = over_seeds(folder, f"{variant} {name}", seeds, model, product, method)
            covered = ((found.ci_low <= truth) & (truth <= found.ci_high)).mean()
            spread, error = found.price.std() / _rms(found.stderr), _rms(found.price - truth) / rmse
            rows.append([variant, name, f"{covered:.1%}", f"{spread:.2f}", f"{error:.2f}"])
    return table(["Variant", "Product", "Covered", "Spread / stderr", "RMSE / rmse"], rows)


def tolerance_table(folder, seeds, slack):
    rows = []
    for name, (model, product, truth, tol) in TOLERANCES.items():
        errors = (over_seeds(folder, name, seeds, model, product, "auto", tol=slack * tol).price - truth) / (
            slack * tol
        )
        rows.append([name, f"{slack * tol:g}", f"{(abs(errors) <= 1).mean():.1%}", f"{errors.mean():.2f}"])
    return table(["Case", "tol", "Within tol", "Mean error / tol"], rows)


def _rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def run(folder: Path, quick: bool = False) -> str:
    many, fewer, slack = (2, 1, 10) if quick else (1000, 200, 1)
    return (
        "# Coverage of multilevel runs and tolerances\n\n"
        f"## Multilevel Monte Carlo, over {many:,} seeds\n\n{multilevel_table(folder, many)}\n\n"
        f"## True errors of `auto` with a tolerance, over {fewer} seeds\n\n{tolerance_table(folder, fewer, slack)}\n"
    )
