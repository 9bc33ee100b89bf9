"""A small example of every model, for the suites that run on all of them. Each has one asset at 100."""

import numpy as np

import daskmc as mc

MARKET = {"spot": 100, "rate": 0.05, "dividend": 0.02}
VARIANCE = {"v0": 0.04, "kappa": 2.0, "theta": 0.04, "xi": 0.3, "rho": -0.7}
JUMPS = {"jump_intensity": 1.0, "jump_mean": -0.1, "jump_vol": 0.15}
SKEW = {"times": [0, 2], "spots": [60, 100, 160], "values": [[0.3, 0.2, 0.16], [0.27, 0.21, 0.18]]}

# Heston's variance, as the coefficients of a local-stochastic model.
SQUARE_ROOT = {
    "stochastic_vol": lambda t, v: np.sqrt(v),
    "drift": lambda t, v: 2.0 * (0.04 - v),
    "diffusion": lambda t, v: 0.3 * np.sqrt(v),
    "v0": 0.04,
    "rho": -0.7,
    "floor": 0,
}
LEVERAGE = {"times": [0], "spots": [60, 160], "values": [[1.2, 0.7]]}
SLICES = {"times": [0.4, 1], "spots": [[80, 100, 125], [60, 160]], "values": [[1.3, 1.0, 0.9], [1.2, 0.8]]}

MODELS = {
    "black_scholes": mc.BlackScholes(**MARKET, vol=0.2),
    "heston": mc.Heston(**MARKET, **VARIANCE),
    "merton": mc.Merton(**MARKET, vol=0.2, **JUMPS),
    "bates": mc.Bates(**MARKET, **VARIANCE, **JUMPS),
    "cev": mc.CEV(**MARKET, vol=2.0, beta=0.5),
    "local_vol": mc.LocalVol(**MARKET, vol=SKEW),
    "heston_local_vol": mc.HestonLocalVol(**MARKET, **VARIANCE, leverage=SLICES),
    "local_stochastic_vol": mc.LocalStochasticVol(**MARKET, **SQUARE_ROOT, local_vol=LEVERAGE),
    "rough_bergomi": mc.RoughBergomi(**MARKET, xi0=0.04, eta=1.5, hurst=0.1, rho=-0.7),
    "mean_reverting": mc.MeanReverting(**MARKET, vol=[0.3, 0.15], speed=[1.5, 0], correlation=0.3),
}
