"""Drives a problem on a coarse grid by the normals of a finer one."""

from functools import cached_property

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.sums import grouped_sums
from daskmc.engine.problem import Problem


class Coupling:
    """Two problems whose grids nest, and the maps from the fine one's normals."""

    def __init__(self, fine: Problem, coarse: Problem) -> None:
        self.fine, self.coarse = fine, coarse
        self.edges = fine.grid.rows(coarse.grid.times)
        self.owner = np.repeat(np.arange(coarse.grid.steps), np.diff(self.edges))
        self.shares = fine.grid.dt / coarse.grid.dt[self.owner]  # of its coarse step, for each fine one

    @property
    def is_by_sums(self) -> bool:
        """Whether the model's coarse shocks are just the sums of its fine ones."""
        return getattr(self.fine.model, "coarse_normals", None) is None

    def coarse_normals(self, z: Array) -> Array:
        """Independent standard normals for the coarse problem, of the same Brownian paths and jumps."""
        fine, coarse = self.fine, self.coarse
        if self.is_by_sums:
            stepped = fine.grid.steps * fine.model.factors
            pieces = [self._summed(z[:stepped]), z[stepped : fine.simulator.dim]]
        else:
            pieces = [fine.model.coarse_normals(z[: fine.simulator.dim], fine.grid, coarse.grid)]  # type: ignore[attr-defined]
        if fine.dim > fine.simulator.dim:
            pieces.append(self._summed(z[fine.simulator.dim : fine.dim]))
        # A bump may ask for more normals than the problem has.
        pieces += [z[fine.dim :]] * (len(z) > fine.dim)
        return np.concatenate(pieces) if sum(map(len, pieces[1:])) else pieces[0]

    def reversed_normals(self, z: Array) -> Array:
        """The fine shocks in reverse order within each coarse step, which leaves the coarse path as it was."""
        return z[self._reversal]

    @cached_property
    def _reversal(self) -> Indices:
        factors, steps = self.fine.model.factors, self.fine.grid.steps
        mirror = self.edges[self.owner] + self.edges[self.owner + 1] - 1 - np.arange(steps)
        stepped = (mirror[:, None] * factors + np.arange(factors)).ravel()
        return np.append(stepped, np.arange(len(stepped), self.fine.dim))

    def _summed(self, z: Array) -> Array:
        by_step = np.ascontiguousarray(z).reshape(self.fine.grid.steps, -1)
        return grouped_sums(by_step, np.sqrt(self.shares), self.edges).reshape(-1, z.shape[1])
