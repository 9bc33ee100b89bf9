"""Other pricers on the benchmark's jobs. Each takes a number of paths and a seed, and returns a price."""

import math

import numpy as np
import QuantLib as ql

HESTON = {"rate": 0.0319, "v0": 0.010201, "kappa": 6.21, "theta": 0.019, "xi": 0.61, "rho": -0.7}
MILD_HESTON = {"rate": 0.05, "dividend": 0.02, "v0": 0.04, "kappa": 2, "theta": 0.04, "xi": 0.3, "rho": -0.7}
TODAY = ql.Date(1, 1, 2025)
# Where dates are whole days, a year of 50 periods is squeezed into 50 weeks, and rates and variances rise by this.
FIFTY_WEEKS = 365 / 350


def numpy_asian(paths, seed=0, batch=512):
    random, payoffs = np.random.default_rng(seed), []
    for _ in range(paths // batch):
        logs = random.standard_normal((batch, 365))
        logs *= 0.2 / math.sqrt(365)
        logs += 0.03 / 365
        np.exp(np.cumsum(logs, axis=1, out=logs), out=logs)
        payoffs.append(math.exp(-0.05) * np.maximum(100 * logs.mean(axis=1) - 100, 0))
    return np.mean(payoffs)


def _curve(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def _lognormal_process(spot, rate, vol):
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed()))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), _curve(0), _curve(rate), vols)


def _heston_process(rate, v0, kappa, theta, xi, rho, dividend=0):
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    return ql.HestonProcess(_curve(rate), _curve(dividend), spot, v0, kappa, theta, xi, rho)


def _priced(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def _call_terms():
    return ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(TODAY + 365)


def _daily_asian():
    days = [TODAY + day for day in range(1, 366)]
    return ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, days, *_call_terms())


def quantlib_asian(paths, seed=0):
    options = {"brownianBridge": False, "requiredSamples": paths, "seed": seed + 1}
    engine = ql.MCDiscreteArithmeticAPEngine(_lognormal_process(100, 0.05, 0.2), "pseudorandom", **options)
    return _priced(_daily_asian(), engine)


def quantlib_heston_call(paths, seed=0):
    options = {"timeSteps": 365, "requiredSamples": paths, "seed": seed + 1}
    engine = ql.MCEuropeanHestonEngine(_heston_process(**HESTON), "pseudorandom", **options)
    return _priced(ql.VanillaOption(*_call_terms()), engine)


def qmcpy_asian(paths, seed):
    """A digital net on the principal components, with the geometric average as a control."""
    import qmcpy

    points = qmcpy.DigitalNetB2(365, seed=seed + 1)
    terms = {"volatility": 0.2, "start_price": 100, "strike_price": 100, "interest_rate": 0.05}
    arithmetic, geometric = (
        qmcpy.FinancialOption(points, "ASIAN", asian_mean=mean, asian_mean_quadrature_rule="RIGHT", **terms)
        for mean in ("ARITHMETIC", "GEOMETRIC")
    )
    # One set of paths serves both payoffs.
    spots = arithmetic.true_measure._transform(points(paths))
    payoff, control = arithmetic.g(spots), geometric.g(spots) - geometric.get_exact_value()
    return np.mean(payoff - np.polyfit(control, payoff, 1)[0] * control)


def pyfeng_heston_call(steps, paths, seed):
    """Andersen's scheme, conditional on the variance's path, with antithetic pairs."""
    import pyfeng

    rate, v0, kappa, theta, xi, rho = HESTON.values()
    options = {"n_path": paths, "dt": 1 / steps, "intr": rate, "rn_seed": seed}
    return pyfeng.HestonMcAndersen2008(v0, xi, rho, kappa, theta, **options).price(100, 100, 1)


def quantlib_bermudan_put(paths, seed):
    options = {"timeSteps": 50, "requiredSamples": paths // 2, "nCalibrationSamples": 4096, "polynomOrder": 3}
    process = _lognormal_process(36, 0.06, 0.2)
    engine = ql.MCAmericanEngine(process, "pseudorandom", antitheticVariate=True, seed=seed + 1, **options)
    put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 40), ql.AmericanExercise(TODAY, TODAY + 365))
    return _priced(put, engine)


def dal_bermudan_put(paths, seed):
    """Its Sobol points have no seed, so the seed changes how many of the first ones go to training."""
    import dal

    today = dal.Date_(2025, 1, 1)
    dal.EvaluationDate_Set(today)
    product = dal.Product_New([today.AddDays(7 * week) for week in range(1, 51)], ["EXERCISE MAX(40 - SPOT(), 0)"] * 50)
    model = dal.BSModelData_New(36.0, 0.2 * math.sqrt(FIFTY_WEEKS), 0.06 * FIFTY_WEEKS, 0.0)
    settings = dal.MonteCarloSettings_(use_bb=True, compiled=True, lsmc_training_paths=paths * (12 + seed) // 48)
    return dal.MonteCarlo_ValueWithSettings(product, model, paths, simulation=settings)["PV"]


def grid_bermudan_put(points):
    """By QuantLib's finite differences."""
    process = _lognormal_process(36, 0.06 * FIFTY_WEEKS, 0.2 * math.sqrt(FIFTY_WEEKS))
    weekly = ql.BermudanExercise([TODAY + 7 * week for week in range(1, 51)])
    put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 40), weekly)
    return _priced(put, ql.FdBlackScholesVanillaEngine(process, points, points))


def grid_heston_barrier(points):
    """By QuantLib's finite differences."""
    option = ql.BarrierOption(ql.Barrier.DownOut, 90, 0, *_call_terms())
    model = ql.HestonModel(_heston_process(**MILD_HESTON))
    return _priced(option, ql.FdHestonBarrierEngine(model, points // 2, points, points // 4))
