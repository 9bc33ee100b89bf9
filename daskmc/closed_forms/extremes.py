"""Continuously watched barriers and lookbacks under Black-Scholes, by the reflection principle."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from daskmc.closed_forms.inputs import arrays, plain, side_of
from daskmc.closed_forms.laws import Lognormal
from daskmc.contracts.graph import nudged
from daskmc.core.arrays import Array

# Stands in for a deviation of 0, whose limit the formulas reach smoothly.
_LEAST_DEVIATION = 1e-30


def barrier(
    *,
    option: str,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    barrier: ArrayLike,
    direction: str,
    knock: str,
    rebate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
) -> Any:
    """Any of the eight barrier options. The rebate is paid at maturity."""
    s, k, t, r, q, sigma, h, refund = arrays(
        spot=spot,
        strike=strike,
        maturity=maturity,
        rate=rate,
        dividend=dividend,
        vol=vol,
        barrier=barrier,
        rebate=rebate,
    )
    side, up = side_of("option", option), side_of("direction", direction, "up", "down")
    forward, deviation = s * np.exp((r - q) * t), np.maximum(sigma * np.sqrt(t), _LEAST_DEVIATION)
    # Logs are signed so that the barrier lies above. A level of 0 or less is out of reach.
    edge, cut = (up * np.log(np.maximum(level / s, 1e-300)) for level in (h, k))
    short_of_it = up * s < up * nudged(h, -up)

    def untouched(convexity: float) -> tuple[Array, Array]:
        """The chance of never touching it, and of also ending in the money."""
        drift = up * ((r - q) * t + convexity * deviation**2)
        total, near = (_untouched_below(level, edge, drift, deviation) for level in (edge, np.minimum(cut, edge)))
        return short_of_it * total, short_of_it * (total - near if side == up else near)

    survival, paying = untouched(-0.5)
    knocked_out = np.maximum(side * (forward * untouched(0.5)[1] - k * paying), 0.0)
    if side_of("knock", knock, "in", "out") < 0:
        return plain(np.exp(-r * t) * (knocked_out + refund * (1 - survival)))
    vanilla = Lognormal(forward, sigma**2 * t).option(side, k)[0]
    return plain(np.exp(-r * t) * (np.maximum(vanilla - knocked_out, 0.0) + refund * survival))


def lookback(
    *,
    option: str,
    spot: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    strike: ArrayLike | None = None,
    dividend: ArrayLike = 0.0,
) -> Any:
    """A lookback whose extreme starts at today's spot. With no strike, the strike floats."""
    s, k, t, r, q, sigma = arrays(
        spot=spot, strike=spot if strike is None else strike, maturity=maturity, rate=rate, dividend=dividend, vol=vol
    )
    up = side_of("option", option) * (-1 if strike is None else 1)
    carry, deviation = (r - q) * t, np.maximum(sigma * np.sqrt(t), _LEAST_DEVIATION)
    forward = s * np.exp(carry)
    level = up * np.maximum(up * k, up * s)
    beyond = Lognormal(forward, sigma**2 * t).option(up, level)[0]
    beyond = beyond + s * _worth_of_hindsight(up, np.log(np.maximum(level / s, 1e-300)), carry, deviation)
    return plain(np.exp(-r * t) * (beyond + up * (level - (forward if strike is None else k))))


def _untouched_below(level: Array, edge: Array, drift: Array, deviation: Array) -> Array:
    """The chance that a Brownian motion stays below `edge`, and ends below a `level` that is no higher."""
    reflected = 2 * drift * edge / deviation**2 + log_ndtr((level - 2 * edge - drift) / deviation)
    return np.maximum(ndtr((level - drift) / deviation) - np.exp(np.minimum(reflected, 0.0)), 0.0)


def _worth_of_hindsight(up: float, log_level: Array, carry: Array, deviation: Array) -> Array:
    """What an option on the extreme is worth over one on the final spot, undiscounted and per unit of spot."""

    def at(carry: Array) -> Array:
        d1, power = (carry - log_level) / deviation + 0.5 * deviation, 2 * carry / deviation**2
        reflected = np.minimum(power * log_level + log_ndtr(up * (d1 - power * deviation)), abs(carry))
        return up * (np.exp(carry) * ndtr(up * d1) - np.exp(reflected)) / power

    # The formula is 0/0 at no carry, so a short chord spans that point.
    gap = 1e-5 * deviation
    inside = abs(carry) < gap
    share = np.where(inside, 0.5 + 0.5 * carry / gap, 1.0)
    return share * at(np.where(inside, gap, carry)) + (1 - share) * at(-gap)
