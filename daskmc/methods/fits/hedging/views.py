"""Where a trade's value bends or jumps, seen from each step, as its graph tells."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from daskmc.contracts import state
from daskmc.contracts.boundaries import Boundary
from daskmc.contracts.graph import Node, Op
from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array, Mask
from daskmc.engine.problem import Problem
from daskmc.methods.fits.hedging.track import Tracker

_MOST_OF_A_KIND = 3
# A node of the viewer's graph for each step: what is known as it starts.
Running = tuple[Node, ...]


@dataclass(frozen=True)
class View:
    """The value bends, or it `jumps`, where reach × level − strike − mark is 0 at the next of the `ends`.

    The arrays have one entry for each step. `gate` is the share of the trade that is still alive.
    """

    reach: Array
    strike: Array
    ends: Mask
    jumps: bool = False
    mark: Running | None = None
    gate: Running | None = None


class Viewer:
    """Builds views of one underlying. Prices are in money here, and in the tracker's unit in a view."""

    def __init__(self, problem: Problem, underlying: Underlying, tracker: Tracker) -> None:
        self.problem, self.underlying, self.graph = problem, underlying, problem.analysis.graph.fork()
        self.grid, self._forward, self._unit = problem.grid, tracker.forward, tracker.unit
        self._starts, self._at_maturity = (
            self.grid.times[:-1].tolist(),
            np.arange(self.grid.steps) == self.grid.steps - 1,
        )

    def of_sheet(self) -> list[View]:
        """Empty if its graph shows nothing on this underlying."""
        analysis, graph = self.problem.analysis, self.graph
        seen = [
            each
            for each in analysis.boundaries
            if each.underlying == self.underlying and all(graph.known[node] < each.time for node in each.others)
        ]
        series: dict[tuple[bool, int], list[Boundary]] = defaultdict(list)
        on_date: dict[tuple[bool, float], int] = defaultdict(int)
        for boundary in seen:
            if not boundary.watch:
                series[boundary.jumps, on_date[boundary.jumps, boundary.time]].append(boundary)
                on_date[boundary.jumps, boundary.time] += 1
        last = [each for each in seen if each.time == seen[-1].time or each.watch][::-1]
        if self.problem.sheet.nodes(Op.DECISION):
            series.clear()
        lasting = [self._watched(each) if each.watch else self._next_of([each]) for each in last[:_MOST_OF_A_KIND]]
        repeated = sorted((each for each in series.values() if each[0].time < seen[-1].time), key=len, reverse=True)
        views = [*lasting, *map(self._next_of, repeated[:_MOST_OF_A_KIND]), *self._of_extremes()]
        alive, survival = self._gates()
        gated = [replace(view, gate=survival or alive) for view in views]
        if survival and self._pays_after_a_touch():
            gated += [replace(view, gate=alive) for view, each in zip(lasting, last, strict=False) if not each.watch][
                :1
            ]
        return gated

    def linear(self, weights: Array, strike: float, jumps: bool = False) -> View:
        """Of the sum of the levels at the grid's times, with these weights."""
        dated = {
            time: weight for time, weight in zip(self.grid.times.tolist(), weights.tolist(), strict=True) if weight
        }
        return self._next_of([Boundary(None, float(self.grid.times[-1]), jumps, self.underlying, dated, {}, -strike)])

    def extreme(self, parts: Sequence[Node], side: float, start: float | None) -> View:
        """Of the level against the furthest of some nodes so far."""
        graph, today = self.graph, self.underlying.at(self.graph, 0.0)
        first = today if start is None else graph.extreme(side, [today, graph.constant(start)])
        furthest = state.running(graph, Op.MAX if side > 0 else Op.MIN, parts, self._starts, first)
        mark = tuple(graph.linear([(each, 1 / self._unit)]) for each in furthest)
        return View(np.ones(self.grid.steps), np.zeros(self.grid.steps), self._at_maturity, mark=mark)

    def _next_of(self, boundaries: list[Boundary]) -> View:
        """Each step looks to the first of these that is yet to come."""
        graph, steps, first = self.graph, self.grid.steps, 0
        reach, strike, ends, mark = np.zeros(steps), np.zeros(steps), np.zeros(steps, bool), [graph.zero] * steps
        for boundary in boundaries:
            row = int(self.grid.rows(np.array(boundary.time)))
            weights = np.bincount(
                self.grid.rows(np.array(list(boundary.weights))), list(boundary.weights.values()), row + 1
            )
            scale = weights.sum() if abs(weights.sum()) > 0.5 * abs(weights).max() else abs(weights).max()
            ahead = np.cumsum((weights / scale * self._forward[: row + 1])[::-1])[::-1]
            reach[first:row], ends[row - 1] = (ahead[1:] / self._forward[:row])[first:], True
            strike[first:row] = np.clip(-boundary.constant / scale / self._unit, -1e9, 1e9)
            earlier = {
                self.underlying.at(graph, time): w for time, w in boundary.weights.items() if time < boundary.time
            }
            parts = [graph.linear([(node, -w / scale / self._unit)]) for node, w in (earlier | boundary.others).items()]
            mark[first:row] = state.running(graph, Op.LINEAR, parts, self._starts[first:row], graph.zero)
            first = row
        return View(reach, strike, ends, boundaries[0].jumps, tuple(mark) if set(mark) != {graph.zero} else None)

    def _watched(self, boundary: Boundary) -> View:
        assert boundary.watch
        during = 1.0 * (self.grid.times[:-1] < boundary.watch.stop)
        return View(during, during * np.clip(-boundary.constant / self._unit, -1e9, 1e9), self._at_maturity, jumps=True)

    def _of_extremes(self) -> list[View]:
        analysis, graph, views = self.problem.analysis, self.graph, []
        found = [
            (node, side) for node, (underlying, side) in analysis.extremes.items() if underlying == self.underlying
        ]
        for node, side in found[-2:]:
            struck = [each for each in analysis.boundaries if each.others.keys() == {node} and not each.weights]
            start = -struck[0].constant / struck[0].others[node] if struck else None
            parts = state.links(graph, Op.MAX if side > 0 else Op.MIN, node)
            views.append(self.extreme(parts, side, start))
            if not any(graph.ops[each] is Op.EXTREME for each in parts):
                fixings = self.grid.rows(np.array([graph.known[each] for each in parts]))
                views.append(replace(views[-1], ends=np.isin(np.arange(1, self.grid.steps + 1), fixings)))
        return views

    def _gates(self) -> tuple[Running | None, Running | None]:
        """Whether the trade has not ended; and whether it has not touched a barrier either, if it has one."""
        alive = state.links(self.graph, Op.AND, self.problem.sheet.flows[-1].alive)
        survival = state.links(self.graph, Op.AND, barrier) if (barrier := self._barrier()) else []
        alive = [
            each
            for each in alive
            if self.graph.ops[self.graph.args[each][0] if self.graph.args[each] else each] is not Op.DECISION
        ]
        gates = (
            state.running(self.graph, Op.AND, each, self._starts, self.graph.one) for each in (alive, alive + survival)
        )
        ended, touched = (tuple(each) if set(each) != {self.graph.one} else None for each in gates)
        return ended, touched if survival and touched != ended else None

    def _barrier(self) -> Node | None:
        """The widest condition over several dates that ends nothing."""
        sheet, graph = self.problem.sheet, self.graph
        ending = set(graph.live([flow.alive for flow in sheet.flows]))
        spanning = [
            node
            for node in sheet.nodes(Op.AND, Op.UNTOUCHED)
            if node not in ending
            and ending.isdisjoint(graph.args[node])
            and len({graph.known[each] for each in graph.args[node]}) != 1
        ]
        return max(spanning, key=lambda node: len(graph.args[node]), default=None)

    def _pays_after_a_touch(self) -> bool:
        barrier, amount = self._barrier(), self.problem.sheet.flows[-1].amount
        touched, [node] = self.graph.rebuilt([amount], lambda new, each, _: new.zero if each == barrier else None)
        return touched.value(node) is None
