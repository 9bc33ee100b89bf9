"""Kernels that step one asset of the CEV model.

They step X = S / forward, with dX = X^(1 − gap) dW on a clock that gains `variances` each step, and fill in log S.
`drops` is the cash that leaves X at the end of each step.
"""

import functools
import math

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels.elementary import exp, log
from daskmc.core.kernels.jit import inline, kernel
from daskmc.core.kernels.normal import cdf

_REACH, _CELLS = 8.5, 1024
# As paths.LOG_OF_ZERO: a cached kernel may use nothing from that file.
_ABSORBED = -1e8


@functools.lru_cache(maxsize=1024)
def gamma_table(gap: float) -> Array:
    """The log of the gamma variate that `exact` needs, at evenly spaced values of its normal."""
    from scipy.special import gammainccinv, gammaincinv, ndtr

    shape = 0.5 / gap if gap > 0 else 0.5 - 0.5 / gap
    z = _REACH * (2 * np.arange(-1, _CELLS + 3) / _CELLS - 1)
    return np.log(np.append(gammaincinv(shape, ndtr(z[z < 0])), gammainccinv(shape, ndtr(-z[z >= 0]))))


@inline
def _cubic(table: Array, z: float) -> float:
    position = (min(max(z, -_REACH), _REACH) + _REACH) * (0.5 * _CELLS / _REACH)
    cell = min(np.uint64(position), np.uint64(_CELLS))
    t = position - cell
    a, b, c, d = table[cell], table[cell + np.uint64(1)], table[cell + np.uint64(2)], table[cell + np.uint64(3)]
    return b + t * (c - b) + t * (t - 1.0) * ((2.0 - t) * (a - 2.0 * b + c) + (1.0 + t) * (b - 2.0 * c + d)) * (1 / 6)


@kernel
def exact(
    table: Array, gap: float, variances: Array, drops: Array, log_forward: Array, asset: int, z: Array, x: Array
) -> None:
    """X^(2 gap) is a squared Bessel process.

    For gap > 0, a gamma variate G absorbs it if 2 G passes its scaled level Y, and otherwise leaves a non-central
    chi-square with 2 degrees of freedom and non-centrality Y − 2 G. For gap < 0 it is a non-central chi-square.
    """
    paths = x.shape[2]
    level, gamma = np.ones(paths), np.empty(paths)
    x[0, asset] = log_forward[0, asset]
    for step in range(variances.size):
        own, second, third = z[3 * step, asset], z[3 * step + 1, asset], z[3 * step + 2, asset]
        clock, deviation = gap * gap * variances[step], gap * math.sqrt(variances[step])
        for i in range(paths):
            gamma[i] = _cubic(table, -second[i] if gap > 0.0 else second[i])
        if gap > 0.0:
            for i in range(paths):
                left = level[i] - 2.0 * clock * exp(gamma[i])
                root = math.sqrt(max(left, 0.0)) + deviation * own[i]
                level[i] = root * root + clock * third[i] * third[i] if left > 0.0 else 0.0
        else:
            for i in range(paths):
                root = math.sqrt(level[i]) + deviation * own[i]
                level[i] = root * root + 2.0 * clock * exp(gamma[i])
        row, centre, power = x[step + 1, asset], log_forward[step + 1, asset], 0.5 / gap
        if drops[step]:
            for i in range(paths):
                level[i] = exp(2.0 * gap * log(max(exp(power * log(level[i])) - drops[step], 0.0)))
        for i in range(paths):
            row[i] = max(centre + power * log(level[i]), _ABSORBED)


@kernel
def taylor(
    milstein: bool, gap: float, variances: Array, drops: Array, log_forward: Array, asset: int, z: Array, x: Array
) -> None:
    """Euler's scheme, or Milstein's with the term in the vol's curvature, which makes its weak order 2 away from 0.

    A step that may end below 0 is cut off there, and scaled to keep its mean.
    """
    paths = x.shape[2]
    moneyness, deviations, bends = np.zeros(paths), np.empty(paths), np.empty(paths)
    curvature, reach = 0.5 * (1.0 - gap) if milstein else 0.0, 0.5 / max(abs(gap), 0.5)
    x[0, asset] = log_forward[0, asset]
    for step in range(variances.size):
        own, root, near_zero = z[step, asset], math.sqrt(variances[step]), 0
        for i in range(paths):
            deviation = root * exp(min(-gap * moneyness[i], 100.0)) if moneyness[i] > _ABSORBED else 0.0
            # Near 0 the expansion fails, and its later terms would throw the path far away.
            capped = min(deviation, reach)
            bend, deviation = (
                curvature * deviation * capped,
                deviation * (1.0 - 0.5 * gap * curvature * capped * capped),
            )
            after = moneyness[i] + log(max(1.0 + deviation * own[i] + bend * (own[i] * own[i] - 1.0), 0.0))
            moneyness[i], deviations[i], bends[i] = max(after, _ABSORBED), deviation, bend
            near_zero += _may_be_cut(deviation, bend)
        for i in range(paths if near_zero else 0):
            if _may_be_cut(deviations[i], bends[i]) & (moneyness[i] > _ABSORBED):
                moneyness[i] -= math.log1p(_mean_cut_off(deviations[i], bends[i]))
        if drops[step]:
            for i in range(paths):
                moneyness[i] = max(log(max(exp(moneyness[i]) - drops[step], 0.0)), _ABSORBED)
        row, centre = x[step + 1, asset], log_forward[step + 1, asset]
        for i in range(paths):
            row[i] = centre + moneyness[i]


@inline
def _may_be_cut(a: float, b: float) -> bool:
    """By a normal within six deviations."""
    return 6.0 * a + max(-35.0 * b, b) > 1.0


@kernel
def _mean_cut_off(a: float, b: float) -> float:
    """The mean of the negative part of 1 + a z + b (z² − 1)."""
    discriminant = a * a - 4.0 * b * (1.0 - b)
    if discriminant <= 0.0:
        return 0.0
    half_sum = -0.5 * (a + math.sqrt(discriminant))
    near, far = (1.0 - b) / half_sum, (half_sum / b if abs(b) > 1e-9 * a else -1e9)
    below_near, below_far = _mean_below(near, a, b), _mean_below(far, a, b)
    return below_far - below_near - (1.0 if far > near else 0.0)


@inline
def _mean_below(edge: float, a: float, b: float) -> float:
    return cdf(edge) - (a + b * edge) * math.exp(-0.5 * edge * edge) / math.sqrt(2.0 * math.pi)
