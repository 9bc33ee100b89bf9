"""Black's formula and its inverse, for the option that is out of the money.

Its value is undiscounted and a share of the forward. `moneyness` is log(strike / forward), and `deviation` is
vol × √maturity.
"""

import math

import numpy as np
from scipy.special import ndtr

from daskmc.core.arrays import Array

_LARGEST_DEVIATION = 12.0
_MOST_ROUNDS = 60


def time_value(moneyness: Array, deviation: Array) -> Array:
    centre, half = -abs(moneyness) / deviation, 0.5 * deviation
    return np.exp(np.minimum(moneyness, 0)) * (ndtr(centre + half) - np.exp(abs(moneyness)) * ndtr(centre - half))


def slope(moneyness: Array, deviation: Array) -> Array:
    """Of the time value in the deviation."""
    return np.exp(-0.5 * (moneyness / deviation - 0.5 * deviation) ** 2) / math.sqrt(2 * math.pi)


def most_time_value(moneyness: Array) -> Array:
    return time_value(moneyness, np.asarray(_LARGEST_DEVIATION))


def implied_deviation(moneyness: Array, value: Array, guess: Array | float = 0.3) -> Array:
    """For positive values. The log of the value is concave, so Newton's method on it cannot cycle."""
    wanted = np.log(np.clip(value, 1e-200, most_time_value(moneyness)))
    # Below this the value would underflow.
    least = abs(moneyness) / 32 + 1e-9
    deviation = np.maximum(guess, least)
    for _ in range(_MOST_ROUNDS):
        found = time_value(moneyness, deviation)
        change = (wanted - np.log(found)) * found / slope(moneyness, deviation)
        deviation = np.clip(deviation + change, np.maximum(0.4 * deviation, least), _LARGEST_DEVIATION)
        if (abs(change) <= 1e-7 * deviation).all():
            break
    return deviation
