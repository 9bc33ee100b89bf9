"""Sobol points by index, under a nested scramble.

A linear scramble has the same variance, but its errors are so heavy-tailed that a few dozen of them give no true
interval. This one works on reversed bits, where sums and products let each digit depend only on the digits before it
(Laine and Karras, 2011).
"""

from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from numba import uint32, uint64

from daskmc.core.arrays import Array
from daskmc.core.kernels.intrinsics import from_bits
from daskmc.core.kernels.jit import inline, kernel
from daskmc.core.streams import Stream

MAX_DIMENSIONS = 256
MAX_POINTS = 2**30

_RUN_BITS = 8
_RUN = 2**_RUN_BITS
_KEYS = 6
_ONE_BITS = np.uint64(0x3FF0000000000000)


def scrambled(stream: Stream, dimensions: int, points: int, start: int, count: int) -> Array:
    """Uniforms as (dimension, index), from scrambles of the first `points` points laid end to end."""
    first, last = start // points, (start + count - 1) // points
    keys = (stream.uniforms(_KEYS * dimensions, first, last - first + 1) * 2.0**32).astype(np.uint32)
    out = np.empty((dimensions, count))
    _fill(*tables(), keys, points, start - first * points, out)
    return out


@cache
def tables() -> tuple[Any, Any]:
    """The direction numbers as (dimension, bit), and the first points as (dimension, index), with bits reversed."""
    lines = resources.files(__package__).joinpath("joe_kuo.txt").read_text().splitlines()
    numbers = np.array([_direction_numbers(*map(int, line.split())) for line in lines if line[0] != "#"], np.uint32)
    numbers = _reverse.py_func(numbers)  # type: ignore[attr-defined]
    run = np.zeros((len(numbers), 1), np.uint32)
    for bit in range(_RUN_BITS):
        run = np.hstack([run, run ^ numbers[:, bit, None]])
    return numbers, run


def _direction_numbers(polynomial: int, *initial: int) -> list[int]:
    degree = len(initial)
    numbers = [m << (31 - bit) for bit, m in enumerate(initial or [1] * 32)]
    lags = [lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1]
    while len(numbers) < 32:
        following = numbers[-degree] >> degree
        for lag in lags:
            following ^= numbers[-lag]
        numbers.append(following)
    return numbers


@inline
def _reverse(x: uint32) -> uint32:
    x = (x >> 1) & 0x55555555 | (x & 0x55555555) << 1
    x = (x >> 2) & 0x33333333 | (x & 0x33333333) << 2
    x = (x >> 4) & 0x0F0F0F0F | (x & 0x0F0F0F0F) << 4
    x = (x >> 8) & 0x00FF00FF | (x & 0x00FF00FF) << 8
    return (x >> 16) & 0x0000FFFF | (x & 0x0000FFFF) << 16


@inline
def _stir(x: uint32, addend: uint32, multiplier: uint32) -> uint32:
    x = uint32(x + addend)
    return uint32(x ^ uint32(x * uint32(multiplier << 2 | 2)))


@kernel
def _fill(numbers: Any, run: Any, keys: Any, points: int, start: int, out: Array) -> None:
    dimensions, count = out.shape
    done = 0
    while done < count:
        scramble, index = divmod(start + done, points)
        offset = index % _RUN
        length = min(_RUN - offset, points - index, count - done)
        for row in range(dimensions):
            high, bit = uint32(0), _RUN_BITS
            while index >> bit:
                if index >> bit & 1:
                    high = uint32(high ^ numbers[row, bit])
                bit += 1
            key = keys[_KEYS * row : _KEYS * (row + 1), scramble]
            a, b, c, d, e, f = key[0], key[1], key[2], key[3], key[4], key[5]
            low, target = run[row, offset : offset + length], out[row, done : done + length]
            for i in range(length):
                x = _stir(uint32(low[i] ^ high), a, b)
                x = _stir(uint32(x * uint32(c | 1)), d, uint32(0x2C1B3C6D))
                x = _stir(x, e, uint32(0x297A2D39))
                # Twenty more random bits, so that the tails do not end at one part in 2³².
                rest = uint32(uint32(x * uint32(0x9E3779B1)) + f) >> 12
                bits = uint64(uint32(_reverse(x))) << uint64(20) | uint64(rest)
                target[i] = from_bits(_ONE_BITS | bits) - (1.0 - 2.0**-53)
        done += length
