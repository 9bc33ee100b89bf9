"""The time that a three-asset phoenix on fitted local vol takes to a true error of 0.02, against DAL."""

import math

import numpy as np
import pandas as pd

import daskmc as mc
from experiments.benchmarks.harness import Figure, timed
from experiments.made_up_quotes import ssvi

ERROR = 0.02
# DAL counts whole days, so a quarter has 91.
DAYS = [91 * quarter for quarter in range(1, 13)]
TERMS = {"initial": [100] * 3, "coupon": 2, "coupon_barrier": 0.7, "recall": 1, "put_barrier": 0.6}
PHOENIX = mc.Contract("phoenix", TERMS | {"dates": [day / 365 for day in DAYS]})
NAMES = ("A", "B", "C")


def fitted_model():
    maturities, distances = np.array([30, 91, 182, 364, 728, 1092]) / 365, np.linspace(-2.5, 1.5, 9)
    vols = zip(NAMES, (0.2, 0.25, 0.3), strict=True)
    quotes = pd.concat([ssvi(100, 0.01, maturities, distances, vol).assign(asset=name) for name, vol in vols])
    return mc.calibrate("local_vol", quotes, spot=[100] * 3, rate=0.03, dividend=0.02, correlation=0.6).model


def dal_surface(name, surface):
    """Its surfaces are continuous in time, so each slice is given at both of its ends."""
    import dal

    spots = np.unique(np.concatenate(surface.spots))
    times = np.column_stack([np.append(0, np.array(surface.times[:-1]) - 1e-6), np.array(surface.times) - 2e-6]).ravel()
    rows = np.array([np.interp(np.log(spots), *surface.row(at)) for at in range(len(surface.times))])
    vols = dal.DoubleMatrix_(rows.repeat(2, axis=0).T.tolist())
    return dal.LocalVolSurfaceData_New(name, spots.tolist(), times.tolist(), vols)


def dal_pricer(model, step):
    """From a number of Sobol points to a price."""
    import dal

    today = dal.Date_(2025, 1, 1)
    dal.EvaluationDate_Set(today)
    each_date = (
        "w = MIN(MIN(FIX(EQ[A]), FIX(EQ[B])), FIX(EQ[C])) / 100 due = due + 2 "
        "IF w >= 0.7 THEN v PAYS alive * due due = 0 END "
    )
    events = [f"{each_date} IF w >= 1 THEN v PAYS alive * 100 alive = 0 END"] * (len(DAYS) - 1)
    events.append(f"{each_date} IF w >= 0.6 THEN v PAYS alive * 100 ELSE v PAYS alive * 100 * w END")
    events[0] = f"alive = 1 due = 0 {events[0]}"
    product = dal.Product_New([today.AddDays(day) for day in DAYS], events)
    parts = [
        dal.HybridLocalVolEquityData_New(name, f"EQ[{name}]", "USD", name, 100.0, 0.02, dal_surface(name, each), step)
        for name, each in zip(NAMES, model.vol, strict=True)
    ]
    matrix = dal.DoubleMatrix_(model.correlation_matrix().tolist())
    parts.append(dal.HybridDeterministicRateData_New("rate", "USD", 0.03))
    data = dal.HybridModelData_New("model", "USD", parts, dal.HybridConstantCorrelationData_New("rho", NAMES, matrix))
    settings = dal.MonteCarloSettings_(use_bb=True, compiled=True)
    return lambda paths: dal.MonteCarlo_ValueWithSettings(product, data, paths, simulation=settings)["PV"]


def dal_seconds(model, truth):
    """With the step that suits it best: its bias is of first order, so that should take a third of the squared error.

    It has no error bar. Its variance comes from runs of several sizes, about the price that its bias implies.
    """
    slope = 12 * (dal_pricer(model, 1 / 12)(2**19) - truth)
    step = min(ERROR / math.sqrt(3) / abs(slope), 1 / 12)
    price, sizes = dal_pricer(model, step), np.linspace(2**13, 2**15, 10).astype(int).tolist()
    seconds, prices = timed(lambda: np.array([price(size) for size in sizes]), 1)
    variance = np.mean((prices - truth - slope * step) ** 2)
    return seconds / len(sizes) * variance / (ERROR**2 - (slope * step) ** 2), step


def figures(runs=12):
    model = fitted_model()
    reference = mc.price(model, PHOENIX, mc.MC(sampler="sobol"), paths=2**23, steps=96, seed=runs)
    mc.price(model, PHOENIX, tol=10 * ERROR)
    seconds, results = timed(lambda: [mc.price(model, PHOENIX, tol=1.96 * ERROR, seed=seed) for seed in range(runs)], 1)
    error = math.sqrt(np.mean([(result.price - reference.price) ** 2 for result in results]))
    ours, (theirs, step) = seconds / runs * max(error / ERROR, 1) ** 2, dal_seconds(model, reference.price)
    detail = (
        f"{ours:.2g} s, with a true error of {error:.2g} from {reference.price:.3f} ± {reference.stderr:.1g}; "
        f"{theirs:.2g} s, at {1 / step:.0f} steps a year"
    )
    name = "Three-asset phoenix on fitted local vol, to a true error of 0.02, against DAL"
    yield Figure(name, theirs / ours, detail=detail)
