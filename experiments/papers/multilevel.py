"""The tables and figures of Li's (2014) thesis on stratified multilevel Monte Carlo."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import daskmc as mc
from experiments.report import plot, saved_sweep, table

EULER = mc.BlackScholes(spot=100, rate=0.05, vol=0.2, scheme="euler")
CALL = mc.European(option="call", strike=100, maturity=1)
ASIAN = mc.Asian(option="call", strike=100, maturity=1, fixings="continuous")
LOOKBACK = mc.Lookback(option="put", maturity=1, fixings="continuous")
THESIS = mc.MLMC(rmse=0.1, refinement=2, initial_paths=10_000)


@dataclass(frozen=True)
class Comparison:
    """`published` has the thesis's variances of plain and of stratified MLMC, by the value of `key`."""

    number: str
    name: str
    product: object
    key: str
    published: dict[float, tuple[float, float]]


def _published(values, plain, stratified):
    return {value: (a * 1e-6, b * 1e-6) for value, a, b in zip(values, plain, stratified, strict=True)}


EPSILONS = [0.2, 0.1, 0.05, 0.025, 0.01]
COMPARISONS = [
    Comparison(number, name, product, key, _published(*columns))
    for number, name, product, key, *columns in [
        ("5.1", "European", CALL, "method.rmse", EPSILONS, [14562, 3908, 1078, 385, 72], [900, 629, 358, 103, 43]),
        (
            *("5.2", "European", CALL, "product.strike", [80, 90, 100, 110, 120, 130]),
            *([3657, 3866, 3908, 3982, 3418, 2593], [465, 617, 629, 915, 971, 822]),
        ),
        (
            *("5.3", "European", CALL, "method.initial_paths", [1000, 5000, 10_000, 15_000, 20_000, 30_000]),
            *([4779, 4321, 3708, 3982, 3693, 3426], [968, 907, 629, 915, 389, 384]),
        ),
        ("5.4", "Asian", ASIAN, "method.rmse", EPSILONS, [9743, 4281, 1238, 324, 48], [5526, 2312, 654, 166, 28]),
        # The thesis prints the variances at a strike of 105 in the other order, against its own ratio of 2.
        (
            *("5.5", "Asian", ASIAN, "product.strike", [90, 100, 105, 110, 115]),
            *([4287, 4281, 3534, 3091, 2385], [2500, 2312, 2029, 1513, 1453]),
        ),
        (
            *("5.6", "Asian", ASIAN, "method.initial_paths", [1000, 5000, 10_000, 20_000, 30_000]),
            *([5078, 4157, 4281, 3601, 3543], [2180, 1999, 2312, 2173, 2227]),
        ),
        ("5.7", "lookback", LOOKBACK, "method.rmse", EPSILONS[:4], [21895, 5675, 1491, 352], [19096, 4524, 1105, 249]),
    ]
]


def work(found):
    return (found.level_paths * found.level_cost).sum("level")


def compare(comparison, folder, values, seeds, sampler="stratified", name=""):
    """Plain and stratified runs, each as (value, seed)."""
    grid = {comparison.key: values, "run.seed": list(range(seeds))}
    return [
        saved_sweep(
            folder / f"table-{comparison.number.replace('.', '-')}-{label}", EULER, comparison.product, grid, method
        )
        for label, method in [("plain", THESIS), (name or "stratified", THESIS.replace(sampler=sampler))]
    ]


def gain(plain, stratified):
    """The ratio of variance × work, and its standard error across the seeds."""
    products = [found.stderr**2 * work(found) for found in (plain, stratified)]
    ratio = products[0].mean("seed") / products[1].mean("seed")
    spread = sum(each.var("seed") / each.mean("seed") ** 2 for each in products) / plain.sizes["seed"]
    return ratio.values, (ratio * np.sqrt(spread)).values


def comparison_section(comparison, axes, folder, seeds, quick):
    values = list(comparison.published)[: 1 if quick else None]
    plain, stratified = compare(comparison, folder, values, seeds)
    ratios, errors = gain(plain, stratified)
    published = [comparison.published[value][0] / comparison.published[value][1] for value in values]
    key = comparison.key.partition(".")[2]
    columns = [values]
    for found in (plain, stratified):
        columns.append([f"{variance:.2g}" for variance in (found.stderr**2).mean("seed").values])
        columns.append([f"{each / 1e6:.3g}" for each in work(found).mean("seed").values])
    columns.append([f"{ratio:.2f} ± {error:.2f}" for ratio, error in zip(ratios, errors, strict=True)])
    columns.append([f"{ratio:.2f}" for ratio in published])
    axes.errorbar(values, ratios, 2 * errors, fmt="o-", label="daskmc")
    axes.plot(values, published, "s--", label="thesis")
    axes.set(xlabel=key, ylabel="gain", xscale="log" if key == "rmse" else "linear", title=comparison.name)
    header = [key, "Plain variance", "Work", "Stratified variance", "Work", "Gain", "Thesis"]
    return f"## Table {comparison.number}: {comparison.name}\n\n{table(header, zip(*columns, strict=True))}"


