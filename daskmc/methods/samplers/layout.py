"""Orthonormal directions in the space of normals, ordered by what they move before any payoff is seen."""

import hashlib
from collections import deque
from collections.abc import Callable

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.engine.integrands import Integrand
from daskmc.engine.problem import Problem, problem_behind
from daskmc.models.base import Model

_MOST_ENTRIES = 2**22
# How much a factor that drives no spot is taken to matter, beside one that does.
_INDIRECT = 0.4


class Directions:
    """Orthonormal rows of (direction, dimension). Equal matrices compare equal, so that their draws are shared."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = np.ascontiguousarray(matrix)
        self.count, self.dim = matrix.shape
        self._digest = self.dim, hashlib.sha256(self.matrix.data).digest()

    def combine(self, along: Array, across: Callable[[], Array]) -> Array:
        """Normals whose coordinates on these directions are `along`, and otherwise those that `across` makes."""
        if self.count == self.dim:
            return along * self.matrix[0, 0] if self.dim == 1 else self.matrix.T @ along
        z = across()
        change = along - self.matrix @ z
        z += self.matrix.T * change if self.count == 1 else self.matrix.T @ change
        return z

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Directions) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)


def principal(integrand: Integrand, count: int) -> tuple[Array, Array]:
    """Up to `count` principal components of the Brownian motions, and the size of each."""
    return _directions(integrand, count, _cosines)


def bridge(integrand: Integrand, count: int) -> tuple[Array, Array]:
    """The same for a Brownian bridge: the terminal value, then midpoints."""
    return _directions(integrand, count, _midpoints)


def terminal(problem: Problem) -> Array:
    """Each factor's terminal Brownian value, as principal components of the assets first."""
    rows = np.kron(np.sqrt(problem.grid.dt / problem.grid.times[-1]), _factors(problem.model)[0])
    return np.pad(rows, [(0, 0), (0, problem.dim - rows.shape[1])])


def orthonormal(rows: Array) -> Array:
    """Gram-Schmidt, in order and keeping signs."""
    q, r = np.linalg.qr(rows.T)
    return (q * np.where(r.diagonal() < 0, -1, 1)).T


def _directions(
    integrand: Integrand, count: int, in_time: Callable[[Grid, int], tuple[Array, Array]]
) -> tuple[Array, Array]:
    dim, problem = integrand.dim, problem_behind(integrand)
    count = min(count, dim, max(_MOST_ENTRIES // dim, 1))
    if problem is None:
        return np.eye(count, dim), 1 / np.sqrt(np.arange(1, count + 1))
    times, time_sizes = in_time(problem.grid, min(count, problem.grid.steps))
    factors, factor_sizes = _factors(problem.model)
    stepped = problem.grid.steps * problem.model.factors
    paired = np.outer(time_sizes, factor_sizes).ravel()
    # After the steps come the model's grid-free normals, and the product's own for each step.
    single = np.append(
        _INDIRECT / np.arange(1, problem.simulator.dim - stepped + 1),
        np.full(dim - problem.simulator.dim, _INDIRECT / problem.grid.steps),
    )
    sizes = np.append(paired, single)
    order = np.argsort(-sizes.round(9), kind="stable")[:count]
    matrix = np.zeros((len(order), dim))
    for row, index in zip(matrix, order.tolist(), strict=True):
        if index < len(paired):
            row[:stepped] = np.outer(times[index // len(factors)], factors[index % len(factors)]).ravel()
        else:
            row[stepped + index - len(paired)] = 1.0
    return matrix, sizes[order]


def _factors(model: Model) -> tuple[Array, Array]:
    assets = model.assets
    # The ramp separates equal eigenvalues, whose vectors would otherwise differ from one LAPACK to the next.
    values, vectors = np.linalg.eigh(model.correlation_matrix() + np.diag(np.linspace(1e-5, 0, assets)))
    vectors = (vectors * np.where(np.cos(np.arange(assets) / assets) @ vectors < 0, -1, 1)).T[::-1]
    matrix, sizes = np.eye(model.factors), np.full(model.factors, _INDIRECT / np.sqrt(assets))
    matrix[:assets, :assets], sizes[:assets] = vectors, np.sqrt(np.maximum(values[::-1], 0) / values[-1])
    return matrix, sizes


def _cosines(grid: Grid, count: int) -> tuple[Array, Array]:
    """Exact on an even grid."""
    middles = (grid.times[:-1] + grid.dt / 2) / (grid.times[-1] + grid.dt[-1] / 2)
    odd = 2 * np.arange(count) + 1
    return orthonormal(np.cos(np.pi / 2 * np.outer(odd, middles)) * np.sqrt(grid.dt)), 1 / odd


def _midpoints(grid: Grid, count: int) -> tuple[Array, Array]:
    roots, times = np.sqrt(grid.dt), grid.times
    matrix, sizes = np.zeros((count, grid.steps)), np.ones(count)
    matrix[0] = roots
    spans = deque([(0, grid.steps)])
    for index in range(1, count):
        low, high = spans.popleft()
        middle = (low + high) // 2
        matrix[index, low:middle] = roots[low:middle] / (times[middle] - times[low])
        matrix[index, middle:high] = -roots[middle:high] / (times[high] - times[middle])
        sizes[index] = (high - low) / grid.steps / 2
        spans.extend(span for span in [(low, middle), (middle, high)] if span[1] - span[0] > 1)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True), sizes
