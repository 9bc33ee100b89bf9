"""A product on a portfolio's grid: what it has paid by each date, what it will pay, and what is known of it then."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from daskmc.contracts import state
from daskmc.contracts.base import Product
from daskmc.contracts.boundaries import Analysis
from daskmc.contracts.graph import Graph, Node, Op
from daskmc.contracts.program import Channels, Program
from daskmc.contracts.sheet import Flow
from daskmc.contracts.tape import NO_ROWS
from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array, Mask
from daskmc.core.grid import SAME_TIME, Grid
from daskmc.core.paths import Paths
from daskmc.engine.problem import Problem
from daskmc.models.base import Model

_MOST_MEMORIES = 4
_MOST_ASSETS_IN_FULL = 4
_MOST_STATES = 2


class Snapshot(NamedTuple):
    """A holding on one date, for each path. Amounts are present values today."""

    paid: Array  # before the date
    due: Array  # known by then, and yet to be paid
    future: Array  # what it went on to pay besides
    is_open: Mask  # where that is still in doubt
    untouched: Mask  # which side of its barrier it is on, if it remembers one
    variables: Array  # what its value is regressed on, as (variable, path). The first gets a fine spline

    @property
    def cash(self) -> Array:
        return self.paid + self.due + self.future


class Holding:
    """A product whose dates all lie on `grid`. With early exercise, its policy is already frozen."""

    def __init__(self, model: Model, product: Product, grid: Grid) -> None:
        self.model, self.product, self.grid = model, product, grid
        self.known_row = int(grid.rows(np.array(product.dates().max(initial=0.0))))
        self.problem = Problem(model, product, Grid(grid.times[: self.known_row + 1]))
        # A scenario has touched a barrier or it has not.
        self.sheet = product.sheet(model, self.problem.grid, draw_extremes=True)
        self._programs: dict[tuple[int, ...], tuple[Program, list[int]]] = {}

    def snapshots(self, rows: tuple[int, ...], paths: Paths, normals: Array, channels: Channels) -> dict[int, Snapshot]:
        if rows not in self._programs:
            graph = self._analysis.graph.fork()
            groups = [self._nodes(graph, float(self.grid.times[row])) for row in rows]
            program = Program(*graph.rebuilt([n for each in groups for n in each]), self.model, self.grid, channels)
            self._programs[rows] = program, np.cumsum([len(each) for each in groups])[:-1].tolist()
        program, edges = self._programs[rows]
        values = program(paths, normals, self._decide(paths) if self._decide else NO_ROWS)
        found = {}
        for row, (paid, due, future, is_open, untouched, *own) in zip(rows, np.split(values, edges), strict=True):
            variables = np.array([*own, *self._of_market(paths, row)] if row < self.known_row else own)
            found[row] = Snapshot(paid, due, future, is_open > 0, untouched > 0, variables)
        return found

    @cached_property
    def _decide(self) -> Any:
        return self.product.decisions(self.model, self.grid)

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis(self.sheet)

    @cached_property
    def _underlying(self) -> Underlying:
        assets = self.model.assets
        return self._analysis.underlying or Underlying(tuple(range(assets)), (1 / assets,) * assets)

    def _nodes(self, graph: Graph, time: float) -> list[Node]:
        paid, due, future = (list[tuple[Flow, float]]() for _ in range(3))
        for flow, discount in zip(
            self.sheet.flows, self.sheet.discounts(self.model.log_discount).tolist(), strict=True
        ):
            is_known = graph.known[flow.amount] <= time + SAME_TIME
            (paid if flow.time < time - SAME_TIME else due if is_known else future).append((flow, discount))
        sums = [graph.linear((flow.amount, discount) for flow, discount in each) for each in (paid, due, future)]
        if not future:
            return [*sums, graph.zero, graph.one, graph.zero]
        [alive] = state.running(graph, Op.AND, state.links(graph, Op.AND, future[0][0].alive), [time], graph.one)
        memories = state.remembered(graph, [flow.amount for flow, _ in future], time, alive)
        truths = [each for each in memories if graph.is_truth(each)][:1]
        numbers = [each for each in memories if each not in truths][:_MOST_MEMORIES]
        return [*sums, alive, truths[0] if truths else graph.one, *self._variables(graph, time, numbers)]

    def _variables(self, graph: Graph, time: float, memories: Sequence[Node]) -> list[Node]:
        analysis, level = self._analysis, self._underlying.at(graph, time)
        last = analysis.boundaries[-1] if analysis.boundaries else None
        if last and len(memories) == 1 and last.underlying and len(last.weights) > 1 and last.time > time:
            # An average, were the underlying to stay where it is.
            gap = graph.linear(
                (last.underlying.at(graph, min(at, time)), weight) for at, weight in last.weights.items()
            )
            return [gap if last.constant else _relative(graph, gap, [level, graph.difference(level, gap)]), level]
        if len(memories) == len(analysis.extremes) == 1:
            [(node, (_, side))] = analysis.extremes.items()
            strikes = self.product.kinks_today(self.model)
            op = Op.MAX if side > 0 else Op.MIN
            [so_far] = state.running(graph, op, state.links(graph, op, node), [time], graph.constant(-side * np.inf))
            extreme = graph.extreme(side, [so_far, *map(graph.constant, strikes)])
            return [_relative(graph, graph.difference(level, extreme), [level, extreme]), extreme]
        return list(dict.fromkeys([level, *memories]))

    def _of_market(self, paths: Paths, row: int) -> list[Array]:
        """The model's state, and how the underlying is made up."""
        underlying, assets, found = self._underlying, self.model.assets, list[Array]()
        if paths.state is not None:
            # Prices are more nearly polynomial in a volatility than in a variance.
            roots = np.copysign(np.sqrt(abs(paths.state[row])), paths.state[row])
            mean = abs(underlying.all_weights(assets)) @ roots[:assets] if len(roots) >= assets else roots.mean(axis=0)
            found += list(roots[:_MOST_STATES]) if assets <= _MOST_STATES else [mean]
        if 1 < assets <= _MOST_ASSETS_IN_FULL or underlying.side:
            spots = paths.spot(slice(row, row + 1))[0]
            level, scales = underlying.of(spots), underlying.all_weights(assets)[:, None] if underlying.side else 1.0
            ratios = (scales * spots - level) / (abs(scales * spots) + abs(level) + 1e-300)
            found += list(ratios if assets <= _MOST_ASSETS_IN_FULL else np.sort(abs(ratios), axis=0)[1:3])
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        return Holding, (self.model, self.product, self.grid)


def _relative(graph: Graph, gap: Node, sizes: Sequence[Node]) -> Node:
    """Nearly a log ratio, and finite whatever the signs."""
    absolute = (graph.extreme(1.0, [each, graph.linear([(each, -1.0)])]) for each in sizes)
    return graph.function(Op.DIVIDE, gap, graph.linear(((each, 1.0) for each in absolute), 1e-300))
