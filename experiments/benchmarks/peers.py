"""Other pricers on the benchmark's jobs. Each takes a sample size, and returns a price and its standard error."""

import math

import numpy as np
import QuantLib as ql

HESTON = {"rate": 0.0319, "v0": 0.010201, "kappa": 6.21, "theta": 0.019, "xi": 0.61, "rho": -0.7}
TODAY = ql.Date(1, 1, 2025)
# Peers with no error bar of their own are run this many times.
RUNS = 24


def _over_runs(prices):
    return float(np.mean(prices)), float(np.std(prices, ddof=1) / math.sqrt(len(prices)))


def numpy_asian(paths, batch=512):
    random, payoffs = np.random.default_rng(1), []
    for _ in range(paths // batch):
        logs = random.standard_normal((batch, 365))
        logs *= 0.2 / math.sqrt(365)
        logs += 0.03 / 365
        np.exp(np.cumsum(logs, axis=1, out=logs), out=logs)
        payoffs.append(math.exp(-0.05) * np.maximum(100 * logs.mean(axis=1) - 100, 0))
    return _over_runs(np.concatenate(payoffs))


def _curve(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def _spot():
    return ql.QuoteHandle(ql.SimpleQuote(100))


def _heston_process():
    rate, *dynamics = HESTON.values()
    return ql.HestonProcess(_curve(rate), _curve(0), _spot(), *dynamics)


def _call_terms():
    return ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(TODAY + 365)


def _daily_asian():
    days = [TODAY + day for day in range(1, 366)]
    return ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, days, *_call_terms())


def _priced(option, engine):
    option.setPricingEngine(engine)
    return option.NPV(), option.errorEstimate()


def quantlib_asian(paths):
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed()))
    process = ql.BlackScholesMertonProcess(_spot(), _curve(0), _curve(0.05), vol)
    options = {"brownianBridge": False, "requiredSamples": paths, "seed": 1}
    return _priced(_daily_asian(), ql.MCDiscreteArithmeticAPEngine(process, "pseudorandom", **options))


def quantlib_heston_call(paths):
    engine = ql.MCEuropeanHestonEngine(_heston_process(), "pseudorandom", timeSteps=365, requiredSamples=paths, seed=1)
    return _priced(ql.VanillaOption(*_call_terms()), engine)


def quantlib_heston_asian(paths):
    options = {"requiredSamples": paths, "seed": 1, "controlVariate": True}
    return _priced(_daily_asian(), ql.MCDiscreteArithmeticAPHestonEngine(_heston_process(), "pseudorandom", **options))


def qmcpy_asian(paths):
    import qmcpy

    points = qmcpy.DigitalNetB2(365, replications=16, seed=1)
    terms = {"volatility": 0.2, "start_price": 100, "strike_price": 100, "interest_rate": 0.05}
    arithmetic, geometric = (
        qmcpy.FinancialOption(points, "ASIAN", asian_mean=mean, asian_mean_quadrature_rule="RIGHT", **terms)
        for mean in ("ARITHMETIC", "GEOMETRIC")
    )
    # One set of paths serves both payoffs.
    spots = arithmetic.true_measure._transform(points(2 ** round(math.log2(paths / 16))))
    payoff, control = arithmetic.g(spots), geometric.g(spots) - geometric.get_exact_value()
    weight = np.polyfit(control.ravel(), payoff.ravel(), 1)[0]
    return _over_runs((payoff - weight * control).mean(axis=1))


def pyfeng_heston_call(paths):
    import pyfeng

    rate, v0, kappa, theta, xi, rho = HESTON.values()
    each = {"n_path": paths // (2 * RUNS) * 2, "dt": 1 / 64, "intr": rate}
    models = (pyfeng.HestonMcAndersen2008(v0, xi, rho, kappa, theta, rn_seed=seed, **each) for seed in range(RUNS))
    return _over_runs([model.price(100, 100, 1) for model in models])


def pyfeng_basket(paths):
    import pyfeng

    prices = []
    for seed in range(RUNS):
        model = pyfeng.BsmBasketMc(np.full(10, 0.4), rho=0.75, intr=0.05)
        model.configure(n_path=paths // (2 * RUNS) * 2, rn_seed=seed)
        prices.append(model.price(100, np.full(10, 100.0), 1, cv="geo"))
    return _over_runs(prices)
