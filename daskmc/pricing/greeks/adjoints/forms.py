"""A sheet's value in a form that has no jumps, so that the mean of its slopes is the slope of its mean."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from daskmc.contracts.boundaries import SIDES
from daskmc.contracts.graph import Graph, Node, Op
from daskmc.contracts.normal_form import normal_form
from daskmc.contracts.program import in_logs
from daskmc.contracts.sheet import Sheet
from daskmc.core.arrays import Array
from daskmc.engine.problem import Problem
from daskmc.methods.smoothing.conditioning import Conditioner
from daskmc.methods.smoothing.pieces import OverBudget
from daskmc.methods.smoothing.slopes import FixedSlopes, PathSlopes
from daskmc.pricing.greeks.inputs import drops_across_a_barrier, values_today


@dataclass(frozen=True)
class Form:
    """`amounts` has what is paid on each date of `Terms`, undiscounted.

    If some of that is a mean along a line through the normals, `on_line` has that part of each.
    """

    graph: Graph
    amounts: list[Node]
    direction: Array | None = None
    slopes: FixedSlopes | PathSlopes | None = None
    on_line: list[Node] = field(default_factory=list)

    @property
    def coordinate(self) -> Node:
        return self.graph.add(Op.GIVEN, (), (0.0, 0))


class Terms:
    """A problem's sheet, with today's spots as symbols if `follows_spot`, and its flows grouped by when they are paid.

    With `rights_are_frozen`, the sheet's comparisons only decide on exercise, and each path keeps its decisions.
    """

    def __init__(self, problem: Problem, rights_are_frozen: bool = False) -> None:
        self.problem, self.is_continuous = problem, problem.continuous or rights_are_frozen
        symbolic = _on_todays_spots(problem)
        self.sheet, self.follows_spot = symbolic or problem.sheet, symbolic is not None
        groups: dict[tuple[float, float], list[int]] = {}
        for at, flow in enumerate(self.sheet.flows):
            groups.setdefault((flow.earliest, flow.time), []).append(at)
        self.groups = list(groups.values())

    @property
    def can_run_backwards(self) -> bool:
        """Not with a call to a function, the bridge of a basket, or a jump that only a bridge shows."""
        are_bridged = all(each.underlying.is_one_spot and each.start < each.stop for each in self.sheet.watches)
        return are_bridged and not (drops_across_a_barrier(self.problem) or self.sheet.nodes(Op.CALL))

    def plain(self) -> Form | None:
        graph, flows = self.sheet.graph.fork(), self.sheet.flows
        amounts = [graph.linear((flows[at].amount, 1.0) for at in group) for group in self.groups]
        return Form(graph, amounts) if self.is_continuous else None

    def smoothed(self, direction: Array) -> Form | None:
        """Exactly, along a line on which the log spots are straight."""
        problem = self.problem
        slopes = FixedSlopes(problem, direction) if problem.model.offers.gaussian else PathSlopes(problem, direction)
        graph, flows = in_logs(self.sheet.graph, [flow.amount for flow in self.sheet.flows])
        conditioner = Conditioner(
            graph,
            graph.add(Op.GIVEN, (), (0.0, 0)),
            lambda time, asset: slopes.node(graph, time, asset) if time else graph.zero,
            lambda node: slopes.sign(graph, node),
        )
        if not (slopes.are_usable() and (parts := self._means(conditioner, flows, problem.continuous))):
            return None
        if isinstance(slopes, PathSlopes) and not slopes.fixings.size:
            return None
        amounts = [graph.linear([(left, 1.0), (mean, 1.0)]) for left, mean in parts]
        return Form(graph, amounts, direction, slopes, [mean for _, mean in parts])

    def blurred(self, widths: Array, weights: Sequence[float]) -> Form | None:
        """A weighted sum of its means when one more normal moves each log spot by its asset's width × √(k × t / T).

        k counts the weights from 1. Each mean is wrong by a series in k, whose first terms the weights can cancel.
        """
        graph, flows = in_logs(self.sheet.graph, [flow.amount for flow in self.sheet.flows])

        def slope_of(k: int) -> Callable[[float, int], Node]:
            return lambda time, asset: graph.constant(widths[asset] * math.sqrt(k * time / self.problem.grid.times[-1]))

        terms: list[list[tuple[Node, float]]] = [[] for _ in self.groups]
        for k, weight in enumerate(weights, start=1):
            blurring = Conditioner(graph, graph.zero, slope_of(k), lambda node: np.sign(graph.data[node]), True)
            if not (parts := self._means(blurring, flows, False)):
                return None
            for own, pair in zip(terms, parts, strict=True):
                own += [(node, weight) for node in pair]
        return Form(graph, [graph.linear(each) for each in terms])

    def _means(self, conditioner: Conditioner, flows: list[Node], is_continuous: bool) -> list[tuple[Node, Node]]:
        """For each date, what is left as it was and what is averaged. Nothing, if that leaves a jump."""
        try:
            parts = conditioner.means([[flows[at] for at in group] for group in self.groups])
        except OverBudget:
            return []
        return [] if conditioner.leaves_jumps and not is_continuous else parts


def _on_todays_spots(problem: Problem) -> Sheet | None:
    """Comparisons of today's spots keep their outcomes. None, if one is a tie, or a barrier's level moves with them."""
    traced, spots = problem.product.traced(problem.model, problem.grid), problem.model.each("spot")
    if not any(op is Op.SPOT and not time for op, time in zip(traced.graph.ops, traced.graph.known, strict=True)):
        return problem.sheet
    sheet = normal_form(traced, None)
    graph, today = sheet.graph, values_today(sheet.graph, sheet.roots, spots)
    for node in graph.live(sheet.roots):
        if side := SIDES.get(graph.ops[node]):
            leaders = sorted(side * today[each] for each in graph.args[node] if each in today)[-2:]
            if leaders[1:] and math.isclose(*leaders, rel_tol=1e-9, abs_tol=1e-12):
                return None
    settled = {node: value for node, value in today.items() if graph.ops[node] is Op.POSITIVE}
    sheet = sheet.rebuilt(lambda new, node, _: new.constant(settled[node]) if node in settled else None)
    is_alike = sheet.channels == problem.sheet.channels and sheet.is_continuous == problem.continuous
    return sheet if is_alike and len(sheet.flows) == len(problem.sheet.flows) else None
