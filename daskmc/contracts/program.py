"""Evaluates nodes of a graph on tiles of paths."""

import hashlib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from daskmc.contracts.bridges import Bridges
from daskmc.contracts.graph import Graph, Node, Op
from daskmc.contracts.normal_form import WIDE
from daskmc.contracts.tape import NO_ROWS, Tape
from daskmc.contracts.underlyings import Underlying, Watch
from daskmc.core.arrays import Array, Indices
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths

Channels = Sequence[tuple[Underlying, float]]

_MOST_TAIL_NODES, _MOST_STATISTICS, _MOST_SUMS = 24, 4, 32


def in_logs(graph: Graph, roots: Sequence[Node]) -> tuple[Graph, list[Node]]:
    """With each spot as the exponential of its log, which comparisons, ratios and extremes then do without."""

    def replace(new: Graph, node: Node, _: list[Node]) -> Node | None:
        return new.add(Op.EXP, (new.add(Op.LOG_SPOT, (), graph.data[node]),)) if graph.ops[node] is Op.SPOT else None

    return graph.rebuilt(roots, replace)


def _in_spots(graph: Graph, roots: Sequence[Node]) -> tuple[Graph, list[Node]]:
    def replace(new: Graph, node: Node, args: list[Node]) -> Node | None:
        if fixing := fixing_of(graph, node):
            return new.add(Op.SPOT, (), fixing)
        return new.add(Op.LOG, (new.add(Op.SPOT, (), graph.data[node]),)) if graph.ops[node] is Op.LOG_SPOT else None

    return graph.rebuilt(roots, replace)


def fixing_of(graph: Graph, node: Node) -> tuple[float, int] | None:
    """The time and the asset, if the node is a spot."""
    if graph.ops[node] is Op.EXP and graph.ops[inner := graph.args[node][0]] is Op.LOG_SPOT:
        return graph.data[inner]
    return graph.data[node] if graph.ops[node] is Op.SPOT else None


def is_long_sum(graph: Graph, node: Node) -> bool:
    args = graph.args[node]
    return graph.ops[node] is Op.LINEAR and len(args) >= WIDE and all(fixing_of(graph, each) for each in args)


class Program:
    """From a tile's paths, the `channels`' normals by step, and any given rows, to (output, path)."""

    def __init__(self, graph: Graph, outputs: Sequence[Node], market: Any, grid: Grid, channels: Channels = ()) -> None:
        self.graph, self.outputs, self.market, self.grid, self.channels = graph, outputs, market, grid, channels
        self._compiled: dict[bool, _Compiled] = {}

    def __call__(self, paths: Paths, normals: Array = NO_ROWS, given: Array = NO_ROWS) -> Array:
        return self._for(paths.in_logs)(paths, normals, given)

    @property
    def work(self) -> float:
        """In units of one normal draw."""
        return self._for(next(iter(self._compiled), True)).work

    def _for(self, logs: bool) -> "_Compiled":
        if logs not in self._compiled:
            self._compiled[logs] = _Compiled(self, *(in_logs if logs else _in_spots)(self.graph, self.outputs))
        return self._compiled[logs]


