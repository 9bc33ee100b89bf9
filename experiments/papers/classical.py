"""The textbook examples of the classical techniques."""

import math
from pathlib import Path

import numpy as np
from scipy.stats import norm

import daskmc as mc
from experiments.report import plot, saved_sweep, table

STANDARD = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
CALL = mc.European(option="call", strike=100, maturity=1)
ASIAN = mc.Asian(option="call", strike=100, maturity=1, fixings=12)
BETWEEN_STRIKES = norm.cdf((np.log([1, 1.05]) - 0.03) / 0.2).tolist()
EXAMPLES = [
    ("forward", mc.Forward(strike=100, maturity=1), mc.MC(sampler="antithetic"), "antithetic"),
    ("straddle", mc.Straddle(strike=100, maturity=1), mc.MC(sampler="antithetic"), "antithetic"),
    ("call", CALL, mc.MC(sampler="moment_matching"), "moment matching"),
    ("call", CALL, mc.MC(controls=["forward", "forward"]), "the forward as a control, twice over"),
    ("Asian", ASIAN, mc.MC(controls=["forward", "vanilla", "geometric"]), "three kinds of control"),
    ("Asian", ASIAN, mc.MC(controls=["forward", "vanilla", "geometric"], weighted=True), "weighted Monte Carlo"),
    (
        "call spread, 100 to 105",
        mc.CallSpread(low_strike=100, high_strike=105, maturity=1),
        mc.MC(sampler=mc.Stratified(strata=BETWEEN_STRIKES, allocation=[1, 98, 1])),
        "three strata, with 98% of paths between the strikes",
    ),
    (
        "digital put at 50",
        mc.Digital(option="put", strike=50, maturity=1),
        mc.MC(sampler="importance"),
        "importance sampling",
    ),
    ("Asian", ASIAN, mc.MC(sampler="sobol"), "Sobol"),
]
ASIAN_PRICE = 6.156040766


def variance_reduction(folder, paths):
    rows = []
    for index, (name, product, method, technique) in enumerate(EXAMPLES):
        found = saved_sweep(folder / f"example-{index}", STANDARD, product, {"run.paths": [paths]}, method).squeeze()
        truth = ASIAN_PRICE if product is ASIAN else mc.closed_forms.price(STANDARD, product)
        figures = f"{found.price:.6g} ± {found.stderr:.2g}", f"{truth:.6g}", f"{found.variance_ratio:,.1f}"
        rows.append([name, technique, *figures])
    return table(["Product", "Technique", "Price ± stderr", "True price", "Variance ratio"], rows)


def seasonal_forward(time):
    return 100 * (1 + 0.6 * np.sin(np.pi * time / 2))


def draw_forward_curve(axes, folder, paths):
    model = mc.MeanReverting(
        spot=100, rate=0.05, forward_curve=seasonal_forward, vol=[0.4, 0.1], speed=[2, 0], correlation=0.3
    )
    grid = {"product.maturity": {"start": 0.25, "stop": 4, "step": 0.25}}
    found = saved_sweep(folder / "forwards", model, mc.Forward(maturity=1), grid, "mc", paths=paths // 100 + 100)
    growth, times = np.exp(0.05 * found.maturity), np.linspace(0, 4, 100)
    axes.plot(times, seasonal_forward(times), label="forward curve")
    axes.errorbar(found.maturity, growth * found.price, 2 * growth * found.stderr, fmt=".", label="mean spot, ± 2 s.e.")
    axes.set(xlabel="years", ylabel="price", title="Two exact factors on a curve")


def draw_convergence(axes, folder, paths):
    samplers = ["pseudo", "antithetic", "stratified", "sobol"]
    grid = {"method.sampler": samplers, "run.paths": [paths // 4**power for power in (3, 2, 1, 0)]}
    found = saved_sweep(folder / "convergence", STANDARD, ASIAN, grid, "mc")
    for sampler in samplers:
        axes.loglog(found.paths, found.stderr.sel(sampler=sampler), "o-", label=sampler)
    axes.set(xlabel="paths", ylabel="standard error", title="A 12-fixing Asian")


def draw_bumps(axes, paths):
    """Central differences of a digital: a small bump is noisy, and a large one is biased."""
    digital, bumps = mc.Digital(option="call", strike=100, maturity=1), np.geomspace(0.01, 30, 8)
    truth = math.exp(-0.05) * norm.pdf(0.15) / 20
    for label, offset in [("common random numbers", 0), ("independent", 1000)]:
        errors = [
            [
                mc.price(STANDARD.replace(spot=100 + bump), digital, "mc", paths=paths, seed=seed).price
                - mc.price(STANDARD.replace(spot=100 - bump), digital, "mc", paths=paths, seed=seed + offset).price
                for bump in bumps
            ]
            for seed in range(2 + paths // 2**12)
        ]
        axes.loglog(bumps, np.sqrt(np.square(errors / (2 * bumps) - truth).mean(axis=0)) / truth, "o-", label=label)
    axes.set(xlabel="bump of the spot", ylabel="relative error of delta", title="A digital's delta")


def early_exercise(folder, paths):
    model = mc.BlackScholes(spot=36, rate=0.06, vol=0.2)
    put = mc.American(option="put", strike=40, maturity=1, exercises=50)
    found = saved_sweep(folder / "bermudan", model, put, {"method": ["mc", "auto"]}, paths=paths)
    return [
        f"{price:.5f} ± {stderr:.2g}" for price, stderr in zip(found.price.values, found.stderr.values, strict=True)
    ]


def run(folder: Path, quick: bool) -> str:
    paths = 2**11 if quick else 2**20
    with plot(folder / "classical.png", 3, 3.5) as (curve, convergence, bumps):
        draw_forward_curve(curve, folder, paths)
        draw_convergence(convergence, folder, paths)
        draw_bumps(bumps, paths // 8)
    plain, controlled = early_exercise(folder, paths)
    return f"""# Classical techniques

Black-Scholes with spot 100, rate 5%, vol 20% and one year, at {paths:,} paths. The Asian has 12 fixings.

{variance_reduction(folder, paths)}

Antithetic paths hurt the straddle, whose payoff is nearly even in the normals. The shift for the digital is searched
for; a shift picked by hand, in Cannizzo's lecture notes, saves a factor of about 50.

![A repriced forward curve, convergence by sampler, and the error of a finite difference](classical.png)

Longstaff and Schwartz's put (spot 36, strike 40, rate 6%, 50 dates) is worth 4.47781. A policy that is frozen, and
priced on fresh paths, gives {plain} by `mc` and {controlled} by `auto`. Value at risk and exposure
profiles are in [Greeks](../greeks.md).
"""
