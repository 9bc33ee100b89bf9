"""The term sheets that the experiments price."""

import numpy as np

import daskmc as mc

QUARTERS, MONTHS, DAYS = np.arange(1, 13) / 4, np.arange(1, 13) / 12, np.arange(1, 253) / 252
THREE = {"spot": [100] * 3, "rate": 0.03, "dividend": 0.02, "correlation": 0.6}
SKEW = {
    "times": [0, 3],
    "spots": [40, 70, 100, 130, 200],
    "values": [[0.45, 0.33, 0.24, 0.2, 0.2], [0.35, 0.29, 0.25, 0.22, 0.21]],
}
LOGNORMAL = mc.BlackScholes(**THREE, vol=[0.2, 0.25, 0.3])
HESTON = mc.Heston(**THREE, v0=[0.04, 0.0625, 0.09], theta=[0.04, 0.0625, 0.09], kappa=2, xi=0.4, rho=-0.7)
LOCAL_VOL = mc.LocalVol(**THREE, vol=SKEW)
ONE = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
CURRENCY = mc.BlackScholes(spot=1.1, rate=0.04, dividend=0.025, vol=0.09)

NOTE = {"initial": [100] * 3, "coupon": 2, "recall": 1, "put_barrier": 0.6}
PHOENIX = mc.Contract("phoenix", {"dates": QUARTERS, "coupon_barrier": 0.7, **NOTE})
TARF = mc.Contract("tarf", {"dates": MONTHS, "strike": 1.07, "target": 0.2, "leverage": 2})


def down_and_out(trade, dates, strike, barrier):
    for date in dates:
        trade.end(date, trade.spot(date) <= barrier)
    trade.pay(dates[-1], np.maximum(trade.spot(dates[-1]) - strike, 0.0))


def accrual_with_recall(trade, quarters, days):
    for quarter in range(quarters):
        spots = [trade.spot((quarter + day / days) / 4) for day in range(1, days + 1)]
        date = (quarter + 1) / 4
        trade.pay(date, 3 * sum((spot > 80) & (spot < 115) for spot in spots) / days + 100 * (spots[-1] >= 105))
        trade.end(date, spots[-1] >= 105)
    trade.pay(date, np.minimum(spots[-1], 100))


def average(trade, dates, strike):
    trade.pay(dates[-1], np.maximum(sum(trade.spot(date) for date in dates) / len(dates) - strike, 0.0))


DAILY_BARRIER = mc.Contract(down_and_out, {"dates": DAYS, "strike": 100, "barrier": 90})
WEEKS = np.arange(1, 53) / 52
JUMPING = {
    "weekly accumulator": (ONE, mc.Contract("accumulator", {"dates": WEEKS, "strike": 92, "barrier": 108})),
    "daily accumulator": (ONE, mc.Contract("accumulator", {"dates": DAYS, "strike": 92, "barrier": 108})),
    "daily range accrual": (ONE, mc.Contract("range_accrual", {"dates": DAYS, "low": 90, "high": 110, "coupon": 8})),
    "range accrual with recalls": (ONE, mc.Contract(accrual_with_recall, {"quarters": 8, "days": 13})),
    "autocall, weekly knock-in": (
        ONE,
        mc.Contract("autocall", {**NOTE, "dates": QUARTERS[:4], "initial": 100, "put_barrier": 0.75, "watch": WEEKS}),
    ),
    "worst-of autocall, monthly knock-in": (
        LOGNORMAL,
        mc.Contract("autocall", {**NOTE, "dates": QUARTERS[:8], "watch": np.arange(1, 25) / 12}),
    ),
    "autocall, continuous knock-in": (
        ONE,
        mc.Contract("autocall", {**NOTE, "dates": QUARTERS[:8], "initial": 100, "put_barrier": 0.7, "watch": 0}),
    ),
    "phoenix on one asset": (ONE, PHOENIX.replace(terms={**PHOENIX.terms, "initial": 100})),
    "reverse convertible, weekly knock-in": (
        LOGNORMAL,
        mc.Contract(
            "reverse_convertible",
            {"dates": QUARTERS[:4], "initial": [100] * 3, "coupon": 2, "put_barrier": 0.7, "watch": WEEKS},
        ),
    ),
}
