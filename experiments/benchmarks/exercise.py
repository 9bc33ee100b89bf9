"""Longstaff and Schwartz's Bermudan put, against QuantLib and DAL. Every time includes training."""

import math

import numpy as np
import QuantLib as ql

import daskmc as mc
from experiments.benchmarks.harness import Figure, peak_megabytes, timed

MODEL = mc.BlackScholes(spot=36, rate=0.06, vol=0.2)
PUT = mc.American(option="put", strike=40, maturity=1, exercises=50)
TRUE_PRICE = 4.47781022  # by finite differences, to 2e-5
RUNS = 8


def ours(paths, seed):
    result = mc.price(MODEL, PUT, "auto", paths=paths, seed=seed)
    return result.price, result.stderr


def quantlib(paths, seed):
    today, count = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rate, dividend = (ql.YieldTermStructureHandle(ql.FlatForward(today, each, count)) for each in (0.06, 0.0))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(36)), dividend, rate, vol)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 40), ql.AmericanExercise(today, today + 365))
    sizes = {"timeSteps": 50, "requiredSamples": paths // 2, "nCalibrationSamples": 4096, "polynomOrder": 3}
    option.setPricingEngine(
        ql.MCAmericanEngine(process, "pseudorandom", antitheticVariate=True, seed=seed + 1, **sizes)
    )
    return option.NPV(), option.errorEstimate()


def dal_sobol(paths, seed):
    """It has no error bar and no seed here, so runs differ in how many of the first Sobol points go to training."""
    import dal

    # Its dates are whole days, so the year is squeezed into 50 weeks.
    today, speed = dal.Date_(2025, 1, 1), 365 / 350
    dal.EvaluationDate_Set(today)
    dates = [today.AddDays(7 * week) for week in range(1, 51)]
    product = dal.Product_New(dates, ["EXERCISE MAX(40 - SPOT(), 0)"] * 50)
    model = dal.BSModelData_New(36.0, 0.2 * math.sqrt(speed), 0.06 * speed, 0.0)
    settings = dal.MonteCarloSettings_(use_bb=True, compiled=True, lsmc_training_paths=2**15 + 4096 * seed)
    return dal.MonteCarlo_ValueWithSettings(product, model, paths, simulation=settings)["PV"], math.nan


def measure(pricer, paths):
    """The mean CPU seconds, squared standard error and squared error against the true price, over some runs."""
    pricer(2**12, 0)
    runs = [timed(lambda seed=seed: pricer(paths, seed), repeats=1) for seed in range(RUNS)]
    return np.mean([(seconds, stderr**2, (price - TRUE_PRICE) ** 2) for seconds, (price, stderr) in runs], axis=0)


def figures(paths=2**17):
    seconds, variance, error = measure(ours, paths)
    their_seconds, their_variance, their_error = measure(quantlib, paths)
    detail = f"stderr {variance**0.5:.2g} in {seconds:.2g} s; {their_variance**0.5:.2g} in {their_seconds:.2g} s"
    gain = their_variance * their_seconds / (variance * seconds)
    yield Figure("Bermudan put, efficiency against QuantLib", gain, at_least=100, detail=detail)

    # A standard error leaves out what a poor policy loses.
    peers = [("QuantLib", their_seconds, their_error, 100), ("DAL", *measure(dal_sobol, paths)[::2], None)]
    for name, time, squared, target in peers:
        detail = f"root-mean-square error {error**0.5:.2g} in {seconds:.2g} s; {squared**0.5:.2g} in {time:.2g} s"
        gain = squared * time / (error * seconds)
        yield Figure(f"The same by error from the true price, against {name}", gain, at_least=target, detail=detail)

    time, result = timed(lambda: mc.price(MODEL, PUT, "auto", tol=1e-3), repeats=2)
    detail = "the true price is bracketed by {:.5f} and {:.5f}".format(*result.bracket)
    yield Figure("The put to tol = 0.001, dual bound included", time, "s", detail=detail)

    job = f"mc.price(mc.{MODEL!r}, mc.{PUT!r}, 'auto', paths={{}})"
    small, large = (peak_megabytes(job.format(count)) for count in (8 * paths, 128 * paths))
    detail = f"{large:.0f} MB at {128 * paths:,} paths, {small:.0f} MB at {8 * paths:,}"
    yield Figure("Peak memory, for 16 times the paths", large / small, at_most=1.25, detail=detail)
