"""How fast each log spot moves along a line through the normals."""

import math
from typing import Any

import numpy as np

from daskmc.contracts.graph import Graph, Node, Op
from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.jit import kernel
from daskmc.core.paths import Paths
from daskmc.core.streams import Stream
from daskmc.engine.problem import Problem

# Beyond this the mean comes from further out than the line is followed.
_STEEPEST = 4.0


class FixedSlopes:
    """Those of a Gaussian model, which are the same on every path."""

    def __init__(self, problem: Problem, direction: Array) -> None:
        self._grid = problem.grid
        z = np.hstack([np.zeros((problem.dim, 1)), Stream(0, "line").normals(problem.dim, 0, 3)])
        logs = problem.simulator(np.hstack([z, z + direction[:, None]])).log_spot()
        self._moves = logs[:, :, 4:] - logs[:, :, :4]

    def are_usable(self) -> bool:
        return bool(abs(self._moves).max() <= _STEEPEST and np.ptp(self._moves, axis=2).max() < 1e-10)

    @property
    def on_the_grid(self) -> Array:
        """As (time, asset)."""
        return self._moves[:, :, 0]

    def at(self, times: Any, assets: Any) -> Array:
        return self._moves[self._grid.rows(np.array(times)), assets, 0]

    def node(self, graph: Graph, time: float, asset: int) -> Node:
        return graph.constant(slope) if abs(slope := float(self.at(time, asset))) > 1e-12 else graph.zero

    def sign(self, graph: Graph, slope: Node) -> float:
        return float(np.sign(graph.data[slope]))

    def rows(self, paths: Paths) -> list[Array]:
        return []


class PathSlopes:
    """Those of a model that is Gaussian given its variance, which each path supplies."""

    def __init__(self, problem: Problem, direction: Array) -> None:
        model, self._grid = problem.model, problem.grid
        shocks = model.correlator()(model.by_step(direction[:, None], self._grid)[:, : model.assets])
        self.loadings = np.ascontiguousarray(shocks[:, :, 0])
        self._fixings: dict[tuple[int, int], int] = {}
        self._has_variances = problem.simulator(np.zeros((problem.dim, 1))).step_variance is not None

    def are_usable(self) -> bool:
        return self._has_variances and bool((self.loadings >= 0).all() and self.loadings[0].all())

    def node(self, graph: Graph, time: float, asset: int) -> Node:
        index = self._fixings.setdefault((int(self._grid.rows(np.array(time))), asset), len(self._fixings) + 1)
        return graph.add(Op.GIVEN, (), (time, index))

    def sign(self, graph: Graph, slope: Node) -> float:
        """Each asset's slope grows with time, so what counts is the weight from each time on."""
        fixings, later = list(self._fixings), dict[int, float]()
        signs = set()
        for (_, asset), weight in sorted(
            ((fixings[graph.data[node][1] - 1], w) for node, w in graph.terms(slope)[0]), reverse=True
        ):
            later[asset] = later.get(asset, 0.0) + weight
            signs.add(float(np.sign(round(later[asset], 12))))
        signs.discard(0.0)
        return signs.pop() if len(signs) == 1 else 0.0

    @property
    def fixings(self) -> Indices:
        """The row of the grid and the asset that each of `rows` is for."""
        return np.array(list(self._fixings)).T

    def variances(self, paths: Paths) -> Array:
        assert paths.step_variance
        return np.ascontiguousarray(np.broadcast_to(paths.step_variance(), (self._grid.steps, *paths.shape[1:])))

    def rows(self, paths: Paths) -> list[Array]:
        rows, assets = self.fixings
        ends, at = np.unique(rows, return_inverse=True)
        return [_summed_deviations(self.variances(paths), self.loadings, ends)[at, assets]]


@kernel
def _summed_deviations(variances: Array, loadings: Array, ends: Indices) -> Array:
    _, assets, paths = variances.shape
    out, total = np.empty((len(ends), assets, paths)), np.empty(paths)
    for asset in range(assets):
        total[:] = 0.0
        for at in range(len(ends)):
            for step in range(ends[at - 1] if at else 0, ends[at]):
                row, loading = variances[step, asset], loadings[step, asset]
                for i in range(paths):
                    # The floor keeps every slope above the one before, so that no root is 0 / 0.
                    total[i] += loading * math.sqrt(max(row[i], 1e-20))
            out[at, asset] = total
    return out
