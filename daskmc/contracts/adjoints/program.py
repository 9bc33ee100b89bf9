"""Evaluates nodes of a graph on a tile of paths, with their slopes in all that they read."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from daskmc.contracts.adjoints import bridges
from daskmc.contracts.adjoints.derivatives import Derivatives, Scaled
from daskmc.contracts.bridges import Bridges
from daskmc.contracts.graph import Graph, Node, Op
from daskmc.contracts.program import Channels, Inputs, Program, in_logs
from daskmc.contracts.tape import NO_ROWS, Tape, instructions
from daskmc.core.adjoints import Seeds
from daskmc.core.arrays import Array, Indices
from daskmc.core.grid import Grid
from daskmc.core.kernels.jit import kernel
from daskmc.core.paths import Paths


class Slopes(NamedTuple):
    values: Array  # (value, path)
    seeds: Seeds
    given: Array  # in each of the `given` rows, as (row, path)
    tilts: Array | None  # in the bridges', as (step, asset), summed over paths
    along: Array | None  # in each log spot's slope along the line, as (time, asset), summed over paths


class AdjointProgram:
    """The slopes of Σ weight × objective, where each path has its own weights, for paths that are stepped in logs.

    `smoothed` is for an objective with a part that is a mean along a line, on which the log spots' slopes are constants
    of the graph. It has that part F, and the coordinate c. F is ∫ f(logs + x × slopes) φ(c + x) dx, so its derivative
    in a slope is that of −∂F/∂c − c F in the log spot, and a second set of adjoints finds it.
    """

    def __init__(
        self,
        graph: Graph,
        objectives: Sequence[Node],
        values: Sequence[Node],
        market: Any,
        grid: Grid,
        channels: Channels = (),
        smoothed: Sequence[Node] = (),
    ) -> None:
        graph, nodes = in_logs(graph, [*objectives, *values, *smoothed])
        objectives, values = nodes[: len(objectives)], nodes[len(objectives) :][: len(values)]
        smoothed = nodes[len(objectives) + len(values) :]
        weights = [graph.add(Op.GIVEN, (), (0.0, -1 - at)) for at in range(len(objectives))][::-1]
        self._inputs = inputs = Inputs(Program(graph, nodes, market, grid, channels), graph, [*nodes, *weights])
        self._market, self._grid, leaves = market, grid, inputs.leaves

        def places(nodes: list[Node]) -> tuple[Indices, Indices]:
            times, columns = np.reshape([graph.data[node] for node in nodes], (-1, 2)).T
            return grid.rows(times), columns.astype(np.int64)

        given = [node for node in leaves[Op.GIVEN] if node not in weights and node not in smoothed]
        self._spots, self._states, self._given = places(leaves[Op.LOG_SPOT]), places(leaves[Op.STATE]), places(given)[1]
        watches = [node for each in inputs.watched.values() for node in each]
        groups = [leaves[Op.LOG_SPOT], leaves[Op.LINEAR], watches, leaves[Op.STATE], given]
        derivatives = Derivatives(graph, instructions(graph, nodes, inputs.rows.__contains__))
        seeds: list[dict[int, Scaled]] = [{}]
        for node, weight in zip(objectives, weights, strict=True):
            seeds[0][node] = derivatives.plus(seeds[0].get(node), Scaled(1.0, weight), Scaled(1.0))
        if smoothed:
            mean, coordinate = smoothed
            moment = derivatives.plus(derivatives.tangent(mean, coordinate), Scaled(1.0, mean), Scaled(1.0, coordinate))
            seeds.append({moment.value or graph.one: Scaled(-moment.scale, weights[0])})
        first, *second = derivatives.adjoints(seeds, (node for group in groups for node in group))
        for node in watches:
            first[node] = derivatives.plus(None, first.get(node, Scaled(0.0)), Scaled(1.0, node))
        derivatives.store(Scaled(1.0, node) for node in values)
        derivatives.store(first.get(node) for group in groups for node in group)
        derivatives.store(own.get(node) for own in second for group in groups[:2] for node in group)
        self._edges = np.cumsum([0, len(values), *map(len, groups), *map(len, groups[: 2 * len(second)])]).tolist()
        self._tape = Tape.of(graph, derivatives.finished(), inputs.rows)

    def __call__(self, paths: Paths, normals: Array, weights: Array, given: Array = NO_ROWS) -> Slopes:
        """`weights` is (objective, path)."""
        inputs, width, sums = self._inputs, paths.shape[2], None
        spots: Array = NO_ROWS
        if len(amounts := inputs.sums.reshape(len(inputs.sums), paths.shape[0] * paths.shape[1])):
            sums = amounts @ (spots := paths.spot().reshape(-1, width))
        out = self._tape(width, *inputs(paths, normals, np.vstack([given, weights]) if len(given) else weights, sums))
        values, by_spot, by_sum, by_watch, by_state, by_given, *along = map(
            out.__getitem__, map(slice, self._edges, self._edges[1:])
        )
        seeds, by_slope = Seeds(spots.reshape(paths.shape) if len(amounts) else np.zeros(paths.shape)), None
        if along:
            by_slope = (amounts * (along[1] @ spots.T)).sum(axis=0) if len(amounts) else np.zeros(amounts.shape[1])
            by_slope = by_slope.reshape(paths.shape[:2])
            by_slope[self._spots] += along[0].sum(axis=1)
        if len(amounts):
            spots *= amounts.T @ by_sum if len(amounts) > 1 else amounts.T * by_sum
        _add_rows(by_spot, *self._spots, seeds.log_spot)
        if len(by_state) and paths.state is not None:
            seeds.state = np.zeros(paths.state.shape)
            _add_rows(by_state, *self._states, seeds.state)
        slopes = np.zeros((len(given), width))
        slopes[self._given] = by_given
        tilts = self._through_bridges(paths, normals, iter(by_watch), seeds) if len(by_watch) else None
        return Slopes(values, seeds, slopes, tilts, by_slope)

    def _through_bridges(self, paths: Paths, normals: Array, by_watch: Iterator[Array], seeds: Seeds) -> Array:
        steps, assets, width = paths.shape[0] - 1, *paths.shape[1:]
        seeds.step_variance, tilts = np.zeros((steps, assets, width)), np.zeros((steps, assets))
        for (underlying, side, level), spans in self._inputs.spans.items():
            [asset], shares = underlying.assets, np.array([next(by_watch) for _ in spans])
            own = Bridges.of(underlying, paths, self._grid, self._market)
            to = bridges.BridgeSlopes(np.zeros((steps + 1, width)), np.zeros((steps, width)), np.zeros(steps))
            if level is None:
                bridges.of_extremes(own, side, self._inputs.own_normals(underlying, side, normals), spans, shares, to)
            else:
                bridges.of_survival(own, side, level, spans, shares, to)
            for total, each in zip((seeds.log_spot, seeds.step_variance, tilts), to, strict=True):
                total[:, asset] += each
        return tilts


@kernel
def _add_rows(values: Array, rows: Indices, columns: Indices, out: Array) -> None:
    for at in range(len(values)):
        source, target = values[at], out[rows[at], columns[at]]
        for i in range(source.size):
            target[i] += source[i]
