"""The standard normal distribution function and its inverse."""

import math

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels import coefficients
from daskmc.core.kernels.elementary import exp, log_of_normal
from daskmc.core.kernels.intrinsics import polynomial
from daskmc.core.kernels.jit import inline, kernel

_quantile_ratio = polynomial(coefficients.QUANTILE)
_tail_ratio = polynomial(coefficients.TAIL)

_BLOCK = 512
_CENTRE_LIMIT = 6.25
_INVERSE_ROOT_2PI = 1 / math.sqrt(2 * math.pi)


@inline
def pdf(x: float) -> float:
    return _INVERSE_ROOT_2PI * exp(-0.5 * x * x)


@inline
def cdf(x: float) -> float:
    """Φ(x), with a small relative error in the lower tail too."""
    t = 4.0 / (4.0 + abs(x))
    tail = t * _tail_ratio(2.0 * t - 1.0) * exp(-0.5 * x * x)
    return tail if x < 0.0 else 1.0 - tail


@inline
def _tail_quantile(w: float) -> float:
    """The z > 0 with −log(4 Φ(z) Φ(−z)) = w, by Newton's method on log Φ(−z)."""
    log_tail = -w - math.log(2.0 + 2.0 * math.sqrt(1.0 - math.exp(-w)))
    z = math.sqrt(-2.0 * log_tail - math.log(-4.0 * math.pi * log_tail))
    for _ in range(3):
        t = 4.0 / (4.0 + z)
        scaled = t * _tail_ratio(2.0 * t - 1.0)
        z += (log_of_normal(scaled) - 0.5 * z * z - log_tail) * scaled / _INVERSE_ROOT_2PI
    return z


@inline
def _invert(u: Array, scratch: Array) -> None:
    # Two short loops overlap their iterations better than one long one.
    in_tails = 0
    for i in range(u.size):
        w = -log_of_normal(4.0 * u[i] * (1.0 - u[i]))
        in_tails += w > _CENTRE_LIMIT
        scratch[i] = w
    for i in range(u.size):
        u[i] = (2.0 * u[i] - 1.0) * _quantile_ratio(min(scratch[i], _CENTRE_LIMIT) - 0.5 * _CENTRE_LIMIT)
    # One draw in a thousand is beyond the polynomial.
    i = 0
    while in_tails:
        if scratch[i] > _CENTRE_LIMIT:
            u[i] = math.copysign(_tail_quantile(scratch[i]), u[i])
            in_tails -= 1
        i += 1


@kernel
def to_normals(u: Array) -> None:
    """Replace each u in [1e-307, 1) of a contiguous array by Φ⁻¹(u)."""
    flat, scratch = u.reshape(-1), np.empty(_BLOCK)
    for at in range(0, flat.size, _BLOCK):
        _invert(flat[at : at + _BLOCK], scratch)
