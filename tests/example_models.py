"""A small example of every model, for the suites that run on all of them. Each has one asset at 100."""

import daskmc as mc

MARKET = {"spot": 100, "rate": 0.05, "dividend": 0.02}
VARIANCE = {"v0": 0.04, "kappa": 2.0, "theta": 0.04, "xi": 0.3, "rho": -0.7}
JUMPS = {"jump_intensity": 1.0, "jump_mean": -0.1, "jump_vol": 0.15}
SKEW = {"times": [0, 2], "spots": [60, 100, 160], "values": [[0.3, 0.2, 0.16], [0.27, 0.21, 0.18]]}

MODELS = {
    "black_scholes": mc.BlackScholes(**MARKET, vol=0.2),
    "heston": mc.Heston(**MARKET, **VARIANCE),
    "merton": mc.Merton(**MARKET, vol=0.2, **JUMPS),
    "bates": mc.Bates(**MARKET, **VARIANCE, **JUMPS),
    "cev": mc.CEV(**MARKET, vol=2.0, beta=0.5),
    "local_vol": mc.LocalVol(**MARKET, vol=SKEW),
}
