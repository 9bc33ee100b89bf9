"""European and digital options."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskmc.closed_forms.dynamics import Dynamics
from daskmc.closed_forms.fourier import converged
from daskmc.closed_forms.inputs import arrays, plain, side_of
from daskmc.closed_forms.laws import Lognormal, LognormalWithJumps
from daskmc.core.arrays import Array
from daskmc.models.cumulants import HestonVariance, Jumps


def black_scholes(
    *,
    option: str,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    dividend: ArrayLike = 0.0,
) -> Any:
    """A European call or put."""
    s, k, t, r, q, sigma = arrays(spot=spot, strike=strike, maturity=maturity, rate=rate, dividend=dividend, vol=vol)
    law = Lognormal(s * np.exp((r - q) * t), sigma**2 * t)
    return plain(np.exp(-r * t) * law.option(side_of("option", option), k)[0])


def digital(
    *,
    option: str,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    dividend: ArrayLike = 0.0,
    cash: ArrayLike = 1.0,
) -> Any:
    """A cash-or-nothing option under Black-Scholes."""
    s, k, t, r, q, sigma, amount = arrays(
        spot=spot, strike=strike, maturity=maturity, rate=rate, dividend=dividend, vol=vol, cash=cash
    )
    law = Lognormal(s * np.exp((r - q) * t), sigma**2 * t)
    return plain(amount * np.exp(-r * t) * law.chance(side_of("option", option), k)[0])


def merton(
    *,
    option: str,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    jump_intensity: ArrayLike,
    jump_mean: ArrayLike,
    jump_vol: ArrayLike,
    dividend: ArrayLike = 0.0,
) -> Any:
    """A European option under Merton's (1976) lognormal jumps, by his series."""
    jumps = {"jump_intensity": jump_intensity, "jump_mean": jump_mean, "jump_vol": jump_vol}
    s, k, t, r, q, sigma, intensity, *sizes = arrays(
        spot=spot, strike=strike, maturity=maturity, rate=rate, dividend=dividend, vol=vol, **jumps
    )
    law = LognormalWithJumps(s * np.exp((r - q) * t), sigma**2 * t, intensity * t, *sizes)
    return plain(np.exp(-r * t) * law.option(side_of("option", option), k)[0])


def heston(
    *,
    option: str,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    v0: ArrayLike,
    kappa: ArrayLike,
    theta: ArrayLike,
    xi: ArrayLike,
    rho: ArrayLike,
    dividend: ArrayLike = 0.0,
) -> Any:
    """A European option under Heston's (1993) model, by Fourier inversion."""
    terms = {"spot": spot, "strike": strike, "rate": rate, "dividend": dividend, "maturity": maturity}
    return _by_fourier(option, **terms, v0=v0, kappa=kappa, theta=theta, xi=xi, rho=rho)


def bates(
    *,
    option: str,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    v0: ArrayLike,
    kappa: ArrayLike,
    theta: ArrayLike,
    xi: ArrayLike,
    rho: ArrayLike,
    jump_intensity: ArrayLike,
    jump_mean: ArrayLike,
    jump_vol: ArrayLike,
    dividend: ArrayLike = 0.0,
) -> Any:
    """A European option under Heston's model with Merton's jumps (Bates, 1996), by Fourier inversion."""
    terms = {"spot": spot, "strike": strike, "rate": rate, "dividend": dividend, "maturity": maturity}
    jumps = {"jump_intensity": jump_intensity, "jump_mean": jump_mean, "jump_vol": jump_vol}
    return _by_fourier(option, **terms, v0=v0, kappa=kappa, theta=theta, xi=xi, rho=rho, **jumps)


def _by_fourier(option: str, **arguments: ArrayLike) -> Any:
    """One inversion serves all the options that differ only in spot, strike, rate and dividend."""
    side = side_of("option", option)
    s, k, r, q, t, *parameters = arrays(**arguments)
    forward = s * np.exp((r - q) * t)
    moneyness, values = np.ravel(k / forward), np.empty(s.size)
    cases, case_of = np.unique(
        np.column_stack([each.ravel() for each in (t, *parameters)]), axis=0, return_inverse=True
    )
    for index, (maturity, *rest) in enumerate(cases.tolist()):
        dynamics = Dynamics.of_cumulant(np.array([0, maturity]), partial(_bates_cumulant, rest))
        _, law = dynamics.law(np.ones(1), np.zeros(1), 1.0)
        members = case_of.ravel() == index
        values[members] = converged(law.option(side, moneyness[members]), 1.0)
    return plain(np.exp(-r * t) * forward * values.reshape(s.shape))


def _bates_cumulant(parameters: list[float], times: Array, a: Any) -> Any:
    jumps = Jumps(*parameters[5:]).cumulant(np.diff(times), a) if parameters[5:] else 0.0
    return HestonVariance(*parameters[:5]).cumulant(times, a) + jumps
