"""Functions of the distance x moved along a line through the normals, as sums of exponentials on intervals.

Everything that varies from path to path is a node of a graph, so the result is a graph that the usual tape runs.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from daskmc.contracts.graph import Graph, Node, Op
from daskmc.contracts.normal_form import WIDE
from daskmc.contracts.program import fixing_of
from daskmc.core.arrays import Array
from daskmc.core.kernels import tape

# Slopes that differ by less than this differ by rounding.
_SAME_SLOPE = 2e-13
# Exponents are interpolated in panels this wide, to this error at this many standard deviations.
_PANEL, _ERROR, _REACH = 0.3, 1e-13, 8.0
_MOST_PRODUCTS = 20_000


class Term(NamedTuple):
    """coefficient × exp(slope × x), where low < x < high."""

    coefficient: Node
    slope: Node
    low: Node
    high: Node


Pieces = dict[Term, float]


class TooComplex(Exception):
    """This value is not worth integrating."""


class OverBudget(Exception):
    """The whole graph is not worth integrating."""


class Algebra:
    """`coordinate` is the path's own place on the line: a standard normal, independent of all else."""

    def __init__(self, graph: Graph, coordinate: Node, slope_sign: Callable[[Node], float], budget: int) -> None:
        self.graph, self.coordinate, self.slope_sign, self._budget = graph, coordinate, slope_sign, budget
        self.below, self.above = graph.constant(-math.inf), graph.constant(math.inf)
        self.unit = Term(graph.one, graph.zero, self.below, self.above)
        self._joins: set[Node] = set()
        self._roots: dict[tuple[frozenset[Any], bool], Node] = {}
        self._sums: dict[object, list[tuple[Node, Node]]] = {}
        self._known_chances: dict[tuple[Node, ...], Node] = {}
        # Each term's mean over the whole line, with the slope that it was taken at.
        self.means: dict[Node, Term] = {}

    def fixed(self, node: Node) -> Pieces:
        """A value that is the same all along the line."""
        terms, constant = self.graph.terms(node)
        return self.sum([({self.unit._replace(coefficient=each): 1.0}, w) for each, w in terms], constant)

    def sum(self, parts: Iterable[tuple[Pieces, float]], constant: float = 0.0) -> Pieces:
        total: Pieces = {self.unit: constant}
        for pieces, scale in parts:
            self._spend(len(pieces))
            for term, weight in pieces.items():
                total[term] = total.get(term, 0.0) + scale * weight
        return {term: weight for term, weight in total.items() if weight}

    def product(self, one: Pieces, other: Pieces) -> Pieces:
        if len(one) * len(other) > _MOST_PRODUCTS:
            raise TooComplex
        self._spend(4 * len(one) * len(other))
        graph, total = self.graph, defaultdict[Term, float](float)
        for a, weight in one.items():
            for b, scale in other.items():
                low, high = self.join(1.0, a.low, b.low), self.join(-1.0, a.high, b.high)
                if low != high:
                    coefficient = graph.multiply(a.coefficient, b.coefficient)
                    total[Term(coefficient, self.slope([(a.slope, 1.0), (b.slope, 1.0)]), low, high)] += weight * scale
        return {term: weight for term, weight in total.items() if weight}

    def slope(self, terms: list[tuple[Node, float]]) -> Node:
        graph = self.graph
        if len(terms := [each for each in terms if each[0] != graph.zero]) == 1 and terms[0][1] == 1:
            return terms[0][0]
        opened = [(graph.terms(node), weight) for node, weight in terms]
        node = graph.linear(
            ((each, weight * w) for (inner, _), weight in opened for each, w in inner),
            sum(weight * constant for (_, constant), weight in opened),
        )
        return graph.zero if (value := graph.value(node)) and abs(value) < _SAME_SLOPE else node

    def join(self, side: float, a: Node, b: Node) -> Node:
        """The later (side 1) or the earlier (−1) of two ends."""
        neutral, op = (self.below, Op.MAX) if side > 0 else (self.above, Op.MIN)
        for one, other in ((a, b), (b, a)):
            if one in (neutral, other) or (self.graph.ops[other] is op and one in self.graph.args[other]):
                return other
        self._joins.add(node := self.graph.add(op, (min(a, b), max(a, b))))
        return node

    def interval(self, low: Node | None = None, high: Node | None = None) -> Pieces:
        return {Term(self.graph.one, self.graph.zero, low or self.below, high or self.above): 1.0}

    def beyond(self, root: Node, rising: float) -> Pieces:
        return self.interval(low=root) if rising > 0 else self.interval(high=root)

    def as_interval(self, condition: Pieces) -> Term | None:
        if len(condition) != 1:
            return None
        [(term, weight)] = condition.items()
        return term if weight == 1 and term[:2] == self.unit[:2] else None

    def complement(self, condition: Pieces) -> Pieces:
        term = self.as_interval(condition)
        if term and (term.low == self.below) != (term.high == self.above):
            return self.interval(high=term.low) if term.high == self.above else self.interval(low=term.high)
        return self.sum([(condition, -1.0)], 1.0)

    def only_if(self, condition: Pieces, truth: Node) -> Pieces:
        """Folded into an end, so that the complement is still one interval."""
        if not (term := self.as_interval(condition)):
            return self.product(condition, self.fixed(truth))
        if term.low == self.below and term.high != self.above:
            return self.interval(high=self.graph.where(truth, term.high, self.below))
        return self.interval(self.graph.where(truth, term.low, self.above), term.high)

    def where_line_is_positive(self, value: Node, slope: Node) -> Pieces:
        """Where value + slope × x > 0."""
        graph = self.graph
        if slope == graph.zero:
            return self.only_if(self.interval(), graph.positive(value))
        root = graph.function(Op.DIVIDE, graph.linear([(value, -1.0)]), slope)
        if sign := self.slope_sign(slope):
            return self.beyond(root, sign)
        rises = graph.positive(slope)
        return self.interval(graph.where(rises, root, self.below), graph.where(rises, self.above, root))

    def is_whole(self, pieces: Pieces) -> bool:
        return all(term[2:] == self.unit[2:] for term in pieces)

    def where_rising_is_positive(self, pieces: Pieces, rising: float, convex: bool) -> Pieces:
        """For a function that crosses 0 once: upwards if `rising` is 1, and downwards if it is −1.

        `convex` says that the one of it and its negative that rises is so.
        """
        whole, has_level = self.is_whole(pieces), self.unit in pieces
        # A kink and a jump at one level share their root, although their sums were rounded apart.
        key = frozenset((term, float(f"{rising * weight:.14g}")) for term, weight in pieces.items())
        ties_count = rising < 0 and not (whole or has_level)
        if (key, ties_count) not in self._roots:
            kind = tape.WHOLE if whole else tape.CONVEX if convex and has_level else tape.ANY
            # A running total's last root is near its next.
            earlier = (root for (known, _), root in islice(reversed(self._roots.items()), 4) if known < key)
            terms = {term: rising * weight for term, weight in self._compressed(pieces).items()}
            self._roots[key, ties_count] = self._root(terms, next(earlier, None), kind, ties_count)
        return self.beyond(self._roots[key, ties_count], rising)

    def _root(self, terms: Pieces, guess: Node | None, kind: int, ties_count: bool) -> Node:
        graph, centre = self.graph, self.graph.linear([(self.coordinate, -1.0)])
        self._spend(20 * len(terms))
        for term in terms if kind == tape.WHOLE else ():
            self._whole_mean(term.coefficient, term.slope)
        # A constant on the same interval as another term is only an offset to that.
        hosts = {term[2:]: term for term in terms if term[:2] != self.unit[:2]}
        offsets = {
            hosts[term[2:]]: terms.pop(term) for term in list(terms) if term[:2] == self.unit[:2] and term[2:] in hosts
        }
        data = tuple((weight, offsets.get(term, 0.0)) for term, weight in terms.items()), float(kind), float(ties_count)
        return graph.add(Op.ROOT, (centre, guess or centre, *(node for term in terms for node in term)), data)

    def mean(self, pieces: Pieces) -> Node:
        """Over the line. The chance of an interval is that under the law which its term's slope tilts."""
        graph, by_slope = self.graph, defaultdict[Node, Pieces](dict)
        for term, weight in self._compressed(pieces).items():
            by_slope[term.slope][term] = weight
        total = []
        for slope, terms in by_slope.items():
            shift = graph.difference(self.coordinate, slope)
            chance = self._chances(terms, shift)
            by_coefficient = defaultdict[Node, list[tuple[Node, float]]](list)
            for term, weight in terms.items():
                if term[1:] not in self._known_chances:
                    self._known_chances[term[1:]] = chance(term)
                by_coefficient[term.coefficient].append((self._known_chances[term[1:]], weight))
            for coefficient, chances in by_coefficient.items():
                total.append((graph.multiply(self._whole_mean(coefficient, slope), graph.linear(chances)), 1.0))
        return graph.linear(total)

    def _whole_mean(self, coefficient: Node, slope: Node) -> Node:
        graph = self.graph
        half_way = graph.linear([(slope, 0.5), (self.coordinate, -1.0)])
        node = graph.multiply(coefficient, graph.function(Op.EXP, graph.multiply(slope, half_way)))
        self.means[node] = Term(coefficient, slope, self.below, self.above)
        return node

    def _chances(self, terms: Pieces, shift: Node) -> Callable[[Term], Node]:
        graph = self.graph

        def below(end: Node, side: float = 1.0) -> Node:
            return graph.function(Op.CDF, graph.linear([(end, side), (shift, side)]))

        # Φ rises, so it can be taken before the ends are joined, if that takes fewer.
        ends = {end for term in terms for end in term[2:]} - {self.below, self.above}
        under = graph.live(ends, lambda node: node not in self._joins)
        known: dict[Node, Node] = {}
        for node in under if sum(node not in self._joins for node in under) < len(ends) else ():
            args = tuple(known[each] for each in graph.args[node]) if node in self._joins else ()
            known[node] = graph.add(graph.ops[node], args) if args else below(node)

        def chance(term: Term) -> Node:
            if term.high == self.above and not known:
                return graph.one if term.low == self.below else below(term.low, -1.0)
            low, high = (known.get(end) or below(end) if end in ends else end for end in term[2:])
            if term.low == self.below or term.high == self.above:
                return graph.difference(
                    graph.one if high == self.above else high, graph.zero if low == self.below else low
                )
            return graph.extreme(1.0, [graph.difference(high, low), graph.zero])

        return chance

    def _compressed(self, pieces: Pieces) -> Pieces:
        """Many spots on one interval become a few sums of them, by interpolating in the slope."""
        graph, groups, kept = self.graph, defaultdict[tuple[Node, Node], Pieces](dict), Pieces()
        for term, weight in pieces.items():
            is_spot = fixing_of(graph, term.coefficient) and graph.value(term.slope) is not None
            (groups[term.low, term.high] if is_spot else kept)[term] = weight
        for (low, high), group in groups.items():
            terms = sorted(group)
            scale = group[terms[0]]
            ratios = np.array([group[term] / scale for term in terms])
            key = tuple(term[:2] for term in terms), np.float32(ratios).tobytes(), f"{ratios.sum():.12g}"
            if key not in self._sums and len(terms) >= WIDE:
                exponents, shares = _interpolation(np.array([graph.data[term.slope] for term in terms]))
                spots = [term.coefficient for term in terms]
                self._sums[key] = [
                    (graph.linear(zip(spots, (row * ratios).tolist(), strict=True)), graph.constant(exponent))
                    for exponent, row in zip(exponents.tolist(), shares, strict=True)
                ]
            kept |= {Term(*each, low, high): scale for each in self._sums.get(key, [])} or group
        return kept

    def _spend(self, work: int) -> None:
        self._budget -= work
        if self._budget < 0:
            raise OverBudget


def _interpolation(slopes: Array) -> tuple[Array, Array]:
    """A few exponents, and shares of (exponent, slope) with exp(slope x) = Σ share × exp(exponent x); or none."""
    low, width = slopes.min(), np.ptp(slopes)
    panels = max(math.ceil(width / _PANEL), 1)
    half, count = width / panels / 2, 1
    while 2 * (half * (_REACH + abs(slopes).max()) / 2) ** count / math.factorial(count) > _ERROR:
        count += 1
    if len(slopes) <= panels * count:
        return np.empty(0), np.empty(0)
    if count == 1:
        return np.array([low + half]), np.ones((1, len(slopes)))
    panel = np.minimum((slopes - low) // (2 * half), panels - 1)
    nodes = np.polynomial.chebyshev.chebpts1(count)
    at_nodes, at_slopes = (
        np.polynomial.chebyshev.chebvander(x, count - 1).T for x in (nodes, (slopes - low) / half - 2 * panel - 1)
    )
    shares = np.linalg.solve(at_nodes, at_slopes)
    used = np.unique(panel)
    exponents = [low + half * (2 * index + 1 + nodes) for index in used]
    return np.concatenate(exponents), np.vstack([shares * (panel == index) for index in used])
