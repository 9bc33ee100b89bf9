"""The tables and figures of Jacquier, Malone and Oumgari, "Stacked Monte Carlo for option pricing" (2019)."""

from functools import partial
from pathlib import Path

import numpy as np

import daskmc as mc
from experiments.benchmarks.harness import timed
from experiments.report import plot, saved_sweep, table

STANDARD = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
HESTON = mc.Heston(spot=100, rate=0.0319, v0=0.010201, kappa=6.21, theta=0.019, xi=0.61, rho=-0.7, scheme="euler")
CALL = mc.European(option="call", strike=100, maturity=1)
HINGE, FULL_HINGE = mc.PiecewiseLinear(), mc.PiecewiseLinear(data="all")
STACK = mc.StackMC(training_paths="all")
HEADER = ["Price", "Half-width", "CI ratio", "Paper's price", "Paper's ratio"]


def asian(fixings):
    return mc.Asian(option="call", strike=100, maturity=1, fixings=fixings)


def stack(fit):
    return STACK.replace(fit=fit)


class Experiments:
    def __init__(self, folder: Path, quick: bool) -> None:
        self.folder, self.quick = folder, quick
        self.usual, self.daily = self.size(10**5), 12 if quick else 365

    def size(self, paths):
        return 200 + paths // 1000 if self.quick else paths

    def by_paths(self, name, model, product, paper, **run):
        counts = [self.size(paths) for paths in paper]
        found = saved_sweep(self.folder / name, model, product, {"run.paths": counts}, STACK, **run)
        return found, table(["Paths", *HEADER], rows([f"{count:,}" for count in counts], found, paper.values()))

    def by_method(self, name, product, methods, model=STANDARD, paths=None, **run):
        grid = {"method": list(methods)}
        return saved_sweep(self.folder / name, model, product, grid, paths=paths or self.usual, **run)

    def european(self):
        paper = {10**3: ("", 15.18), 10**4: ("", 14.92), 10**5: ("", 14.90), 10**6: ("", 14.96)}
        found, text = self.by_paths("european", STANDARD, CALL, paper)
        folds, shares, degrees = [2, 3, 5, 10, 20], [0.1, 0.3, 0.5, 0.7, 0.9], range(1, 4 if self.quick else 11)
        by_folds = self.by_method("folds", CALL, [STACK.replace(folds=count) for count in folds])
        by_share = self.by_method("splits", CALL, [STACK.replace(train_fraction=share) for share in shares])
        fits = [*(mc.Polynomial(degree=degree) for degree in degrees), HINGE, FULL_HINGE]
        by_fit = ci_ratio(self.by_method("fits", CALL, map(stack, fits)))
        with plot(self.folder / "stackmc-european.png", 3, 3.4) as (widths, splits, by_degree):
            half_widths = (found.ci_high - found.price).values
            widths.loglog(found.paths, half_widths * ci_ratio(found), "o-", label="plain")
            widths.loglog(found.paths, half_widths, "o-", label="StackMC")
            widths.set(xlabel="paths", ylabel="95% half-width", title="Figure 1")
            # A split prices on fewer paths than were simulated, so it is compared at the whole count.
            charged = ci_ratio(by_share) * np.sqrt(1 - np.array(shares))
            splits.plot([1 - 1 / count for count in folds], ci_ratio(by_folds), "o-", label="2 to 20 folds")
            splits.plot(shares, charged, "o-", label="one split")
            splits.set(xlabel="share of paths that trains a fit", ylabel="CI ratio", ylim=0, title="Figure 2")
            by_degree.plot(degrees, by_fit[:-2], "o-", label="polynomial")
            by_degree.axhline(by_fit[-2], color="C1", label="hinge, positive payoffs")
            by_degree.axhline(by_fit[-1], color="C2", linestyle="--", label="hinge, all payoffs")
            by_degree.set(xlabel="degree", ylabel="CI ratio", ylim=0, title="Figure 3")
        runs = (partial(mc.price, STANDARD, CALL, STACK.replace(folds=count), paths=self.usual) for count in folds)
        milliseconds = ", ".join(f"{1000 * timed(run)[0]:.0f}" for run in runs)
        return text, milliseconds

    def asians(self):
        square, quartic = mc.Polynomial(degree=2), mc.Polynomial(degree=4)
        paper = {
            2: {square: (8.1108, 7.18), quartic: (8.1112, 10.97), HINGE: (8.1117, 16.71)},
            50: {square: (5.8582, 6.87), HINGE: (5.8567, 19.88)},
            100: {square: (5.8100, 6.60), HINGE: (5.8102, 19.84)},
        }
        lines = []
        for fixings, figures in list(paper.items())[: 1 if self.quick else 3]:
            found = self.by_method(f"asian-{fixings}", asian(fixings), map(stack, figures))
            lines += rows([f"{fixings} | `{fit.label}`" for fit in figures], found, figures.values())
        return table(["Fixings", "Fit", *HEADER], lines)

    def others(self):
        antithetic, geometric = mc.MC(sampler="antithetic"), mc.MC(controls=["geometric"])
        on_call = {antithetic: (10.452, 1.41), STACK: (10.452, 14.90)}
        on_asian = {
            antithetic: (5.7803, 1.41),
            geometric: (5.7795, 21.71),
            STACK: (5.7758, 19.82),
            STACK.replace(controls=["geometric"]): (5.7796, 46.12),
            mc.StackMC(fit="ridge"): ("", ""),
            mc.Auto(): ("", ""),
        }
        lines = []
        for name, product, figures in [("European", CALL, on_call), ("Asian", asian(self.daily), on_asian)]:
            found = self.by_method(f"others-{name}", product, figures)
            labels = [each.replace(training_paths=None) if isinstance(each, mc.StackMC) else each for each in figures]
            lines += rows([f"{name} | `{each.label}`" for each in labels], found, figures.values())
        return table(["Product", "Method", *HEADER], lines)

    def heston(self):
        call = {10**4: (6.8158, 1.61), 5 * 10**4: (6.8113, 1.68), 10**5: (6.8088, 1.69)}
        average = {10**4: (3.6150, 1.62), 5 * 10**4: (3.6182, 1.71), 10**5: (3.6173, 1.72)}
        return [
            self.by_paths(name, HESTON, product, paper, steps=self.daily)[1]
            for name, product, paper in [("heston-call", CALL, call), ("heston-asian", asian(self.daily), average)]
        ]

    def scatters(self):
        panels = {
            "Figure 5a: Black-Scholes": (STANDARD, STACK),
            "Figure 5b: Heston": (HESTON, STACK),
            "Figure 5c: Heston, all payoffs": (HESTON, stack(FULL_HINGE)),
            "Figure 6: less the geometric": (STANDARD, STACK.replace(controls=["geometric"])),
        }
        with plot(self.folder / "stackmc-controls.png", 4, 2.8) as row:
            for axes, (title, (model, method)) in zip(row, panels.items(), strict=True):
                axes.plot(*fit_and_target(model, asian(self.daily), method, 2000 + self.usual // 2), ".", markersize=2)
                axes.set(xlabel="learned control", ylabel="what it is fitted to")
                axes.set_title(title, fontsize=10)


def fit_and_target(model, product, method, paths):
    """On fresh paths. No public function returns a fold's control, so this reads it from the method's plan."""
    job = mc.Job.from_tables({"model": model, "product": product, "method": method})
    problem = job.problem()
    estimand = method.plan([problem], paths, job.run.stream)[0].parts[0].estimand
    z = np.random.default_rng(0).standard_normal((problem.dim, 1000))
    *classical, (_, fit) = zip(estimand.coefficients, estimand.controls, strict=True)
    return fit(z), problem(z) - sum(weight * control(z) for weight, control in classical)


def ci_ratio(found):
    return np.sqrt(found.variance_ratio.values)


def rows(labels, found, paper):
    figures = zip(found.price.values, (found.ci_high - found.price).values, ci_ratio(found), strict=True)
    return [
        [label, f"{price:.5f}", f"{width:.2g}", f"{ratio:,.2f}" if ratio < 1000 else f"{ratio:,.0f}", *theirs]
        for label, (price, width, ratio), theirs in zip(labels, figures, paper, strict=True)
    ]


def run(folder: Path, quick: bool) -> str:
    each = Experiments(folder, quick)
    (european, fold_times), (heston_call, heston_asian) = each.european(), each.heston()
    daily = {10**4: (5.7759, 18.77), 10**5: (5.7762, 19.84), 10**6: (5.7759, 19.92)}
    each.scatters()
    return f"""# Stacked Monte Carlo

Jacquier, Malone and Oumgari (2019). The standard case has spot and strike 100, rate 5%, vol 20% and one year. Unless a
table says otherwise, a run has {each.usual:,} paths in two folds, with the hinge (`piecewise_linear`) fitted on all of
the other fold. The CI ratio is plain Monte Carlo's interval over the method's. The paper's run times are those of its
own code, and are left out; see [benchmarks](../benchmarks.md).

## European call (tables 1 and 2, figures 1 to 3)

The true price is 10.45058.

{european}

![Half-width by paths, and CI ratio by folds and by fit](stackmc-european.png)

The runs with 2, 3, 5, 10 and 20 folds took {fold_times} ms.

The paper labels these tables as degree 4, but its figures are the hinge's: by quadrature, the limits are 14.97 for the
hinge and 11.46 for degree 4.

## Asian calls (tables 3 to 6, figure 4)

The true prices are 8.11118, 5.85749, 5.81030 and, for 365 fixings, 5.77602.

{each.asians()}

With 365 fixings:

{each.by_paths("asian-daily", STANDARD, asian(each.daily), daily)[1]}

## Heston, 365 Euler steps (tables 7 and 8, figure 5)

The paper prints its parameters in mixed units. They are rate 0.0319, v0 0.010201, kappa 6.21, theta 0.019, xi 0.61 and
rho −0.7. The last row of its table 7 is labelled 1e6 paths, but its interval is that of 1e5. The true call price is
6.80611; the step bias here is well inside these intervals.

{heston_call}

The Asian:

{heston_asian}

The hinge here also sees the variance's shocks, and the paper's sees only the spot's. The `hedge` fit is the one that
suits Heston: see [learned controls](../learned-controls.md).

![Each control against what it is fitted to](stackmc-controls.png)

## Beside other methods (tables 9 to 11, figure 6)

{each.others()}

The paper's prices with the geometric control are 0.0035 too high: its formula for the control's mean is misprinted, and
is that of a continuous average, not of 365 fixings. It also fixes the control's weight at 1, where a regression does
better. The last two rows are not in the paper.
"""
