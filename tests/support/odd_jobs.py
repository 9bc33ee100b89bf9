"""Legal parameters from the edges of each key's range, with the price by formula."""

import math

import numpy as np
from scipy import stats

import daskmc as mc
from support.model_references import black

EDGES = {
    "spot": [1e-3, 100, 100, 1e6],
    "rate": [-0.05, 0, 0.03, 0.5],
    "dividend": [-0.1, 0, 0, 0.25],
    "vol": [0, 1e-4, 0.2, 0.2, 1, 2.5],
    "v0": [0, 1e-4, 0.04, 1],
    "kappa": [0, 0.1, 2, 40],
    "theta": [0, 1e-4, 0.04, 1],
    "xi": [0, 1e-6, 0.3, 1.5, 5],
    "rho": [-1, -0.7, 0, 0.9, 1],
    "jump_intensity": [0, 1e-3, 1, 50],
    "jump_mean": [-2.5, -0.1, 0, 0.5],
    "jump_vol": [0, 0.15, 1],
    "beta": [-4, -1, 0, 0.3, 0.5, 0.99, 1, 1.2],
    "speed": [0, 1e-9, 2, 500],
    "hurst": [0.01, 0.1, 0.5, 0.99],
    "maturity": [1e-4, 0.1, 1, 1, 10],
    "moneyness": [0.5, 0.9, 1, 1, 1.1, 2],
}
SCHEMES = {
    "black_scholes": ["exact", "euler", "milstein"],
    "merton": ["exact", "euler", "milstein"],
    "heston": ["qe", "euler"],
    "bates": ["qe", "euler"],
    "cev": ["exact", "euler", "milstein"],
    "mean_reverting": ["exact"],
    "rough_bergomi": ["hybrid"],
}


def cev_put(model, strike, maturity):
    """Schroder's (1989) formula, not discounted."""
    carry, gap = model.rate - model.dividend, 1 - model.beta
    forward = model.spot * math.exp(carry * maturity)
    clock = math.expm1(2 * carry * gap * maturity) / (2 * carry * gap) if carry * gap else maturity
    variance = (model.vol * forward**-gap) ** 2 * clock
    if gap**2 * variance < 1e-8:
        return black_put(forward, strike, variance * (strike / forward) ** -gap)
    a, c = (strike / forward) ** (2 * gap) / (gap**2 * variance), 1 / (gap**2 * variance)
    if gap > 0:
        return strike * stats.ncx2.sf(c, 1 / gap, a) - forward * stats.ncx2.cdf(a, 1 / gap + 2, c)
    return strike * stats.ncx2.sf(a, 2 - 1 / gap, c) - forward * stats.ncx2.cdf(c, -1 / gap, a)


def black_put(forward, strike, variance):
    return (black(forward, strike, variance) if variance else max(forward - strike, 0)) - forward + strike


def odd_job(kind, scheme, choose):
    """A model, a call or a put, and its price. `choose` picks one of a list. Raises `InputError` if it is refused."""
    keys = {key: choose(EDGES[key]) for key in mc.Model.kinds()[kind].model_fields if key in EDGES}
    option, maturity, vol = choose(["call", "put"]), choose(EDGES["maturity"]), choose(EDGES["vol"])
    if kind == "cev":
        keys["vol"] *= keys["spot"] ** (1 - keys["beta"])
    if kind == "rough_bergomi":
        keys |= {"xi0": vol**2, "eta": 0}
    model = mc.Model.build({"type": kind, "scheme": scheme, **keys})
    forward, discount = (
        model.spot * math.exp((model.rate - model.dividend) * maturity),
        math.exp(-model.rate * maturity),
    )
    product = mc.European(option=option, strike=forward * choose(EDGES["moneyness"]), maturity=maturity)
    if kind == "cev":
        put = cev_put(model, product.strike, maturity)
    elif kind == "mean_reverting":
        clock = -math.expm1(-2 * model.speed * maturity) / (2 * model.speed) if model.speed else maturity
        put = black_put(forward, product.strike, model.vol**2 * clock)
    elif kind == "rough_bergomi":
        put = black_put(forward, product.strike, vol**2 * maturity)
    else:
        return model, product, mc.closed_forms.price(model, product)
    return model, product, discount * (put + (forward - product.strike) * (option == "call"))


def is_right_or_doubted(result, truth, size):
    """`size` is the scale of the rounding."""
    return bool(result.warnings) or bool(np.abs(result.price - truth) <= 2.5 * result.half_width + 1e-7 * size)
