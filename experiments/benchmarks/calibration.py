"""Fits against QuantLib's, what the fitted models cost to step, and how well their simulated prices meet the quotes.

The DAX quotes of Sepp (2003) are not shipped. Set DASKMC_DAX to a folder with dax-quotes.csv, of maturity, strike and
vol, and dax-market.json, of spot and a rate curve. Without it, made-up quotes of the same size stand in.
"""

import json
import math
import os
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

import daskmc as mc
from daskmc.market import implied_vols
from experiments.benchmarks import local_vol_phoenix
from experiments.benchmarks.harness import Figure, timed
from experiments.benchmarks.models import CALL, STEPS, VARIANCE, plain
from experiments.made_up_quotes import ssvi

MARKET = {"spot": 100, "rate": 0.03, "dividend": 0.01}
CLEAN = ssvi(100, 0.02, [7 / 365, 1 / 12, 0.25, 0.5, 1, 2, 5], np.linspace(-2, 1.5, 8), vol=0.2)
TODAY, DAY_COUNT = ql.Date(5, 7, 2002), ql.Actual365Fixed()


def dax():
    """Its name, the quotes and the market."""
    if folder := os.environ.get("DASKMC_DAX"):
        market = json.loads(Path(folder, "dax-market.json").read_text())
        return "DAX", pd.read_csv(Path(folder, "dax-quotes.csv")), market
    maturities = np.array([2, 6, 11, 24, 37, 49, 75, 100]) * 7 / 365
    quotes = ssvi(4500, 0.035, maturities, np.linspace(-2, 1.5, 13), vol=0.3)
    quotes["vol"] += np.random.default_rng(0).normal(0, 0.001, len(quotes))
    return "made-up quotes", quotes, {"spot": 4500, "rate": [[time, 0.035] for time in maturities]}


def quantlib_market(market):
    ql.Settings.instance().evaluationDate = TODAY
    days, rates = zip(*[(TODAY + round(365 * time), rate) for time, rate in market["rate"]], strict=True)
    curves = ql.ZeroCurve([TODAY, *days], [rates[0], *rates], DAY_COUNT), ql.FlatForward(TODAY, 0.0, DAY_COUNT)
    return ql.QuoteHandle(ql.SimpleQuote(market["spot"])), *map(ql.YieldTermStructureHandle, curves)


def quantlib_heston(quotes, market):
    """The errors in vol."""
    spot, rates, dividends = quantlib_market(market)
    model = ql.HestonModel(ql.HestonProcess(rates, dividends, spot, 0.1, 1.0, 0.1, 0.5, -0.5))
    engine, helpers = ql.AnalyticHestonEngine(model, 64), []
    for maturity, strike, vol in quotes.itertuples(index=False):
        terms = ql.Period(round(365 * maturity), ql.Days), ql.NullCalendar(), market["spot"], float(strike)
        quote = ql.QuoteHandle(ql.SimpleQuote(vol))
        helpers.append(ql.HestonModelHelper(*terms, quote, rates, dividends, ql.BlackCalibrationHelper.ImpliedVolError))
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return np.array([helper.calibrationError() for helper in helpers])


def quantlib_local_vol(quotes, market):
    """The mean error in vol, in the quickest of its forms."""
    options, kind = ql.CalibrationSet(), ql.AndreasenHugeVolatilityInterpl
    for maturity, strike, vol in quotes.itertuples(index=False):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if strike > market["spot"] else ql.Option.Put, float(strike))
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + round(365 * maturity)))
        options.push_back((option, ql.SimpleQuote(vol)))
    return kind(options, *quantlib_market(market), kind.PiecewiseConstant, kind.Call).calibrationError().third()


def fits():
    name, quotes, market = dax()
    (ours, fit), (theirs, errors) = (
        timed(lambda: mc.calibrate("heston", quotes, **market)),
        timed(lambda: quantlib_heston(quotes, market)),
    )
    squares = [1e4 * each @ each for each in (fit.errors, errors)]
    detail = f"{ours:.3f} s, {theirs:.3f} s; the squared errors sum to {squares[0]:.1f} and {squares[1]:.1f}"
    yield Figure(f"Heston fit to {name}, against QuantLib", theirs / ours, detail=detail)
    (ours, fit), (theirs, error) = (
        timed(lambda: mc.calibrate("local_vol", quotes, **market)),
        timed(lambda: quantlib_local_vol(quotes, market)),
    )
    detail = f"{ours:.3f} s, {theirs:.3f} s; mean errors of {1e4 * abs(fit.errors).mean():.1f} and {1e4 * error:.1f} bp"
    yield Figure(f"Local-vol fit to {name}, against QuantLib's Andreasen-Huge", theirs / ours, detail=detail)


def simulated_errors(model, quotes, paths):
    """The simulated vols less the quotes, and their standard errors, in basis points. The steps are the default."""
    found = []
    for maturity, smile in quotes.groupby("maturity"):
        forward, root = math.exp(model.log_forward(np.array([maturity]))[0, 0]), math.sqrt(maturity)
        options = [
            CALL.replace(option="call" if k > forward else "put", strike=k, maturity=maturity) for k in smile.strike
        ]
        prices = mc.sweep(model, CALL, {"product": options}, mc.MC(sampler="sobol"), paths=paths)
        values = np.array([prices["price"], prices["price"] + prices["stderr"]]) / forward / model.discount(maturity)
        vols, higher = implied_vols.implied_deviation(np.log(smile.strike.values / forward), values) / root
        found.append([vols - smile.vol.values, higher - vols])
    return 1e4 * np.hstack(found)


def steps_and_repricing(paths=2**19):
    for kind, held, base in [
        ("local_vol", {}, mc.BlackScholes(**MARKET, vol=0.2)),
        ("heston_local_vol", VARIANCE, mc.Heston(**MARKET, **VARIANCE)),
        ("heston_local_vol", {}, None),
    ]:
        seconds, fit = timed(lambda kind=kind, held=held: mc.calibrate(kind, CLEAN, **MARKET, **held), 2)
        if base:
            ours, theirs = (1e9 * plain(each, CALL, 2**15, STEPS)[0] / 2**15 / STEPS for each in (fit.model, base))
            detail = f"{ours:.1f} ns, {theirs:.1f} ns; the fit took {seconds:.2g} s"
            yield Figure(f"A step of fitted {kind}, over one of {base.kind}", ours / theirs, detail=detail)
        errors, noise = abs(simulated_errors(fit.model, CLEAN, paths))
        name = kind + (f" with xi = {fit.model.xi:.2g}" if "heston" in kind else "")
        for word, summary in [("mean", np.mean), ("worst", np.max)]:
            detail = f"the {word} standard error is {summary(noise):.1f}"
            yield Figure(f"Simulated quotes under {name}, {word} error", summary(errors), "bp", detail=detail)


def figures():
    yield from fits()
    yield from steps_and_repricing()
    yield from local_vol_phoenix.figures()
