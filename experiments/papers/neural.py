"""The tables and figures of El Filali Ech-Chafiq, Lelong and Reghai's paper on neural control variates (2021)."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import daskmc as mc
from experiments.benchmarks.harness import timed
from experiments.report import plot, saved_sweep, table

MARKET = {"spot": [100] * 10, "rate": 0.05, "correlation": 0.75}
MODELS = {
    "Black-Scholes": mc.BlackScholes(**MARKET, vol=0.4),
    "Local vol": mc.LocalVol(**MARKET, vol="parametric", scheme="euler"),
    "Heston": mc.Heston(**MARKET, v0=0.04, kappa=2, theta=0.04, xi=0.01, rho=-0.2, scheme="euler"),
}
TERMS = {"option": "call", "strike": 100, "maturity": 1}
PRODUCTS = {
    "basket": mc.European(**TERMS, underlying="basket"),
    "Asian": mc.Asian(**TERMS, underlying="basket", fixings=10),
    "digital": mc.Digital(**TERMS, underlying="basket", cash=100),
    "worst-of": mc.European(**TERMS | {"option": "put"}, underlying="worst_of"),
}
FITS = [mc.Projection(), mc.ProjectionNet(), mc.ReluNet()]
# For each product in turn: the paper's plain price, and each fit's (variance ratio, cost).
PAPER = {
    "Black-Scholes": [
        (15.95, (336.12, 24.23), (266.93, 14.32), (673.90, 13.82)),
        (9.75, (166.79, 10.22), (379.32, 3.34), (119.54, 4.82)),
        (46.00, (15.28, 19.34), (35.98, 14.97), (16.07, 12.98)),
        (26.48, (4.08, 23.76), (11.44, 14.23), (21.74, 9.75)),
    ],
    "Local vol": [
        (7.91, (36.58, 8.83), (48.59, 1.21), (8.29, 1.85)),
        (4.33, (76.48, 3.02), (78.95, 1.24), (9.77, 1.75)),
        (60.41, (2.81, 4.89), (3.33, 1.50), (2.06, 2.62)),
        (8.56, (2.68, 4.71), (8.18, 1.21), (5.59, 1.85)),
    ],
    "Heston": [
        (9.69, (20.91, 13.85), (31.03, 1.28), (4.02, 2.37)),
        (5.76, (32.83, 13.54), (502.49, 1.27), (4.40, 2.27)),
        (56.92, (1.00, 11.70), (1.63, 1.36), (1.73, 4.20)),
        (12.40, (2.54, 13.82), (5.44, 1.35), (3.98, 2.73)),
    ],
}
STANDARD = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
ASIAN = mc.Asian(**TERMS, fixings=20)
AUTOCALL = mc.Autocall(
    maturity=3, fixings=3, coupon=[20, 25, 30], recall_barrier=100, strike=80, put_barrier=40, underlying="basket"
)
LABELS = ["plain", "kept directions", "auto"]


class Experiments:
    def __init__(self, folder: Path, quick: bool) -> None:
        self.folder, self.quick = folder, quick
        self.paths, self.profile_paths = (1024, 512) if quick else (2**16, 2**14)

    def sized(self, fit):
        return fit.replace(iterations=2 if self.quick else 120)

    def points(self, low, high):
        return np.linspace(low, high, 2 if self.quick else 10)

    def tables(self):
        methods = ["mc", *(mc.StackMC(fit=self.sized(fit)) for fit in FITS), "auto"]
        prices, ratios, speeds = [], [], []
        for model_name, model in list(MODELS.items())[: 2 if self.quick else None]:
            steps = None if model.exact else 4 if self.quick else 100
            cases = list(zip(PRODUCTS.items(), PAPER[model_name], strict=True))
            for (name, product), (price, *published) in cases[: 1 if self.quick else None]:
                store, row = self.folder / f"{model_name}-{name}".replace(" ", "-").lower(), [f"{model_name} {name}"]
                found = saved_sweep(store, model, product, {"method": methods}, paths=self.paths, steps=steps)
                ratio = found.variance_ratio.values[1:]
                cost = self.costs(model, product, methods, steps)
                prices.append([*row, price, *map(interval, found.price.values, found.ci_high.values)])
                ratios.append(row + beside(ratio, [each for each, _ in published]))
                speeds.append(row + beside(ratio / cost, [each / its_cost for each, its_cost in published]))
        names = [f"`{fit.type}`" for fit in FITS] + ["`auto`"]
        return (
            table(["Case", "Paper's plain", "Plain", *names], prices),
            *(table(["Case", *names], rows) for rows in (ratios, speeds)),
        )

    def costs(self, model, product, methods, steps):
        """Each method's time for a path, over the first's. A store holds no timings, so they are priced again."""
        runs = [timed(partial(mc.price, model, product, each, paths=self.paths, steps=steps), 1) for each in methods]
        seconds = np.array([spent / result.paths for spent, result in runs])
        return seconds[1:] / seconds[0]

    def kept(self, model, product, dimensions):
        fit = self.sized(mc.Projection(dimensions=dimensions))
        return mc.learn(model, product, fit, paths=512 if self.quick else None)

    def profile(self, name, learned, key, values):
        """Of plain Monte Carlo, the kept directions as a control, and auto."""
        grid = {"method": ["mc", mc.StackMC(fit=learned), "auto"], key: values}
        return saved_sweep(self.folder / name, learned.model, learned.product, grid, paths=self.profile_paths)

    def asian(self):
        learned, rows = self.kept(STANDARD, ASIAN, 1), []
        ranges = {"model.spot": (60, 150), "product.strike": (60, 150), "product.maturity": (0.2, 5)}
        with plot(self.folder / "neural-asian.png", 4, 3.2) as panels:
            for number, (axes, (key, ends)) in enumerate(zip(panels, ranges.items(), strict=False), start=3):
                name, values = key.partition(".")[2], self.points(*ends)
                found = self.profile(f"asian-{name}", learned, key, values)
                jobs = (job_of(learned).with_values({key: value}) for value in values)
                raw = np.array([raw_price(job.model, job.product, learned) for job in jobs])
                draw_prices(axes, values, found, name, f"Figure {number}")
                axes.plot(values, raw, "k--", linewidth=1, label="projection alone")
                rows.append([name, *summary(found, values), f"{abs(raw - found.price.values[2]).max():.3f}"])
            draw_errors(panels[3], values, found, name, "Figure 6")
        return table(["Asian, by", "Range", "Kept directions", "`auto`", "Largest error of the projection alone"], rows)

    def autocall(self):
        learned, rows = self.kept(MODELS["Black-Scholes"], AUTOCALL, 3), []
        ranges = {"recall_barrier": (80, 130), "spot": (70, 130), "strike": (50, 110), "put_barrier": (20, 80)}
        ranges = dict(list(ranges.items())[: 1 if self.quick else None])
        with (
            plot(self.folder / "neural-autocall.png", len(ranges), 3.2) as prices,
            plot(self.folder / "neural-autocall-errors.png", len(ranges), 3.2) as errors,
        ):
            for letter, (name, ends), *axes in zip("abcd", ranges.items(), prices, errors, strict=False):
                values = self.points(*ends)
                swept = (
                    ("model.spot", [[each] * 10 for each in values]) if name == "spot" else (f"product.{name}", values)
                )
                found = self.profile(f"autocall-{name}", learned, *swept)
                draw_prices(axes[0], values, found, name, f"Figure 7{letter}")
                draw_errors(axes[1], values, found, name, f"Figure 7{letter}")
                rows.append([f"`{name}`", *summary(found, values)])
        return table(["Autocall, by", "Range", "Kept directions", "`auto`"], rows)

    def greeks(self):
        model, basket, spots = MODELS["Black-Scholes"], PRODUCTS["basket"], self.points(60, 150)
        learned, names = self.kept(model, basket, 1), ["delta", "vega"]
        found = np.zeros((len(spots), 3, 2, 2))
        for spot, out in zip(spots, found, strict=True):
            moved = model.replace(spot=[spot] * 10)
            for row, method in [(0, "mc"), (2, "auto")]:
                greeks = mc.greeks(moved, basket, method, names=names, paths=self.profile_paths)
                out[row] = [(greeks[name].value[0], greeks[name].stderr[0]) for name in names]
            for column, (key, bump) in enumerate([("spot", 2.0), ("vol", 0.02)]):
                up, down = (raw_price(moved.shifted(key, side * bump, 0), basket, learned) for side in (1, -1))
                out[1, column] = (up - down) / (2 * bump), np.nan
        labels = ["plain", "projection alone", "auto"]
        profiles = xr.Dataset(
            {"value": (dims := ("spot", "source", "greek"), found[..., 0]), "stderr": (dims, found[..., 1])},
            {"spot": spots, "source": labels, "greek": names},
        )
        profiles.to_zarr(self.folder / "greeks.zarr", mode="w", zarr_format=2)
        with plot(self.folder / "neural-greeks.png", 2) as panels:
            for axes, name, letter in zip(panels, names, "ab", strict=True):
                for label, style in zip(labels, ["o", "k--", "-"], strict=True):
                    axes.plot(spots, profiles.value.sel(source=label, greek=name), style, label=label)
                axes.set(xlabel="spot of every asset", ylabel=f"{name} of the first", title=f"Figure 8{letter}")
        gaps = abs(profiles.value - profiles.value.sel(source="auto")).max("spot")
        rows = [
            [name, *(f"{float(each):.2g}" for each in (*gaps.sel(greek=name)[:2], profiles.stderr[:, 2, at].max()))]
            for at, name in enumerate(names)
        ]
        return table(["Largest", "Plain less `auto`", "Projection alone less `auto`", "Standard error of `auto`"], rows)


def job_of(learned):
    return mc.load_job({"model": learned.model, "product": learned.product})


def raw_price(model, product, learned):
    """The mean of the payoff on the kept directions, with no simulation to correct it."""
    return mc.learn(model, product, mc.Projection(directions=learned)).mean


def interval(price, high):
    return f"{price:.4f} ± {high - price:.2g}"


def figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def beside(ours, published):
    """Auto's is set beside the paper's best."""
    return [f"{figure(one)} ({figure(other)})" for one, other in zip(ours, [*published, max(published)], strict=True)]


def summary(found, values):
    ratios = found.variance_ratio.values[1:]
    return [f"{values[0]:g} to {values[-1]:g}", *(f"{figure(each.min())} to {figure(each.max())}" for each in ratios)]


def draw_prices(axes, values, found, name, title):
    for label, style, prices in zip(LABELS, ["o", "+", "-"], found.price.values, strict=True):
        axes.plot(values, prices, style, label=label)
    axes.set(xlabel=name.replace("_", " "), ylabel="price", title=title)


def draw_errors(axes, values, found, name, title):
    for label, errors in zip(LABELS, found.stderr.values, strict=True):
        axes.semilogy(values, errors, "o-", label=label)
    axes.set(xlabel=name.replace("_", " "), ylabel="standard error", title=title)


def run(folder: Path, quick: bool) -> str:
    with warnings.catch_warnings(action="ignore", category=mc.PricingWarning):
        return page(Experiments(folder, quick))


def page(experiments: Experiments) -> str:
    prices, ratios, speeds = experiments.tables()
    return f"""# Neural control variates

