"""What the models' adjoints share: correlated shocks, forwards, and drops of cash."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from daskmc.core.adjoints import Gradient
from daskmc.core.arrays import Array
from daskmc.core.paths import LOG_OF_ZERO
from daskmc.market import correlations

_SINGULAR = 1e-9


class Mixing:
    """The symmetric root of a correlation matrix, which makes the shocks of the normals."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.matrix)

    @cached_property
    def root(self) -> Array:
        return correlations.square_root(self.matrix)

    @property
    def is_regular(self) -> bool:
        """Otherwise the root has no slope, and assets that move as one put a kink in a best or a worst of them."""
        return bool(self._spectrum[0][0] > _SINGULAR)

    def shocks(self, normals: Array) -> Array:
        return normals if len(self.matrix) == 1 else self.root @ normals

    def backward(self, by_shock: Array, normals: Array, gradient: Gradient) -> None:
        """Both are (step, asset, path)."""
        if len(self.matrix) > 1:
            self.add_root_slopes((by_shock @ normals.transpose(0, 2, 1)).sum(axis=0), gradient)
        if "normals" in gradient:
            gradient["normals"][:, : len(self.matrix)] += by_shock.sum(axis=2) @ self.root

    def add_root_slopes(self, slopes: Array, gradient: Gradient) -> None:
        """The root's change solves Sylvester's equation, which its eigenvectors make diagonal."""
        values, vectors = self._spectrum
        roots = np.sqrt(values)
        gradient["correlation"][:] += vectors @ (vectors.T @ slopes @ vectors / (roots[:, None] + roots)) @ vectors.T


def with_carry(log_forward: Array) -> Array:
    """As (time, asset): today's log forwards, and then each step's change in them."""
    return np.vstack([log_forward[:1], log_forward[1:] - log_forward[:-1]])


def spans_back(drops: Array, first: int, x: Array, seeds: Array, by_drop: Array) -> Iterator[tuple[int, int]]:
    """One asset's runs of steps from row `first`, the last first. Before each, its end's seed is taken back over the
    drop there.
    """
    stops = np.union1d(np.flatnonzero(drops), len(drops) - 1).tolist()
    for start, stop in reversed(list(zip([first, *stops], stops, strict=False))):
        if drops[stop]:
            is_left = x[stop] > LOG_OF_ZERO / 2
            by_spot = np.where(is_left, seeds[stop] * np.exp(-np.maximum(x[stop], -700)), 0.0)
            by_drop[stop] -= by_spot.sum()
            seeds[stop] = is_left * seeds[stop] + drops[stop] * by_spot
        yield start, stop
