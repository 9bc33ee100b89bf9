"""exp and log without calls or branches. libm's versions stop a loop from vectorising."""

import math

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels import coefficients
from daskmc.core.kernels.intrinsics import bits_of, from_bits, polynomial
from daskmc.core.kernels.jit import inline, kernel

_exp_remainder = polynomial(coefficients.EXP)
_log_remainder = polynomial(coefficients.LOG)

# log 2 in two parts; the first has 32 significant bits, so its multiples are exact.
_LOG2_HIGH = float.fromhex("0x1.62e42feep-1")
_LOG2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
_INVERSE_LOG2 = 1 / math.log(2)
# Adding this rounds to an integer and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST_NORMAL = 2.0**-1022


@inline
def exp(x: float) -> float:
    """e^x to an ulp, with overflow, gradual underflow and NaN as in libm."""
    x = 710.0 if x > 710.0 else x
    x = -746.0 if x < -746.0 else x
    shifted = x * _INVERSE_LOG2 + _ROUNDER
    whole = shifted - _ROUNDER
    r = (x - whole * _LOG2_HIGH) - whole * _LOG2_LOW
    mantissa = 1.0 + (r + r * r * _exp_remainder(r))
    # 2^power in two factors, since alone it may not be a normal number.
    power = bits_of(shifted) - _ROUNDER_BITS
    half = power >> 1
    return mantissa * from_bits((half + 1023) << 52) * from_bits((power - half + 1023) << 52)


@inline
def exp_of_moderate(x: float) -> float:
    """Cheaper than `exp`, and the same for |x| < 708. Beyond that it gives 0 or infinity."""
    x = 710.0 if x > 710.0 else x
    x = -709.0 if x < -709.0 else x
    shifted = x * _INVERSE_LOG2 + (_ROUNDER + 1023)
    whole = shifted - (_ROUNDER + 1023)
    r = (x - whole * _LOG2_HIGH) - whole * _LOG2_LOW
    return (1.0 + (r + r * r * _exp_remainder(r))) * from_bits(bits_of(shifted) << 52)


@inline
def log_of_normal(x: float) -> float:
    """log x for a positive, finite x that is not subnormal. Cheaper than `log`."""
    bits = bits_of(x)
    power = (bits - _ROOT_HALF_BITS) >> 52
    excess = from_bits(bits - (power << 52)) - 1.0
    s = excess / (2.0 + excess)
    whole = from_bits(power + _ROUNDER_BITS) - _ROUNDER
    small = s * (s * s * _log_remainder(s * s) - excess) + whole * _LOG2_LOW
    return whole * _LOG2_HIGH + (excess + small)


@inline
def log(x: float) -> float:
    """log x to an ulp: −inf at 0 and NaN below it."""
    subnormal = x < _SMALLEST_NORMAL
    value = log_of_normal(x * 2.0**64 if subnormal else x) - (64 * math.log(2) if subnormal else 0.0)
    value = value if x < math.inf else x
    value = -math.inf if x == 0.0 else value
    return math.nan if x < 0.0 else value


@kernel
def _exp_into(x: Array, out: Array) -> None:
    for i in range(x.size):
        out[i] = exp(x[i])


@kernel
def _log_into(x: Array, out: Array) -> None:
    for i in range(x.size):
        out[i] = log(x[i])


def exp_array(x: Array) -> Array:
    out = np.empty(x.shape)
    _exp_into(x.ravel(), out.reshape(-1))
    return out


def log_array(x: Array) -> Array:
    out = np.empty(x.shape)
    _log_into(x.ravel(), out.reshape(-1))
    return out
