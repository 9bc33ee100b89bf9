"""Term sheets with reference prices, from backward quadrature, formulas, or NumPy on Sobol points."""

import numpy as np

import daskmc as mc

THREE = mc.BlackScholes(spot=[100] * 3, rate=0.03, dividend=0.02, vol=[0.2, 0.25, 0.3], correlation=0.6)
NOTE = {"initial": [100] * 3, "coupon": 2, "coupon_barrier": 0.7, "recall": 1, "put_barrier": 0.6}
PHOENIX = mc.Contract("phoenix", {"dates": [quarter / 4 for quarter in range(1, 13)], **NOTE})
HESTON = mc.Heston(spot=100, rate=0.05, v0=0.06, kappa=2, theta=0.05, xi=0.4, rho=-0.6)


def callable_note(trade, by):
    for quarter in range(1, 9):
        spot = trade.spot(quarter / 4)
        trade.pay(quarter / 4, 2.25 * (spot >= 75))
        if quarter < 8:
            trade.may_end(quarter / 4, 100, by)
    trade.pay(2, np.where(spot < 75, spot, 100))


def daily_barrier(trade):
    lowest = trade.spot(0)
    for day in range(1, 253):
        lowest = np.minimum(lowest, trade.spot(day / 252))
    trade.pay(1, (lowest > 90) * np.maximum(trade.spot(1) - 100, 0))


def flat(rate, vol, dividend=0.0, spot=100):
    return mc.BlackScholes(spot=spot, rate=rate, dividend=dividend, vol=vol)


# The model, the product, its price, that figure's own error, and the most that the error of 32,768 paths may be.
CASES = {
    "phoenix": (THREE, PHOENIX, 93.702237, 0.0087, 0.03),
    "seasoned_phoenix": (
        THREE.replace(spot=[88, 73, 95]),
        mc.Contract(
            "phoenix",
            {"dates": [quarter / 4 - 0.26 for quarter in range(12)], **NOTE, "lag": 0.02},
            {"times": [-0.26, -0.01], "values": [[90, 66, 101], [87, 72, 96]]},
        ),
        85.817046,
        0.021,
        0.03,
    ),
    "tarf": (
        flat(0.04, 0.09, 0.025, 1.1),
        mc.Contract("tarf", {"dates": 12, "maturity": 1, "strike": 1.07, "target": 0.2, "leverage": 2}),
        -0.107439,
        9.2e-5,
        6e-5,
    ),
    "daily_barrier": (flat(0.05, 0.2), mc.Contract(daily_barrier), 8.913872, 1e-5, 0.008),
    "issuer_call": (flat(0.04, 0.3, 0.02), mc.Contract(callable_note, {"by": "issuer"}), 93.707687, 1e-5, 0.01),
    "holder_put": (flat(0.04, 0.3, 0.02), mc.Contract(callable_note, {"by": "holder"}), 106.656796, 1e-5, 0.01),
    "double_no_touch": (
        flat(0.02, 0.2),
        mc.Contract("no_touch", {"maturity": 1, "low": 80, "high": 125}),
        0.46319,
        1e-5,
        0.002,
    ),
    "double_knock_out": (
        flat(0.05, 0.3),
        mc.Contract("double_barrier", {"option": "call", "strike": 100, "maturity": 1, "low": 85, "high": 150}),
        3.51291,
        1e-5,
        0.03,
    ),
    "forward_start": (
        HESTON,
        mc.Contract("forward_start", {"start": 0.4, "maturity": 1, "moneyness": 1.05}),
        5.501136,
        1e-3,
        0.005,
    ),
    # The mean squared log return is vol² dt + ((rate − vol² / 2) dt)².
    "variance_swap": (
        flat(0.05, 0.2),
        mc.Contract("variance_swap", {"dates": 12, "maturity": 1, "strike": 0.15}),
        np.exp(-0.05) * (0.04 + 0.03**2 / 12 - 0.15**2),
        0,
        1e-4,
    ),
}
