"""The jobs whose default run is put to the test, with prices that owe nothing to this package's simulation."""

import numpy as np

import daskmc as mc
from experiments import sheets
from experiments.coverage.seeds import Case

MARKET = {"spot": 100, "rate": 0.05, "dividend": 0.02}
VARIANCE = {"v0": 0.04, "kappa": 2, "theta": 0.04, "xi": 0.3, "rho": -0.7}
SKEW = {
    "times": [0, 1],
    "spots": [60, 80, 100, 120, 160],
    "values": [[0.36, 0.27, 0.2, 0.17, 0.17], [0.32, 0.26, 0.21, 0.19, 0.18]],
}
MODELS = {
    "Lognormal": mc.BlackScholes(**MARKET, vol=0.2),
    "Stochastic vol": mc.Heston(**MARKET, **VARIANCE),
    "Jumps": mc.Merton(**MARKET, vol=0.2, jump_intensity=1, jump_mean=-0.1, jump_vol=0.15),
    "Local vol": mc.LocalVol(**MARKET, vol=SKEW),
}
TERMS = {"strike": 100, "maturity": 1}
PAYOFFS = {
    "smooth": mc.European(option="call", **TERMS),
    "jumping": mc.Digital(option="call", **TERMS),
    "watched": mc.Barrier(option="call", **TERMS, barrier=90, direction="down", knock="out", fixings="continuous"),
    "exercised": mc.American(option="put", **TERMS),
}
# In the order of the payoffs. `python -m experiments.coverage.references` works them out, but for the lognormal
# ones, which check its solver: three are formulas, and the American is from QuantLib's `QdFpAmericanEngine`.
PRICES = {
    "Lognormal": [9.22700551, 0.49458109, 7.58695397, 6.660686],
    "Stochastic vol": [9.0595069, 0.5520733, 7.305698, 6.5075],
    "Jumps": [11.503925, 0.4927211, 9.361641, 9.01176],
    "Local vol": [9.591316, 0.5262207, 7.560252, 6.98111],
}
# The slowest jobs take a quarter of the default paths.
FEWER_PATHS = 2**15
_SLOW = [("Jumps", "watched"), ("Local vol", "watched"), *((family, "exercised") for family in MODELS)]
PAIRINGS = {
    (family, kind): Case(model, product, price, FEWER_PATHS if (family, kind) in _SLOW else None)
    for family, model in MODELS.items()
    for (kind, product), price in zip(PAYOFFS.items(), PRICES[family], strict=True)
}


def callable_note(trade, by):
    for date in sheets.QUARTERS[:8]:
        trade.pay(date, np.where(trade.spot(date) >= 75, 2.25, 0.0))
        if date < 2:
            trade.may_end(date, 100, by=by)
    trade.pay(2, np.where(trade.spot(2) >= 75, 100, trade.spot(2)))


def stays_in_range(spots):
    return 1.0 * ((spots.min(axis=1) > 80) & (spots.max(axis=1) < 125))


def _flat(rate, dividend, vol):
    return mc.BlackScholes(spot=100, rate=rate, dividend=dividend, vol=vol)


_RUNNING_PHOENIX = mc.Contract(
    "phoenix",
    {**sheets.PHOENIX.terms, "dates": sheets.QUARTERS - 0.51, "lag": 0.02},
    {"times": [-0.26, -0.01], "values": [[90, 66, 101], [87, 72, 96]]},
)
_WEEKLY_ASIAN = mc.Contract(sheets.average, {"dates": sheets.WEEKS, "strike": 100})
# A price with `noise` is from NumPy on 32 Sobol scrambles, and any other from backward quadrature.
TERM_SHEETS = {
    "Phoenix on the worst of three": Case(sheets.LOGNORMAL, sheets.PHOENIX, 93.702237, FEWER_PATHS, noise=0.0022),
    "The same, already running": Case(
        sheets.LOGNORMAL.replace(spot=[88, 73, 95]), _RUNNING_PHOENIX, 85.817046, FEWER_PATHS, noise=0.0052
    ),
    "Target redemption forward": Case(sheets.CURRENCY, sheets.TARF, -0.107439, FEWER_PATHS, noise=2.3e-5),
    "Asian call, 52 fixings": Case(_flat(0.03, 0, 0.25), _WEEKLY_ASIAN, 6.496924, FEWER_PATHS, noise=2.3e-5),
    "Down-and-out call, 252 fixings": Case(sheets.ONE, sheets.DAILY_BARRIER, 8.913872, FEWER_PATHS),
    "Note that the issuer may call": Case(
        _flat(0.04, 0.02, 0.3), mc.Contract(callable_note, {"by": "issuer"}), 93.707687, FEWER_PATHS
    ),
    "Note that the holder may put": Case(
        _flat(0.04, 0.02, 0.3), mc.Contract(callable_note, {"by": "holder"}), 106.656796, FEWER_PATHS
    ),
}

FIVE = mc.BlackScholes(spot=[100] * 5, rate=0.05, vol=0.2, correlation=0.3)
ALL_FIVE_RISE = mc.Digital(option="call", strike=175, maturity=1, underlying="worst_of")
HARD = {
    "Double no-touch, as a `Payoff`": Case(
        _flat(0.02, 0, 0.2), mc.Payoff(stays_in_range, maturity=1, fixings="continuous"), 0.46319, FEWER_PATHS
    ),
    "Five assets all end above 175": Case(FIVE, ALL_FIVE_RISE, 4.260305e-7),
}
