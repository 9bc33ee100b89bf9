"""Made-up quotes, and the implied vols of simulated prices, by formulas that are the tests' own."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import chndtr, ndtr

import daskmc as mc
from experiments import made_up_quotes

MARKET = {"spot": 100, "rate": 0.03, "dividend": 0.01}
VARIANCE = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.6, "rho": -0.7}
MATURITIES = (7 / 365, 1 / 12, 0.25, 1, 5)


def black(forward, strike, deviation):
    """Of the option that is out of the money, undiscounted."""
    side, high = np.where(strike >= forward, 1, -1), np.log(forward / strike) / deviation + deviation / 2
    return side * (forward * ndtr(side * high) - strike * ndtr(side * (high - deviation)))


def implied_vol(value, forward, strike, maturity):
    return brentq(lambda vol: black(forward, strike, vol * maturity**0.5) - value, 1e-3, 5, xtol=1e-13)


def european(forward, strike, maturity):
    return mc.European(option="call" if strike >= forward else "put", strike=strike, maturity=maturity)


def forward_of(model, maturity):
    return float(np.exp(model.log_forward(np.array([maturity])))[0, 0])


def price_of(model, option):
    """By its closed form, or for a CEV model in `MARKET`, by Schroder's (1989)."""
    if not isinstance(model, mc.CEV):
        return mc.closed_forms.price(model, option)
    gap, forward, strike = 1 - model.beta, forward_of(model, option.maturity), option.strike
    variance = model.vol**2 * np.expm1(0.04 * gap * option.maturity) / (0.04 * gap)
    at_strike, at_forward = np.power([strike, forward], 2 * gap) / (gap**2 * variance)
    call = forward * (1 - chndtr(at_strike, 2 + 1 / gap, at_forward)) - strike * chndtr(at_forward, 1 / gap, at_strike)
    return model.discount(option.maturity) * (call - (forward - strike) * (option.option == "put"))


def quotes_of(model, maturities=MATURITIES, distances=(-2, -1, 0, 0.7, 1.4)):
    """From its closed form, with strikes at so many deviations of 20% a year."""
    rows = []
    for maturity in maturities:
        forward = forward_of(model, maturity)
        for strike in forward * np.exp(0.2 * maturity**0.5 * np.array(distances)):
            value = price_of(model, european(forward, strike, maturity)) / model.discount(maturity)
            rows.append((maturity, strike, implied_vol(value, forward, strike, maturity)))
    return dict(zip(("maturity", "strike", "vol"), np.transpose(rows), strict=True))


def ssvi(maturities=MATURITIES, distances=(-2, -1, 0, 0.7, 1.4), vol=0.2, rho=-0.6, eta=0.9, spot=100, carry=0.02):
    """Gatheral and Jacquier's surface, which is free of arbitrage if eta (1 + |rho|) is at most 2."""
    quotes = made_up_quotes.ssvi(spot, carry, maturities, distances, vol, rho, eta)
    return {name: np.array(values) for name, values in quotes.items()}


def simulated_errors(model, quotes, paths, seed, steps=None):
    """The simulated vols less the quotes, and their standard errors, on Sobol points."""
    errors = np.zeros((2, len(quotes["vol"])))
    for maturity in np.unique(quotes["maturity"]):
        chosen, forward = np.flatnonzero(quotes["maturity"] == maturity), forward_of(model, maturity)
        strikes = quotes["strike"][chosen]
        sides = np.where(strikes >= forward, "call", "put").tolist()
        cases = [mc.European(option=side, strike=k, maturity=maturity) for side, k in zip(sides, strikes, strict=True)]
        run = {"paths": paths, "seed": seed} | ({"steps": steps} if steps else {})
        found = mc.sweep(model, cases[0], {"product": cases}, mc.MC(sampler="sobol"), **run)
        for at, price, stderr in zip(chosen, found["price"].values, found["stderr"].values, strict=True):
            values = np.array([price, price + stderr]) / model.discount(maturity)
            vol, higher = (implied_vol(value, forward, quotes["strike"][at], maturity) for value in values)
            errors[:, at] = vol - quotes["vol"][at], higher - vol
    return errors
