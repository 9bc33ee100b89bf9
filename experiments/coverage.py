"""How often each method's 95% interval holds the true price, and how well its standard error fits the real spread."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

import daskmc as mc
from experiments.report import saved_sweep, table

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
PATHS = 2**13


@dataclass(frozen=True)
class Coverage:
    errors: np.ndarray
    stderrs: np.ndarray
    half_widths: np.ndarray
    # A control that is the payoff itself leaves no variance, and the result says that its error bar is a bound.
    is_a_bound: bool = False

    @property
    def covered(self) -> int:
        return int((abs(self.errors) <= self.half_widths).sum())

    @property
    def spread_ratio(self) -> float:
        """The root-mean-square standard error over the root-mean-square true error."""
        return float(np.sqrt(np.square(self.stderrs).sum() / (np.square(self.errors).sum() or 1e-300)))

    def is_too_low(self, cases: int) -> bool:
        """At a 1% level over all the cases together."""
        return bool(stats.binom.cdf(self.covered, len(self.errors), 0.95) < 0.01 / cases)


def measure(folder: Path, name: str, method: mc.MC, seeds: int) -> Coverage:
    product, truth = PRODUCTS[name]
    store = folder / f"{name}-{[*METHODS, *NETWORKS].index(method)}"
    found = saved_sweep(store, STANDARD, product, {"run.seed": range(seeds)}, method, paths=PATHS)
    is_a_bound = all("no variance was left" in text for text in found.warnings.values)
    return Coverage(found.price.values - truth, found.stderr.values, (found.ci_high - found.price).values, is_a_bound)


def run(folder: Path, quick: bool) -> str:
    methods = [(METHODS[0], 8)] if quick else [(each, 1000) for each in METHODS] + [(each, 300) for each in NETWORKS]
    rows, failures = [], 0
    for method, seeds in methods:
        cells = []
        for name in PRODUCTS:
            found = measure(folder, name, method, seeds)
            is_off = abs(found.spread_ratio - 1) > 0.15 and not found.is_a_bound
            fails = is_off or found.is_too_low(len(methods) * len(PRODUCTS))
            text = f"{found.covered / seeds:.1%}, " + ("a bound" if found.is_a_bound else f"{found.spread_ratio:.2f}")
            cells.append(f"**{text}**" if fails else text)
            failures += fails
        rows.append([f"`{method.label}`", f"{seeds:,}", *cells])
    return f"""# Coverage

The standard Black-Scholes call, 12-fixing Asian and digital, at {PATHS:,} paths. Each cell has the share of seeds whose
95% interval held the true price, then the reported standard error over the real one. A cell is bold if the share is
significantly under 95% (at 1%, over all cells together) or the ratio is off by more than 15% ({failures} of them).
Where a control equals the payoff, the error bar is a bound, and the result says so.

{table(["Method", "Seeds", *PRODUCTS], rows)}
"""
