"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), with each 32-bit word in a 64-bit lane."""

import math
from typing import Any

import numpy as np
from numba import uint64

from daskmc.core.arrays import Array
from daskmc.core.kernels import coefficients
from daskmc.core.kernels.elementary import log_of_normal
from daskmc.core.kernels.intrinsics import bits_of, from_bits, polynomial
from daskmc.core.kernels.jit import inline, kernel

_sine_ratio = polynomial(coefficients.SINE)
_cosine = polynomial(coefficients.COSINE)

_LOW = np.uint64(0xFFFFFFFF)
_WORD = np.uint64(32)
_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEPS = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)
_ONE_BITS = np.uint64(0x3FF0000000000000)
_ANGLE_BITS = np.uint64(0xFFFFFC)
_BLOCK = 512


@inline
def philox(c0: uint64, c1: uint64, c2: uint64, c3: uint64, k0: uint64, k1: uint64) -> tuple[uint64, ...]:
    """Four random words from a counter of four and a key of two."""
    for _ in range(10):
        first = _MULTIPLIERS[0] * (c0 & _LOW)
        second = _MULTIPLIERS[1] * (c2 & _LOW)
        # The high halves hold junk until the end: the multiplications ignore them.
        c0, c1, c2, c3 = (second >> _WORD) ^ c1 ^ k0, second, (first >> _WORD) ^ c3 ^ k1, first
        k0 += _KEY_STEPS[0]
        k1 += _KEY_STEPS[1]
    return c0 & _LOW, c1 & _LOW, c2 & _LOW, c3 & _LOW


@inline
def _uniform(high: uint64, low: uint64) -> float:
    """The centre of one of 2⁵² equal cells of (0, 1)."""
    return from_bits(_ONE_BITS | (high << uint64(20)) | (low >> uint64(12))) - (1.0 - 2.0**-53)


@kernel
def fill_uniforms(key: int, tag: int, first_path: int, out: Array) -> None:
    """Fill (rows, paths). The counter is (path, row // 2, tag)."""
    rows, paths = out.shape
    k0, k1 = uint64(key) & _LOW, uint64(key) >> _WORD
    spare = np.empty(paths if rows % 2 else 0)
    for row in range(0, rows, 2):
        even = out[row]
        odd = out[row + 1] if row + 1 < rows else spare
        for i in range(paths):
            path = uint64(first_path + i)
            a, b, c, d = philox(path & _LOW, path >> _WORD, uint64(row >> 1), uint64(tag), k0, k1)
            even[i] = _uniform(a, b)
            odd[i] = _uniform(c, d)


@inline
def _normal_pairs(words: Any, first: Array, second: Array) -> None:
    """Box and Muller's transform, at half the cost of two inversions.

    A word's high 40 bits give the radius, up to 7.5; the next 22 an angle in a quadrant; the last 2 the signs.
    """
    for i in range(first.size):
        u = from_bits(_ONE_BITS | (words[i] >> uint64(24) << uint64(12))) - (1.0 - 2.0**-41)
        first[i] = math.sqrt(-log_of_normal(u))
    for i in range(first.size):
        word, radius = words[i], first[i]
        t = from_bits(_ONE_BITS | ((word & _ANGLE_BITS) << uint64(28))) - (1.5 - 2.0**-23)
        sine, cosine = t * _sine_ratio(t * t), _cosine(t * t)
        first[i] = from_bits(uint64(bits_of(radius * (cosine + sine))) ^ (word << uint64(63)))
        second[i] = from_bits(uint64(bits_of(radius * (cosine - sine))) ^ (word >> uint64(1) << uint64(63)))


@kernel
def fill_normals(key: int, tag: int, first_path: int, out: Array) -> None:
    """Fill (rows, paths). The counter is (path, row // 4, tag)."""
    rows, paths = out.shape
    k0, k1 = uint64(key) & _LOW, uint64(key) >> _WORD
    words, spare = np.empty((2, _BLOCK), np.uint64), np.empty(_BLOCK)
    early, late = words[0], words[1]
    for row in range(0, rows, 4):
        for start in range(0, paths, _BLOCK):
            stop = min(start + _BLOCK, paths)
            for i in range(stop - start):
                path = uint64(first_path + start + i)
                a, b, c, d = philox(path & _LOW, path >> _WORD, uint64(row >> 2), uint64(tag), k0, k1)
                early[i], late[i] = a << _WORD | b, c << _WORD | d
            for at in range(row, min(row + 4, rows), 2):
                second = out[at + 1, start:stop] if at + 1 < rows else spare
                _normal_pairs(words[(at - row) >> 1], out[at, start:stop], second)
