"""How often multilevel intervals and tolerances hold, over many seeds: `python -m experiments.multilevel_coverage`."""

import sys
import warnings
from pathlib import Path

import dask
import numpy as np

import daskmc as mc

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

# The true prices are those of tests/data/references.toml.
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


def over_seeds(seeds, model, product, method, truth, **run):
    """The true errors, the standard errors and the half-widths."""

    def one(seed):
        with warnings.catch_warnings(action="ignore", category=mc.PricingWarning):
            result = mc.price(model, product, method, seed=seed, **run)
        return result.price - truth, result.stderr, result.ci_high - result.price

    with dask.config.set(scheduler="synchronous"):
        return np.array([one(seed) for seed in range(seeds)]).T


def multilevel_table(seeds):
    lines = ["| Variant | Product | Covered | Spread / stderr | RMSE / rmse |", "| --- | --- | --- | --- | --- |"]
    for variant, (model, options) in VARIANTS.items():
        for name, (product, truth, rmse) in PRODUCTS.items():
            method = mc.MLMC(rmse=rmse, initial_paths=2000, **options)
            errors, stderrs, widths = over_seeds(seeds, model, product, method, truth)
            figures = np.mean(abs(errors) <= widths), errors.std() / _rms(stderrs), _rms(errors) / rmse
            lines.append("| {} | {} | {:.1%} | {:.2f} | {:.2f} |".format(variant, name, *figures))
    return "\n".join(lines)


def tolerance_table(seeds):
    lines = ["| Case | tol | Within tol | Mean error / tol |", "| --- | --- | --- | --- |"]
    for name, (model, product, truth, tol) in TOLERANCES.items():
        errors = over_seeds(seeds, model, product, "auto", truth, tol=tol)[0]
        lines.append(f"| {name} | {tol:g} | {np.mean(abs(errors) <= tol):.1%} | {errors.mean() / tol:.2f} |")
    return "\n".join(lines)


def _rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def run(folder: Path | None = None, quick: bool = False) -> str:
    many, fewer = (2, 2) if quick else (1000, 200)
    return (
        f"### Multilevel, {many:,} seeds\n\n{multilevel_table(many)}\n\n"
        f"### `auto` to a tolerance, {fewer} seeds\n\n{tolerance_table(fewer)}\n"
    )


if __name__ == "__main__":
    print(run(quick="--quick" in sys.argv))
