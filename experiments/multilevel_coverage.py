"""How often multilevel intervals and tolerances hold, over many seeds."""

from pathlib import Path

import numpy as np

import daskmc as mc
from experiments.coverage.seeds import EXTENSION, LEAST_SHARE, Case, measure, measure_or_extend
from experiments.report import table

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


SEEDS, TOLERANCE_SEEDS = 200, 50


def multilevel_table(folder, quick):
    rows = []
    for variant, (model, options) in VARIANTS.items():
        for name, (product, truth, rmse) in PRODUCTS.items():
            case = Case(model, product, truth, method=mc.MLMC(rmse=rmse, initial_paths=2000, **options))
            found = measure_or_extend(folder, f"{variant} {name}", case, SEEDS, quick)
            error = np.sqrt(np.square(found.errors).mean()) / rmse
            rows.append(
                [variant, name, f"{found.seeds:,}", f"{found.share:.1%}", f"{found.scatter:.2f}", f"{error:.2f}"]
            )
    return table(["Variant", "Call", "Seeds", "Covered", "Scatter", "Error / rmse"], rows)


def tolerance_table(folder, seeds, slack):
    rows = []
    for name, (model, product, truth, tol) in TOLERANCES.items():
        errors = measure(folder, name, Case(model, product, truth), seeds, tol=slack * tol).errors / (slack * tol)
        rows.append([name, f"{slack * tol:g}", f"{(abs(errors) <= 1).mean():.0%}", f"{errors.mean():.2f}"])
    return table(["Job", "tol", "Within tol", "Mean error / tol"], rows)


def run(folder: Path, quick: bool = False) -> str:
    seeds, slack = (1, 10) if quick else (TOLERANCE_SEEDS, 1)
    return f"""# Coverage of multilevel runs and tolerances

`python -m experiments multilevel-coverage` writes this page. Its jobs and their true prices, which come from formulas,
quadrature and finite differences, are in `experiments/multilevel_coverage.py`.

## Multilevel Monte Carlo

Each row prices a one-year, at-the-money call under Black-Scholes by [`mlmc`](../multilevel.md#multilevel-monte-carlo),
with Euler's scheme unless it says Milstein. The `rmse` asked for is 0.05, or 0.004 for the digital. Every row takes the
seeds from 0 to {SEEDS - 1}. One that is then under {LEAST_SHARE:.0%} goes on to
{EXTENSION * SEEDS:,} seeds, and shows them all.

"Covered" is the share of runs whose 95% interval held the continuous-time price. "Scatter" is the standard deviation of
the prices over the standard error that the runs reported, and should be near 1. The last column is the true
root-mean-square error over the one asked for, and should be under 1.

{multilevel_table(folder, quick)}

## The default method with a tolerance

Each job was priced to `tol` on {seeds} seeds. "Within tol" is the share of prices that were that close to the true one.

{tolerance_table(folder, seeds, slack)}
"""
