"""Linear splines of one standard normal, whose means are exact."""

import math
from functools import cache

import numpy as np
from scipy.special import ndtr

from daskmc.arrays import Array, Indices
from daskmc.kernels.jit import kernel

_CELLS, _REACH = 112, 7.0
_WIDTH = 2 * _REACH / _CELLS
KNOTS = np.linspace(-_REACH, _REACH, _CELLS + 1)
# In paths' worth of evidence.
STIFFNESSES = (0.3, 10.0, 300.0, 1e4, 3e5)


def density(x: Array) -> Array:
    return np.exp(-0.5 * np.square(x)) / math.sqrt(2 * math.pi)


def hinge_mean(shift: Array, deviation: Array | float = 1.0) -> Array:
    """E (deviation × Y + shift)⁺ for a standard normal Y."""
    ratio = np.clip(shift / np.maximum(deviation, 1e-150), -40, 40)
    return deviation * density(ratio) + shift * ndtr(ratio)


class Spline:
    """It joins its `heights` at the knots, and runs straight on beyond them."""

    def __init__(self, heights: Array) -> None:
        self.heights, self._rises = heights, np.diff(heights)

    @property
    def mean(self) -> float:
        # About the middle knot, so that each kink counts only on its unlikely side.
        middle, slopes = _CELLS // 2, self._rises / _WIDTH
        return float(self.heights[middle] + np.diff(slopes) @ hinge_mean(-abs(KNOTS[1:-1])))

    def __call__(self, y: Array) -> Array:
        return _interpolate(self.heights, np.ascontiguousarray(y, dtype=float))

    def slope(self, y: Array) -> Array:
        return self._rises[_locate(y)[0]] / _WIDTH


def fit_spline(y: Array, target: Array, stiffnesses: tuple[float, ...] = STIFFNESSES) -> tuple[Spline, float]:
    """Penalised least squares, and the stiffness that generalised cross-validation prefers.

    The penalty is on third differences, so past the last paths the spline follows a parabola.
    """
    cell, right = _locate(y)
    left, size = 1 - right, _CELLS + 1
    beside = np.bincount(cell, left * right, _CELLS)
    gram = np.diag(np.bincount(cell, left * left, size) + np.bincount(cell + 1, right * right, size))
    gram += np.diag(beside, 1) + np.diag(beside, -1)
    moment = np.bincount(cell, left * target, size) + np.bincount(cell + 1, right * target, size)
    if len(stiffnesses) == 1:
        return Spline(np.linalg.solve(gram + stiffnesses[0] * _roughness(), moment)), stiffnesses[0]
    scored = []
    for stiffness in stiffnesses:
        inverse = np.linalg.inv(gram + stiffness * _roughness())
        spline, freedom = Spline(inverse @ moment), float(np.sum(inverse * gram))
        # Counting each degree of freedom twice guards against the method's taste for rough fits.
        score = np.square(target - spline(y)).sum() / max(len(y) - 2 * freedom, 1e-9) ** 2
        scored.append((score, stiffness, spline))
    _, stiffness, spline = min(scored, key=lambda each: each[0])
    return spline, stiffness


@cache
def _roughness() -> Array:
    third, first = (np.diff(np.eye(_CELLS + 1), order, axis=0) for order in (3, 1))
    # Stiffer in the tails, where a few paths would otherwise steer all that lies beyond them.
    weights = np.exp(2 * np.clip(abs(KNOTS[1:-2] + _WIDTH / 2) - 2, 0, 2))
    return third.T @ (weights[:, None] * third) + 1e-9 * first.T @ first


def _locate(y: Array) -> tuple[Indices, Array]:
    position = (y + _REACH) / _WIDTH
    cell = np.clip(position, 0, _CELLS - 1).astype(np.intp)
    return cell, position - cell


@kernel
def _interpolate(heights: Array, y: Array) -> Array:
    out = np.empty(y.size)
    for i in range(y.size):
        position = (y[i] + _REACH) * (1 / _WIDTH)
        cell = np.uint64(min(position, _CELLS - 1.0) if position > 0.0 else 0.0)
        out[i] = heights[cell] + (position - cell) * (heights[cell + np.uint64(1)] - heights[cell])
    return out
