"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), with each 32-bit word in a 64-bit lane."""

import numpy as np
from numba import uint64

from daskmc.arrays import Array
from daskmc.kernels.intrinsics import from_bits
from daskmc.kernels.jit import inline, kernel
from daskmc.kernels.normal import to_normals

_LOW = np.uint64(0xFFFFFFFF)
_WORD = np.uint64(32)
_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEPS = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)
_ONE_BITS = np.uint64(0x3FF0000000000000)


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
def fill(key: int, tag: int, first_path: int, normal: bool, out: Array) -> None:
    """Fill (rows, paths) with normals or uniforms. The counter is (path, row // 2, tag)."""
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
    if normal:
        to_normals(out)