class Inputs:
    """The rows that a tape reads. What it cannot do well comes first: long sums by BLAS, bridges, and calls to Python.

    `rows` has each input's place, counted through the stepped paths and then through the `extras`.
    """

    def __init__(self, program: Program, graph: Graph, outputs: list[Node]) -> None:
        grid, assets, channels = program.grid, program.market.assets, program.channels
        self._grid, self._market, self._channels = grid, program.market, list(channels)
        sums = [
            node for node in graph.live(outputs, lambda node: graph.ops[node] is Op.CALL) if is_long_sum(graph, node)
        ]
        fixings = {each: fixing_of(graph, each) for node in sums for each in graph.args[node]}
        if 4 * sum(len(graph.args[node]) for node in sums) < len(sums) * len(fixings):
            sums = []  # as a matrix they would be mostly zeros
        apart = set(sums) | {node for node in graph.live(outputs) if graph.ops[node] is Op.CALL}
        leaves: dict[Op, list[Node]] = defaultdict(list)
        for node in graph.live(outputs, apart.__contains__):
            if not graph.args[node] or node in apart:
                leaves[graph.ops[node]].append(node)

        def rows_of(nodes: list[Node]) -> list[int]:
            return grid.rows(np.array([graph.data[node][0] for node in nodes])).tolist()

        spots = leaves[Op.SPOT] + leaves[Op.LOG_SPOT]
        rows = {node: row * assets + graph.data[node][1] for node, row in zip(spots, rows_of(spots), strict=True)}
        self.sums, self._shifts = (
            np.zeros((len(leaves[Op.LINEAR]), grid.steps + 1, assets)),
            np.zeros((len(leaves[Op.LINEAR]), 1)),
        )
        for at, node in enumerate(leaves[Op.LINEAR]):
            times, columns = zip(*map(fixings.__getitem__, graph.args[node]), strict=True)
            np.add.at(self.sums[at], (grid.rows(np.array(times)), columns), graph.data[node][0])
            self._shifts[at] = graph.data[node][1]
        # A model may have the last spots at hand beside the sums, without having kept its paths.
        self._first_row = grid.steps if min(rows.values(), default=np.inf) >= grid.steps * assets else 0
        self._reads_paths = bool(rows)
        rows = {node: row - self._first_row * assets for node, row in rows.items()}
        watches: dict[Any, list[Node]] = defaultdict(list)
        for node in leaves[Op.EXTREME] + leaves[Op.UNTOUCHED]:
            watches[(*graph.data[node].channel, graph.data[node].level)].append(node)
        self.spans = {key: self._spans([graph.data[each] for each in nodes]) for key, nodes in watches.items()}
        self._states = rows_of(leaves[Op.STATE]), [graph.data[node][1] for node in leaves[Op.STATE]]
        given = leaves[Op.GIVEN] + leaves[Op.DECISION]
        self._given = [graph.data[node][1] for node in given]
        self._calls = [
            (graph.data[node], Program(graph, graph.args[node], program.market, grid, channels))
            for node in leaves[Op.CALL]
        ]
        extras = [
            *leaves[Op.LINEAR],
            *(n for each in watches.values() for n in each),
            *leaves[Op.STATE],
            *given,
            *leaves[Op.CALL],
        ]
        first = (grid.steps + 1 - self._first_row) * assets if rows else 0
        self.rows = rows | {node: first + at for at, node in enumerate(extras)}
        self.leaves, self.watched = leaves, watches
        bridged = sum(int(np.ptp(spans, axis=1).sum()) * len(key[0].assets) for key, spans in self.spans.items())
        called = sum(0.5 * len(inner.outputs) for _, inner in self._calls)
        self.work = len(fixings) * (0.4 + 0.03 * len(sums)) + 0.8 * bridged + called

    def _spans(self, watches: list[Watch]) -> Indices:
        return self._grid.rows(np.array([(each.start, each.stop) for each in watches]))

    def __call__(self, paths: Paths, normals: Array, given: Array, sums: Array | None = None) -> tuple[Array, Array]:
        """The stepped rows, and the extras. `sums` are those of `self.sums` × the spots, if they are at hand."""
        extras: list[Array] = []
        if len(self.sums):
            extras.append((paths.weighted_sums(self.sums) if sums is None else sums) + self._shifts)
        bridges: dict[Underlying, Bridges] = {}
        for (underlying, side, level), spans in self.spans.items():
            if underlying not in bridges:
                bridges[underlying] = Bridges.of(underlying, paths, self._grid, self._market)
            if level is None:
                extras.append(bridges[underlying].extremes(side, self.own_normals(underlying, side, normals), spans))
            else:
                extras.append(bridges[underlying].survival(side, level, spans))
        if self._states[0]:
            assert paths.state is not None
            extras.append(paths.state[self._states])
        if self._given:
            extras.append(given[self._given])
        extras += [function(inner(paths, normals, given))[None] for function, inner in self._calls]
        stepped = NO_ROWS if not self._reads_paths else paths.last() if self._first_row else paths.stepped
        joined = np.concatenate(extras) if len(extras) > 1 else extras[0] if extras else NO_ROWS
        return stepped.reshape(-1, paths.shape[2]), joined

    def own_normals(self, underlying: Underlying, side: float, normals: Array) -> Array:
        """Those of one channel, as (step, path)."""
        return normals[self._channels.index((underlying, side)) :: len(self._channels)][: self._grid.steps]


class _Compiled:
    def __init__(self, program: Program, graph: Graph, outputs: list[Node]) -> None:
        self._inputs = Inputs(program, graph, outputs)
        self._tape = Tape(graph, outputs, self._inputs.rows)
        self.work = self._tape.work + self._inputs.work

    def __call__(self, paths: Paths, normals: Array, given: Array) -> Array:
        return self._tape(paths.shape[2], *self._inputs(paths, normals, given))


class Staged:
    """A program in two stages: a few statistics of the paths, and each output as a cheap function of those.

    Programs that differ only in the second, as the strikes of a sweep do, have equal keys, and share the first.
    """

    def __init__(self, graph: Graph, outputs: Sequence[Node], market: Any, grid: Grid, channels: Channels = ()) -> None:
        statistics = _statistics(graph, outputs)
        self.read = Program(*graph.rebuilt(statistics), market, grid, channels)
        self._tails = [Tape(graph, [each], {node: row for row, node in enumerate(statistics)}) for each in outputs]

    def value(self, statistics: Array, output: int = 0) -> Array:
        return self._tails[output](statistics.shape[1], statistics)[0]

    def work(self, output: int = 0) -> float:
        """That of the first stage counts towards the first output alone."""
        return self._tails[output].work + (0.0 if output else self.read.work)

    @cached_property
    def key(self) -> Hashable:
        graph = self.read.graph
        calls = tuple(data for op, data in zip(graph.ops, graph.data, strict=True) if op is Op.CALL)
        data = [None if op is Op.CALL else data for op, data in zip(graph.ops, graph.data, strict=True)]
        described = repr((list(map(int, graph.ops)), graph.args, data, self.read.outputs, self.read.channels))
        return hashlib.sha256(described.encode()).digest(), calls


def _statistics(graph: Graph, outputs: Sequence[Node]) -> list[Node]:
    def is_statistic(node: Node) -> bool:
        return graph.ops[node] is Op.CALL or is_long_sum(graph, node)

    def random(nodes: Any) -> set[Node]:
        return {node for node in nodes if graph.ops[node] is not Op.CONSTANT}

    leaves = random(node for node in graph.live(outputs, is_statistic) if is_statistic(node) or not graph.args[node])
    if len(leaves) <= _MOST_SUMS and any(map(is_statistic, leaves)):
        return sorted(leaves)
    found = random(outputs)
    for _ in range(_MOST_TAIL_NODES):
        opened = (
            found - {node} | random(graph.args[node]) for node in sorted(found, reverse=True) if node not in leaves
        )
        if (further := next((each for each in opened if len(each) <= _MOST_STATISTICS), None)) is None:
            break
        found = further
    return sorted(found)
