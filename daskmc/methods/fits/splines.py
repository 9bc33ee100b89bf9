"""Linear splines of one standard normal, whose means are exact."""

import math
from functools import cache

import numpy as np
from scipy.special import ndtr

from daskmc.core.arrays import Array
from daskmc.core.kernels.jit import inline, kernel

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
        return _look_up(self.heights, self._rises, np.ascontiguousarray(y, dtype=float))

    def slope(self, y: Array) -> Array:
        return _look_up(self._rises / _WIDTH, np.zeros(_CELLS), y)


def fit_spline(y: Array, target: Array, supple: float, stiffnesses: tuple[float, ...]) -> tuple[Spline, float]:
    """Penalised least squares, and the stiffness that generalised cross-validation prefers.

    The penalty is on third differences, so past the last paths the spline follows a parabola. It grows beyond
    ±`supple`, where a few paths would otherwise steer all that lies further out.
    """
    from scipy.linalg import solveh_banded

    bands, moment = _normal_equations(y, target)

    def solve(stiffness: float, right: Array) -> Array:
        return solveh_banded(bands + stiffness * _roughness(supple), right, lower=True, check_finite=False)

    def score(stiffness: float) -> float:
        solved = solve(stiffness, np.column_stack([gram, moment]))
        heights = solved[:, -1]
        # Counting each degree of freedom twice guards against the method's taste for rough fits.
        return (squares + heights @ (gram @ heights - 2 * moment)) / max(len(y) - 2 * solved.trace(), 1e-9) ** 2

    best = stiffnesses[0]
    if len(stiffnesses) > 1:
        gram, squares = np.diag(bands[0]) + np.diag(bands[1, :-1], 1) + np.diag(bands[1, :-1], -1), target @ target
        best = min(stiffnesses, key=score)
    return Spline(solve(best, moment)), best


@cache
def _roughness(supple: float) -> Array:
    """The penalty's diagonal, and the three bands below it."""
    third = np.diff(np.eye(_CELLS + 1), 3, axis=0)
    weights = np.exp(4 * np.clip(abs(KNOTS[1:-2] + _WIDTH / 2) - supple, 0, 2.5))
    # A touch of the identity keeps it solvable when all the paths fall in one cell.
    matrix = third.T @ (weights[:, None] * third) + 1e-11 * np.eye(_CELLS + 1)
    return np.array([np.pad(matrix.diagonal(band), (0, band)) for band in range(4)])


@inline
def _locate(y: float) -> tuple[int, float]:
    position = (y + _REACH) * (1 / _WIDTH)
    cell = int(min(position, _CELLS - 1.0) if position > 0.0 else 0.0)
    return cell, position - cell


@kernel
def _normal_equations(y: Array, target: Array) -> tuple[Array, Array]:
    bands, moment = np.zeros((4, _CELLS + 1)), np.zeros(_CELLS + 1)
    for i in range(y.size):
        cell, right = _locate(y[i])
        left = 1.0 - right
        bands[0, cell] += left * left
        bands[0, cell + 1] += right * right
        bands[1, cell] += left * right
        moment[cell] += left * target[i]
        moment[cell + 1] += right * target[i]
    return bands, moment


@kernel
def _look_up(levels: Array, rises: Array, y: Array) -> Array:
    out = np.empty(y.size)
    for i in range(y.size):
        cell, beyond = _locate(y[i])
        out[i] = levels[np.uint64(cell)] + beyond * rises[np.uint64(cell)]
    return out
