"""What a local vol does over one long step, from a chain on a mesh of log spots whose spot is a martingale."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.special import ndtri

from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.market.surfaces import SlicedSurface

# A second-order, L-stable step is a blend of one implicit Euler step of this share of its length, and of two.
IMPLICIT_SHARE = 1 - math.sqrt(0.5)
WEIGHT_OF_TWO = 1 / IMPLICIT_SHARE - 1
# The first step's mesh: its reach in deviations, and its nodes on each side.
_REACH, _NODES, _STEPS = 9.0, 160, 20


class Blend:
    """The slices that share a step."""

    def __init__(self, surface: SlicedSurface, shares: Array) -> None:
        used = np.flatnonzero(shares > 1e-12)
        self.shares, self.rows = shares[used], [surface.row(at) for at in used.tolist()]
        self._key = self.shares.tobytes(), *(each.tobytes() for row in self.rows for each in row)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Blend) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def squares(self, x: Array) -> Array:
        """Of each slice's vols."""
        return np.array([np.interp(x, knots, values) ** 2 for knots, values in self.rows])

    def vols(self, x: Array) -> Array:
        return np.sqrt(self.shares @ self.squares(x))

    def levels(self, x: Array) -> Array:
        """∫ dx / vol, from the first of some close log spots."""
        return np.append(0.0, np.cumsum(np.diff(x) / self.vols(0.5 * (x[1:] + x[:-1]))))


class Chain:
    def __init__(self, mesh: Array) -> None:
        """Its rates of stepping up and down are for a variance of 1. Its ends absorb."""
        rises, falls = np.diff(mesh[1:]), np.diff(mesh[:-1])
        odds = -np.expm1(-falls) / np.expm1(rises)
        self.mesh, self._downs = mesh, np.pad(0.5 / (falls - odds * rises), 1)
        self._ups = np.pad(odds, 1) * self._downs

    def _step(self, variances: Array, values: Array, forward: bool) -> Array:
        """Forward it moves chances. Backward it takes means, and adds up the variance."""
        ups, downs = IMPLICIT_SHARE * variances * self._ups, IMPLICIT_SHARE * variances * self._downs
        lower, upper = (-ups[:-1], -downs[1:]) if forward else (-downs[1:], -ups[:-1])
        source = 0.0 if forward else IMPLICIT_SHARE * variances
        once = dgtsv(lower, 1 + ups + downs, upper, values + source)[3]
        return once + WEIGHT_OF_TWO * (dgtsv(lower, 1 + ups + downs, upper, once + source)[3] - once)

    def mean_variances(self, pieces: Array) -> Array:
        """The mean total from each node, given the nodes' variances in each piece of time."""
        totals: Array = np.zeros(len(self.mesh))
        for variances in pieces[::-1]:
            totals = self._step(variances, totals, forward=False)
        return totals

    def quantiles(self, start: int, pieces: Sequence[Array], z: Array) -> Array:
        """Those of the log spot that match these standard normals, for a chain that starts at one node."""
        chances = 1.0 * (np.arange(len(self.mesh)) == start)
        for variances in pieces:
            chances = self._step(variances, chances, forward=True)
        chances = np.maximum(chances, 0.0)
        below, above = np.cumsum(chances)[:-1], np.cumsum(chances[::-1])[-2::-1]
        normals = np.where(below < above, 1, -1) * ndtri(np.clip(np.minimum(below, above), 1e-30, 0.5))
        return np.interp(z, normals, 0.5 * (self.mesh[1:] + self.mesh[:-1]))


def first_quantiles(surface: SlicedSurface, length: float, ends: Array, variance: float, z: Array) -> Array:
    """Of the log of the spot over its forward, after a first step. `ends` has the log forwards before and after it."""
    blend, root = Blend(surface, surface.shares(np.array([0.0, length]))[0]), math.sqrt(variance * length)
    centre, width = ends.mean(), root * blend.vols(ends.mean(keepdims=True))[0]
    farthest = min(_REACH * root * max(values.max() for _, values in blend.rows), 30.0)
    fine = width * np.sinh(np.linspace(-1, 1, 2**11 + 1) * math.asinh(farthest / width))
    levels = blend.levels(centre + fine)
    levels -= levels[len(fine) // 2]
    even = np.sinh(np.linspace(-2, 2, 2 * _NODES + 1)) / math.sinh(2)
    mesh = np.interp(even * min(_REACH * root, -levels[0], levels[-1]), levels, fine)
    changes = [time for time in surface.times[:-1] if time < length]
    grid = Grid.through(np.append(np.linspace(0, 1, _STEPS + 1) ** 2, np.divide(changes, length)))
    central = np.array([np.interp(centre, *surface.row(at)) ** 2 for at in range(len(changes) + 1)])
    variances = grid.dt * (surface.shares(length * grid.times)[:, : len(central)] @ central)
    grid = grid.split(np.ceil(_STEPS * variances / variances.sum() + 1e-6).astype(int))
    middles = grid.times[:-1] + 0.5 * grid.dt
    vols, forwards = surface.lookup(length * middles, middles, math.nan), np.interp(middles, [0, 1], ends)
    pieces = [root**2 * share * vols(at, forwards[at] + mesh) ** 2 for at, share in enumerate(grid.dt)]
    return Chain(mesh).quantiles(_NODES, pieces, z)
