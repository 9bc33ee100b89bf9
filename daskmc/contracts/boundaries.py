"""Where a sheet's payments jump or have a kink, and on what underlying."""

import math
from collections import defaultdict
from typing import NamedTuple

from daskmc.contracts.graph import Graph, Node, Op
from daskmc.contracts.sheet import Sheet
from daskmc.contracts.underlyings import Underlying, Watch

SIDES = {Op.MAX: 1.0, Op.MIN: -1.0}
_MOST_TERMS_TO_OPEN = 64


class Boundary(NamedTuple):
    """It is crossed where Σ weight × the underlying at some times + Σ weight × `others` + `constant` is 0.

    `gap` is that sum as a node. A continuous barrier has its `watch` instead.
    """

    gap: Node | None
    time: float
    jumps: bool
    underlying: Underlying | None
    weights: dict[float, float]
    others: dict[Node, float]
    constant: float
    two_sided: bool = False  # the payment moves on both sides, as a straddle's does
    watch: Watch | None = None

    @property
    def level(self) -> float | None:
        """Where the underlying would cross it by staying there."""
        total = sum(self.weights.values())
        return -self.constant / total if abs(total) > 1e-9 and not self.others else None


class Analysis:
    """Reads a sheet in normal form. Nodes that it adds are in `graph`, a fork of the sheet's."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.graph = sheet, sheet.graph.fork()
        graph = self.graph
        self.boundaries: list[Boundary] = []
        # The nodes that are an underlying's extreme over time.
        self.extremes: dict[Node, tuple[Underlying, float]] = {}
        for node in sheet.paid_nodes:
            op, args = graph.ops[node], graph.args[node]
            if op is Op.POSITIVE:
                self.boundaries.append(self.boundary(args[0], jumps=True))
            elif op is Op.UNTOUCHED:
                watch = graph.data[node]
                found = Boundary(
                    None, watch.stop, True, watch.underlying, {watch.stop: 1.0}, {}, -watch.level, watch=watch
                )
                self.boundaries.append(found)
            elif op is Op.EXTREME:
                self.extremes[node] = graph.data[node].channel
            elif op in SIDES and not best_or_worst(graph, node):
                if underlying := self._followed(node):
                    self.extremes = {each: what for each, what in self.extremes.items() if each not in args}
                    self.extremes[node] = underlying, SIDES[op]
                elif len(args) == 2:
                    floor, moving = sorted(args, key=lambda each: graph.value(each) is None)
                    gap = graph.difference(moving, floor) if op is Op.MAX else graph.difference(floor, moving)
                    two_sided = graph.value(floor) is None
                    self.boundaries.append(
                        self.boundary(graph.linear([(gap, 0.5 if two_sided else 1.0)]), False, two_sided)
                    )
        self.boundaries.sort(key=lambda each: each.time)

    @property
    def underlying(self) -> Underlying | None:
        """What the last boundary is on, or else the last extreme or payment."""
        found = [*(each[0] for each in self.extremes.values()), *(each.underlying for each in self.boundaries)]
        if not any(found) and self.sheet.flows:
            found = [self.boundary(self.sheet.flows[-1].amount, jumps=False).underlying]
        if not any(found):
            # A function that cannot be read may still be given one underlying alone.
            given = (each for node in self.sheet.nodes(Op.CALL) for each in self.graph.args[node][-2:])
            seen = {self.boundary(each, jumps=False).underlying for each in given}
            found = list(seen) if len(seen) == 1 else []
        return next(filter(None, reversed(found)), None)

    def boundary(self, gap: Node, jumps: bool, two_sided: bool = False) -> Boundary:
        graph = self.graph
        inner, weight, constant = graph.scaled(gap)
        if (
            graph.ops[inner] in SIDES
            and len(moving := [each for each in graph.args[inner] if graph.value(each) is None]) == 1
        ):
            gap = graph.linear([(moving[0], weight)], constant)  # a floor under a cap does not move the cap
        terms, constant = expanded(graph, gap)
        exposures: dict[float, dict[int, float]] = defaultdict(dict)
        levels: dict[Node, tuple[float, Underlying, float]] = {}
        for node, weight in terms.items():
            if graph.ops[node] is Op.SPOT:
                exposures[graph.data[node][0]][graph.data[node][1]] = weight
            elif found := best_or_worst(graph, node):
                levels[node] = graph.known[node], found[0], weight * found[1]
        dated = [*levels.values(), *((time, *_normalised(each, 0.0)) for time, each in exposures.items())]
        others = {
            node: weight for node, weight in terms.items() if node not in levels and graph.ops[node] is not Op.SPOT
        }
        if len({underlying for _, underlying, _ in dated}) != 1:
            return Boundary(gap, graph.known[gap], jumps, None, {}, terms, constant, two_sided)
        weights = {time: weight for time, _, weight in sorted(dated)}
        return Boundary(gap, graph.known[gap], jumps, dated[0][1], weights, others, constant, two_sided)

    def _followed(self, node: Node) -> Underlying | None:
        """The underlying, if this is its extreme over several times."""
        graph, found, times = self.graph, set[Underlying | None](), set[float]()
        for each in graph.args[node]:
            inner = graph.scaled(each)[0]
            if inner in self.extremes and graph.ops[inner] in (Op.EXTREME, graph.ops[node]) and each == inner:
                found.add(self.extremes[inner][0])
                times |= {-1.0, graph.known[each]}
            elif graph.value(each) is None:
                one = self.boundary(each, jumps=False)
                found.add(one.underlying if len(one.weights) == 1 and not (one.others or one.constant) else None)
                times.add(one.time)
        return found.pop() if len(found) == 1 and len(times) > 1 else None


def expanded(graph: Graph, node: Node, of: tuple[Op, ...] = (Op.SPOT,)) -> tuple[dict[Node, float], float]:
    """A sum with the sums `of` spots inside it opened. A long running total stays closed, to keep the work linear."""
    terms: dict[Node, float] = defaultdict(float)
    total, waiting, opened = 0.0, [(node, 1.0)], 0
    while waiting:
        each, scale = waiting.pop()
        inner, constant = graph.terms(each)
        total += scale * constant
        for arg, weight in inner:
            is_of_spots = graph.ops[arg] is Op.LINEAR and graph.ops[graph.args[arg][0]] in of
            if is_of_spots and opened < _MOST_TERMS_TO_OPEN:
                waiting.append((arg, scale * weight))
                opened += 1
            else:
                terms[arg] += scale * weight
    return {each: weight for each, weight in terms.items() if weight}, total


def best_or_worst(graph: Graph, node: Node) -> tuple[Underlying, float] | None:
    """The node as a multiple of the best or the worst of several assets on one date."""
    if graph.ops[node] not in SIDES:
        return None
    weights = {}
    for spot, weight, constant in map(graph.scaled, graph.args[node]):
        if graph.ops[spot] is not Op.SPOT or constant or weight <= 0 or graph.known[spot] != graph.known[node]:
            return None
        weights[graph.data[spot][1]] = weight
    return _normalised(weights, SIDES[graph.ops[node]]) if len(weights) > 1 else None


def _normalised(weights: dict[int, float], side: float) -> tuple[Underlying, float]:
    """An underlying of about the size of a spot, and its multiple."""
    assets = sorted(weights)
    scale = weights[assets[0]] if side else math.copysign(sum(map(abs, weights.values())), weights[assets[0]])
    return Underlying(tuple(assets), tuple(float(f"{weights[each] / scale:.11g}") for each in assets), side), scale