def average_section(folder, seeds, values):
    runs = compare(COMPARISONS[3], folder, values, seeds, mc.Stratified(direction="learned"), "average")
    rows = [(value, f"{ratio:.1f} ± {error:.1f}") for value, ratio, error in zip(values, *gain(*runs), strict=True)]
    return f"## Beyond the thesis: the Asian with its average stratified\n\n{table(['rmse', 'Gain'], rows)}"


def rates_section(axes, folder, quick):
    """With figure 3.2."""
    grid = {"model.scheme": ["euler", "milstein"], "method.rmse": [0.2, 0.1] if quick else [0.04, 0.02, 0.01, 0.005]}
    found = saved_sweep(folder / "rates", EULER, CALL, grid, mc.MLMC(initial_paths=1000))
    rows = []
    for scheme in grid["model.scheme"]:
        runs = found.sel(scheme=scheme)
        finest, growth = runs.isel(rmse=-1), np.polyfit(np.log(runs.rmse), np.log(work(runs)), 1)[0]
        rows.append([scheme, f"{finest.rate_beta:.2f}", f"{growth:.2f}"])
        axes.semilogy(finest.level, finest.level_variance, "o-", label=f"correction, {scheme}")
    axes.semilogy(finest.level, finest.level_payoff_variance, "s--", label="payoff")
    axes.set(xlabel="level", ylabel="variance", title="Figure 3.2")
    header = ["Scheme", "Rate of the level variances", "Power of rmse in the work"]
    return f"## Rates on the European call\n\n{table(header, rows)}"


def draw_control(axes, folder, paths):
    grid = {"product.strike": list(range(60, 150, 10)), "method.controls": [[], ["forward"]]}
    found = saved_sweep(folder / "control", EULER.replace(scheme="exact"), CALL, grid, "mc", paths=paths)
    for label, stderr in zip(["plain", "with the spot as a control"], found.stderr.values.T, strict=True):
        axes.semilogy(found.strike, stderr**2 * paths, "o-", label=label)
    axes.set(xlabel="strike", ylabel="variance per path", title="Figure 2.3")


def draw_steps(axes, folder, paths):
    for name, product, truth in [("European", CALL, 10.450584), ("Asian", ASIAN, 5.763088)]:
        grid = {"run.steps": [1, 2, 4, 10, 50, 200]}
        found = saved_sweep(folder / f"steps-{name}", EULER, product, grid, mc.MC(sampler="sobol"), paths=paths)
        axes.semilogx(grid["run.steps"], 100 * (found.price / truth - 1), "o-", label=name)
    axes.set(xlabel="steps", ylabel="bias, %", title="Figure 3.1")


def draw_runs(prices, times, folder, seeds, values):
    for label, found in zip(["plain", "stratified"], compare(COMPARISONS[0], folder, values, seeds), strict=True):
        runs = found.sel(rmse=0.05, method="nearest")
        prices.plot(runs.seed, runs.price, ".", label=label)
        times.plot(runs.seed, work(runs) / 1e6, ".", label=label)
    prices.set(xlabel="seed", ylabel="price", title="Figure 5.1a")
    times.set(xlabel="seed", ylabel="work, millions of draws", title="Figure 5.1b")


def run(folder: Path, quick: bool = False) -> str:
    seeds, paths, epsilons = (2, 1000, EPSILONS[:1]) if quick else (30, 2**17, EPSILONS)
    sections = [
        "# Stratified multilevel Monte Carlo (Li, 2014)",
        f"Euler steps, refinement 2, {seeds} seeds, and rmse 0.1 unless it varies. The thesis's gain is a ratio of "
        "variances at nearly equal run times. Ours is of variance × work, since we spend the gain on fewer paths. "
        "Work is that of the paths in the estimate, in millions of normal draws. "
        "Each of the thesis's ratios comes from 200 runs, and so has a standard error of about 14%. "
        "We also go on to finer levels, which terminal strata do nothing for, unt"
        "il the bias is small beside the interval.",
    ]
    for name, comparisons in [
        ("european", COMPARISONS[:3]),
        ("asian", COMPARISONS[3:6]),
        ("lookback", COMPARISONS[6:]),
    ]:
        with plot(folder / f"multilevel-{name}.png", len(comparisons)) as panels:
            for comparison, axes in zip(comparisons, panels, strict=True):
                sections.append(comparison_section(comparison, axes, folder, seeds, quick))
        sections.append(f"![The gains of the tables above](multilevel-{name}.png)")
    sections.append(average_section(folder, seeds, epsilons))
    with plot(folder / "multilevel-background.png", 3) as (control, steps, variances):
        draw_control(control, folder, paths)
        draw_steps(steps, folder, paths)
        sections.append(rates_section(variances, folder, quick))
    with plot(folder / "multilevel-runs.png", 2) as (prices, times):
        draw_runs(prices, times, folder, seeds, epsilons)
    sections += ["![Figures 2.3, 3.1 and 3.2](multilevel-background.png)", "![Figure 5.1](multilevel-runs.png)"]
    return "\n\n".join(sections) + "\n"
