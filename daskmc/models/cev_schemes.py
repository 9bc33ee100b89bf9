"""Kernels that step one asset of the CEV model.

They step X = S / forward, with dX = X^(1 − gap) dW on a clock that gains `variances` each step, and fill in log S.
"""

import functools
import math

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels.elementary import exp, log
from daskmc.core.kernels.jit import inline, kernel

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
def exact(table: Array, gap: float, variances: Array, log_forward: Array, asset: int, z: Array, x: Array) -> None:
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
        for i in range(paths):
            row[i] = max(centre + power * log(level[i]), _ABSORBED)


@kernel
def taylor(milstein: bool, gap: float, variances: Array, log_forward: Array, asset: int, z: Array, x: Array) -> None:
    """The Euler or the Milstein scheme."""
    paths = x.shape[2]
    moneyness = np.zeros(paths)
    curvature = 0.5 * (1.0 - gap) if milstein else 0.0
    x[0, asset] = log_forward[0, asset]
    for step in range(variances.size):
        own, root = z[step, asset], math.sqrt(variances[step])
        for i in range(paths):
            deviation = root * exp(min(-gap * moneyness[i], 300.0))
            # Near 0 the expansion fails, and its last term would throw the path far away.
            bend = curvature * deviation * min(deviation, 1.0) * (own[i] * own[i] - 1.0)
            after = moneyness[i] + log(max(1.0 + deviation * own[i] + bend, 0.0))
            moneyness[i] = max(after, _ABSORBED) if moneyness[i] > _ABSORBED else _ABSORBED
        row, centre = x[step + 1, asset], log_forward[step + 1, asset]
        for i in range(paths):
            row[i] = centre + moneyness[i]
