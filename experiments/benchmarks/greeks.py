"""What Greeks cost beside a price, in time and in memory, and how soon they are accurate beside DAL's adjoints."""

import math
from functools import partial

import numpy as np

import daskmc as mc
from experiments import sheets
from experiments.benchmarks.harness import Figure, peak_megabytes, timed
from experiments.benchmarks.sheet_peers import dal_job

ASIAN = mc.Asian(option="call", strike=100, maturity=1, fixings=365)
MONTHLY_ASIAN = ASIAN.replace(fixings=12)
FIVE = {"names": ["delta", "vega", "rho", "theta"], "parameters": ["dividend"]}
BUCKETS = {"names": ["delta", "rho", "theta"], "parameters": ["vol"], "buckets": True}


def surface(horizon):
    """Local vol on a grid of 2,000 vols."""
    times, spots = np.linspace(0, horizon, 40), np.linspace(50, 170, 50)
    logs = np.log(spots / 100)
    values = 0.2 + 0.1 * np.outer(np.exp(-times), logs**2 - logs)
    return mc.LocalVol(spot=100, rate=0.03, vol={"times": times, "spots": spots, "values": values})


def figures(paths: int = 10**6) -> list[Figure]:
    heston = mc.Heston(spot=100, rate=0.03, v0=0.04, kappa=2, theta=0.05, xi=0.4, rho=-0.7)
    jobs = {
        "the daily Asian": (sheets.ONE, ASIAN, FIVE),
        "the three-asset phoenix": (sheets.LOGNORMAL, sheets.PHOENIX, FIVE),
        "a monthly Asian under Heston": (heston, MONTHLY_ASIAN, FIVE),
        "a monthly Asian on a local-vol grid": (surface(1), MONTHLY_ASIAN, BUCKETS),
        "a phoenix on a local-vol grid": (surface(3), sheets.JUMPING["phoenix on one asset"][1], BUCKETS),
    }
    return [
        *(_cost(name, *job, "auto", paths // 2) for name, job in jobs.items()),
        *(_cost(name, *jobs[name], "mc", paths // 2) for name in list(jobs)[::3]),
        _cost("the daily Asian, gamma among them", sheets.ONE, ASIAN, {}, "auto", paths // 2),
        *_against_dal(paths),
        _memory(paths),
        _risk_memory(paths),
    ]


def _cost(name, model, product, table, method, paths) -> Figure:
    mc.greeks(model, product, method, paths=2**12, **table)
    price_seconds, _ = timed(partial(mc.price, model, product, method, paths=paths, seed=1), repeats=2)
    seconds, greeks = timed(partial(mc.greeks, model, product, method, paths=paths, seed=1, **table), repeats=1)
    count = sum(np.size(greek.value) for greek in greeks.values())
    detail = f"{seconds:.2f} s against {price_seconds:.2f} s"
    name = f"{count:,} Greeks of {name}, over its price, {method}"
    return Figure(name, seconds / price_seconds, detail=detail)


def _phoenix_greeks(paths, seed):
    found = mc.greeks(sheets.LOGNORMAL, sheets.PHOENIX, names=["delta", "vega"], paths=paths, seed=seed)
    return np.append(found.delta.value, found.vega.value)


def _dal_greeks(width, paths):
    """Its vols are scaled, as its periods are a day long. `width` is that over which it blurs a comparison."""
    import dal

    settings = dal.MonteCarloSettings_(use_bb=True, compiled=True, enable_aad=True, smooth=width)
    found = dal.MonteCarlo_ValueWithSettings(*dal_job("phoenix"), paths, simulation=settings)
    scales = {"spot": 1.0, "vol": math.sqrt(365 * sheets.QUARTERS[0])}
    return np.array([scale * found[f"d_{key}:EQ[{asset}]"] for key, scale in scales.items() for asset in "ABC"])


def _against_dal(paths, errors=(0.01, 0.002), runs=8):
    """An error is the root mean square of the shares by which three deltas and three vegas miss a long run's.

    DAL gets the width that suits each target. Its bias goes as the width's square and its variance as one over the
    width, so the bias should take a fifth of the squared error. Its variance is taken to fall as one over the paths.
    """
    truth = _phoenix_greeks(8 * paths, runs)
    curvature = (_dal_greeks(0.2, paths) / truth - 1) / 0.2**2
    for error in errors:
        size, found = 2**13, math.inf
        while found > 1.3 * error and size < 2 * paths:
            size *= 2
            seconds, greeks = timed(lambda: [_phoenix_greeks(size, seed) for seed in range(runs)], 1)  # noqa: B023
            found = math.sqrt(np.mean((greeks / truth - 1) ** 2))
        ours = seconds / runs * max(found / error, 1) ** 2
        width = math.sqrt(error / math.sqrt(5 * np.mean(curvature**2)))
        sizes = np.linspace(paths / 16, paths / 4, runs).astype(int).tolist()
        seconds, greeks = timed(lambda: [_dal_greeks(width, each) for each in sizes], 1)  # noqa: B023
        theirs = seconds / runs * np.mean((greeks / truth - 1 - curvature * width**2) ** 2) / (0.8 * error**2)
        detail = f"{ours:.2g} s, on {size:,} paths; {theirs:.2g} s, with a width of {width:.2g}"
        name = f"Deltas and vegas of the phoenix to a true error of {100 * error:g}%, against DAL's adjoints"
        yield Figure(name, theirs / ours, detail=detail)


def _memory(paths: int) -> Figure:
    job = f"mc.Model.build({surface(1).to_dict()}), mc.{MONTHLY_ASIAN!r}, paths={paths}"
    price, greeks = peak_megabytes(f"mc.price({job})"), peak_megabytes(f"mc.greeks({job}, **{BUCKETS})")
    detail = f"{greeks:.0f} MB against {price:.0f} MB"
    return Figure("Peak memory of 2,003 Greeks over the price's", greeks / price, detail=detail)


def _risk_memory(paths: int) -> Figure:
    call = "mc.European(option='call', strike=100, maturity=1)"
    risks = (f"mc.risk(mc.{sheets.ONE!r}, {call}, paths={count})" for count in (paths, 20 * paths))
    few, many = map(peak_megabytes, risks)
    detail = f"{many:.0f} MB for {20 * paths:,} paths against {few:.0f} MB for {paths:,}"
    return Figure("Peak memory of a risk run with 20 times the paths", many / few, detail=detail)
