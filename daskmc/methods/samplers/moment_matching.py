"""Moment matching, in independent blocks and without its usual bias."""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from scipy.special import ndtri, stdtr

from daskmc.core.arrays import Array
from daskmc.core.kernels.jit import summing_kernel
from daskmc.core.streams import Stream
from daskmc.engine.draws import Draws, PseudoDraws
from daskmc.engine.integrands import Integrand
from daskmc.methods.samplers.base import Sampler

_BLOCK = 128
_TERMS = 12


class MomentMatching(Sampler):
    """Each normal has mean 0 and variance 1 over every block of 128 paths.

    Standardised draws have thin tails, which biases a price. A slight stretch gives each its normal law back, and
    moves a block's moments by a few parts in a thousand.
    """

    type: ClassVar[str] = "moment_matching"

    def draws(self, integrand: Integrand, paths: int, stream: Stream) -> Draws:
        return MatchedDraws(stream, integrand.dim)


@dataclass(frozen=True)
class MatchedDraws(PseudoDraws):
    unit = _BLOCK

    def normals(self, start: int, count: int) -> tuple[Array, None]:
        skipped = start % _BLOCK
        z = self.stream.normals(self.dim, start - skipped, -(-(skipped + count) // _BLOCK) * _BLOCK)
        _match(z.reshape(-1, _BLOCK), _stretch())
        return np.ascontiguousarray(z[:, skipped : skipped + count]), None


@cache
def _stretch() -> Array:
    """Φ⁻¹(F(x)) / x as a polynomial in x², for F the law of a standardised draw (Thompson, 1935). Good to 1e-9."""
    squares = 21 * (1 + np.polynomial.chebyshev.chebpts1(64))
    student = np.sqrt(squares * (_BLOCK - 2) / (_BLOCK - 1 - squares))
    ratios = -ndtri(stdtr(_BLOCK - 2, -student)) / np.sqrt(squares)
    return np.polynomial.polynomial.polyfit(squares, ratios, _TERMS - 1)


@summing_kernel
def _match(blocks: Array, stretch: Array) -> None:
    for index in range(len(blocks)):
        block, total, squares = blocks[index], 0.0, 0.0
        for i in range(_BLOCK):
            total += block[i]
            squares += block[i] * block[i]
        mean = total / _BLOCK
        scale = 1.0 / np.sqrt(squares / _BLOCK - mean * mean)
        for i in range(_BLOCK):
            x, ratio = (block[i] - mean) * scale, 0.0
            for term in range(_TERMS):
                ratio = ratio * (x * x) + stretch[_TERMS - 1 - term]
            block[i] = x * ratio
