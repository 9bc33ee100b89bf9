"""Bermudan prices by convolution on a lattice of log spots, with no code in common with the package."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.stats import norm, poisson


def bermudan(model, product, rule=None, spacing=1e-3):
    """Under Black-Scholes or Merton, the true price, or else the value of an `Interval` rule."""
    dates = product.exercises
    dt = product.maturity / dates
    intensity, mean, vol = (getattr(model, key, 0.0) for key in ("jump_intensity", "jump_mean", "jump_vol"))
    drift = (model.rate - model.dividend - model.vol**2 / 2 - intensity * np.expm1(mean + vol**2 / 2)) * dt
    reach = int((7 * model.vol * product.maturity**0.5 + 8 * vol + 3 * abs(mean) + abs(drift) * dates) / spacing)
    moves = spacing * np.arange(-reach, reach + 1)
    density = sum(
        poisson.pmf(n, intensity * dt) * norm.pdf(-moves, drift + n * mean, np.sqrt(model.vol**2 * dt + n * vol**2))
        for n in range(8)
    )
    weights = np.exp(-model.rate * dt) * density / density.sum()
    spots = model.spot * np.exp(moves)
    value = payoff = np.maximum((spots - product.strike) * (1 if product.option == "call" else -1), 0)
    for date in reversed(range(dates)):
        held = fftconvolve(np.pad(value, reach, "edge"), weights, "valid")
        stop = payoff > held if rule is None else (rule.lows[date] < spots) & (spots < rule.highs[date])
        value = np.where(stop, payoff, held)
    return held[reach]