The results of El Filali Ech-Chafiq, Lelong and Reghai (2021), from `python -m experiments neural`.

## Ten assets (tables 1 to 6)

{experiments.paths:,} paths, 100 Euler steps under local vol and Heston, and at most 120 training steps. The paper gives
no rate; 5% reproduces its Black-Scholes prices. Its local-vol formula, as printed, does not give its prices, so those
rows are a guide only.

Prices, with 95% intervals:

{prices}

Variance ratios, with the paper's in brackets; beside `auto` is the paper's best:

{ratios}

These runs are short: a fold trains on half of the paths, and a quadrature's error counts against the ratio.
[Benchmarks](../benchmarks.md#learned-controls) has the Black-Scholes row at the default training.

Speed-ups, the variance ratio over the time a path takes beside plain Monte Carlo's, training included. Where a path is
cheap, training is nearly all the time, so these grow with the path count:

{speeds}

## One set of directions for many jobs (figures 3 to 7)

`projection` learns its directions once, at the paper's parameters, and they are kept as each parameter moves. The
tables have the range of the variance ratio, at {experiments.profile_paths:,} paths. The paper has plots alone, and
names no model for its autocall: here it is the ten-asset Black-Scholes one.

{experiments.asian()}

![The Asian's price and error](neural-asian.png)

{experiments.autocall()}

![The autocall's price](neural-autocall.png)
![The autocall's error](neural-autocall-errors.png)

## The basket's Greeks (figure 8)

The projection's are central differences of its mean alone, as in the paper: smooth, but biased by what it drops. The
others are from `daskmc.greeks`.

{experiments.greeks()}

![Delta and vega](neural-greeks.png)
"""
