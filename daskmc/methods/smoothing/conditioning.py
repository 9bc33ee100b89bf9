"""Rewrites a graph as its own mean along a line on which every log spot is straight.

Each comparison then flips at a root, and between roots each value is a sum of exponentials. A payment that is not, or
that would take too many terms, is left as it is, which keeps the mean right.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

from daskmc.contracts.graph import Graph, Node, Op, nudged
from daskmc.methods.smoothing.pieces import Algebra, Pieces, TooComplex
from daskmc.methods.smoothing.shapes import Shapes, Sign, combined, opposite

_MOST_RIVALS = 16
# In terms handled. A graph that takes more would be too slow to build and to run.
_BUDGET = 120_000


class Straight(NamedTuple):
    """value + slope × x."""

    value: Node
    slope: Node


class Envelope(NamedTuple):
    """The highest (`side` 1) or the lowest (−1) of some straight lines."""

    side: float
    lines: list[Straight]


# None stands for a value that cannot be followed along the line. One that does not move has no entry.
Form = Straight | Envelope | Pieces | None


class Conditioner:
    """`slope_of` gives that of a log spot, from its time and asset. `graph` is in logs, and is extended.

    With `holds_the_rest`, what else the graph reads, such as an extreme, is the same all along the line.
    """

    def __init__(
        self,
        graph: Graph,
        coordinate: Node,
        slope_of: Callable[[float, int], Node],
        slope_sign: Callable[[Node], float],
        holds_the_rest: bool = False,
    ) -> None:
        self.graph, self._slope_of, self._holds_the_rest = graph, slope_of, holds_the_rest
        self.algebra = Algebra(graph, coordinate, slope_sign, _BUDGET)
        self._forms: dict[Node, Form] = {}
        self._shapes = Shapes(graph)
        self.leaves_jumps = self.integrates_a_boundary = False

    def mean(self, amounts: list[Node], discounts: list[float]) -> Node:
        """Of the discounted sum. It raises `OverBudget` if the whole is too large."""
        for node in self.graph.live(amounts):
            self._follow(node)
        left, mean = self._parted(amounts, discounts)
        return self.graph.linear([*left, (mean, 1.0)])

    def means(self, groups: list[list[Node]]) -> list[tuple[Node, Node]]:
        """For the sum of each group, the part that is left as it is, and the mean of the rest."""
        for node in self.graph.live(node for group in groups for node in group):
            self._follow(node)
        parts = [self._parted(group, [1.0] * len(group)) for group in groups]
        return [(self.graph.linear(left), mean) for left, mean in parts]

    def _parted(self, amounts: list[Node], discounts: list[float]) -> tuple[list[tuple[Node, float]], Node]:
        graph, followed, left = self.graph, [], []
        for amount, discount in zip(amounts, discounts, strict=True):
            terms, constant = graph.terms(amount)
            left.append((graph.one, discount * constant))
            for node, weight in terms:
                form = self._forms.get(node)
                if isinstance(form, dict):
                    followed += [(term, discount * weight * each) for term, each in form.items()]
                else:
                    left.append((node, discount * weight))
        total: Pieces = {}
        for term, weight in followed:
            total[term] = total.get(term, 0.0) + weight
        self.integrates_a_boundary |= not self.algebra.is_whole(total)
        self.leaves_jumps |= any(graph.ops[each] in (Op.POSITIVE, Op.CALL) for each in graph.live(n for n, _ in left))
        return left, self.algebra.mean({term: w for term, w in total.items() if w})

    def _follow(self, node: Node) -> None:
        graph, forms = self.graph, self._forms
        op, args = graph.ops[node], graph.args[node]
        self._shapes.note_sign(node)
        if op is Op.LOG_SPOT:
            self._keep(node, Straight(node, self._slope_of(*graph.data[node])))
        elif not args:
            if op is Op.UNTOUCHED and self._holds_the_rest:
                forms[node] = self.algebra.fixed(node)  # a chance is a factor, and no condition
                self._shapes.note_straight(node, 0.0)
            elif op is not Op.CONSTANT and not self._holds_the_rest:
                forms[node] = None
        elif any(each in forms for each in args):
            try:
                self._keep(node, None if any(forms.get(each, ()) is None for each in args) else self._form(node))
            except TooComplex:
                forms[node] = None
        elif op in (Op.POSITIVE, Op.CALL):
            self.leaves_jumps = True

    def _keep(self, node: Node, form: Form) -> None:
        if not isinstance(form, Straight):
            self._forms[node] = form
            self._shapes.note(node)
        elif form.slope != self.graph.zero:
            self._forms[node] = form
            self._shapes.note_straight(node, self.algebra.slope_sign(form.slope) or None)

    def _form(self, node: Node) -> Form:
        graph, algebra = self.graph, self.algebra
        op, args = graph.ops[node], graph.args[node]
        moving = [self._forms[each] for each in args if each in self._forms]
        if not all(isinstance(each, dict) for each in moving):
            return None if any(isinstance(each, dict) for each in moving) else self._of_lines(node)
        match op:
            case Op.LINEAR:
                terms, constant = graph.terms(node)
                return algebra.sum([(self._pieces(each), weight) for each, weight in terms], constant)
            case Op.MULTIPLY:
                return algebra.product(*map(self._pieces, args))
            case Op.DIVIDE:
                return self._power(args[1], -1.0, self._pieces(args[0]))
            case Op.SQRT | Op.POWER:
                power = 0.5 if op is Op.SQRT else graph.value(args[1])
                return None if power is None else self._power(args[0], power, {algebra.unit: 1.0})
            case Op.POSITIVE:
                return self._where_positive(
                    self._pieces(args[0]), self._shapes.trends[args[0]], self._shapes.bends[args[0]]
                )
            case Op.NOT:
                return algebra.complement(self._pieces(args[0]))
            case Op.AND:
                both = reduce(algebra.product, (self._pieces(each) for each in args if each in self._forms))
                fixed = graph.all_of(each for each in args if each not in self._forms)
                return both if fixed == graph.one else algebra.only_if(both, fixed)
            case Op.WHERE:
                return self._choice(*map(self._pieces, args))
            case Op.MAX | Op.MIN:
                return self._extreme(1.0 if op is Op.MAX else -1.0, args)
        return None

    def _pieces(self, node: Node) -> Pieces:
        form = self._forms.get(node)
        return form if isinstance(form, dict) else self.algebra.fixed(node)

    def _choice(self, condition: Pieces, then: Pieces, otherwise: Pieces) -> Pieces:
        algebra = self.algebra
        parts = [algebra.product(condition, then), algebra.product(algebra.complement(condition), otherwise)]
        return algebra.sum((each, 1.0) for each in parts)

    def _extreme(self, side: float, args: tuple[Node, ...]) -> Pieces | None:
        if len(args) > _MOST_RIVALS:
            return None
        best, shapes, unit = self._pieces(args[0]), self._shapes, self.algebra.unit
        for at, node in enumerate(args[1:], start=1):
            rival = self._pieces(node)
            gap = self.algebra.sum([(rival, 1.0), (best, -1.0)])
            trend = combined(
                [shapes.trends.get(node, 0.0), *(opposite(shapes.trends.get(each, 0.0)) for each in args[:at])]
            )
            bend = (
                combined([shapes.bends.get(node, 0.0), opposite(shapes.bends.get(args[0], 0.0))]) if at == 1 else None
            )
            if unit in gap and trend:
                # As a comparison that counts a tie would have it, so that the two find one root.
                gap[unit] = nudged(gap[unit], trend)
            if (ahead := self._where_positive(gap, trend, bend)) is None:
                return None
            best = self._choice(ahead, *((rival, best) if side > 0 else (best, rival)))
        return best

    def _power(self, base: Node, power: float, factor: Pieces) -> Pieces | None:
        """`factor` times a power of one exponential."""
        graph, algebra, pieces = self.graph, self.algebra, self._pieces(base)
        if len(slopes := {term.slope for term in pieces}) != 1 or not algebra.is_whole(pieces):
            return None
        if power in (-1, 0.5):
            value = graph.function(Op.DIVIDE, graph.one, base) if power < 0 else graph.function(Op.SQRT, base)
        else:
            value = graph.function(Op.POWER, base, graph.constant(power))
        return algebra.product(factor, self._exponential(value, algebra.slope([(slopes.pop(), power)])))

    def _exponential(self, value: Node, slope: Node) -> Pieces:
        return {self.algebra.unit._replace(coefficient=value, slope=slope): 1.0}

    def _where_positive(self, pieces: Pieces, trend: Sign, bend: Sign) -> Pieces | None:
        graph, algebra = self.graph, self.algebra
        if algebra.is_whole(pieces):
            by_slope: dict[Node, list[tuple[Node, float]]] = {}
            for term, weight in pieces.items():
                by_slope.setdefault(term.slope, []).append((term.coefficient, weight))
            if len(by_slope) <= 2 and (found := self._of_two_exponentials(by_slope)) is not None:
                return found
            trend = self._one_crossing(by_slope) or trend
        if not trend or any(graph.value(term.slope) is None and len(pieces) > 64 for term in pieces):
            return None
        return algebra.where_rising_is_positive(pieces, trend, bend == trend)

    def _of_two_exponentials(self, by_slope: dict[Node, list[tuple[Node, float]]]) -> Pieces | None:
        """One whose sign is known outweighs the other beyond a root that has a formula."""
        graph, algebra = self.graph, self.algebra
        if len(by_slope) < 2:
            self.leaves_jumps = True
            return algebra.where_line_is_positive(graph.linear(next(iter(by_slope.values()), [])), graph.zero)
        for (slope, terms), (other_slope, others) in (list(by_slope.items()), list(by_slope.items())[::-1]):
            if sign := self._sign(terms):
                size, against = (
                    graph.linear((node, side * w) for node, w in each)
                    for each, side in ((terms, sign), (others, -sign))
                )
                logs = [
                    graph.logarithm(each) or graph.function(Op.LOG, graph.extreme(1.0, [each, graph.constant(1e-300)]))
                    for each in (size, against)
                ]
                ahead = algebra.where_line_is_positive(
                    graph.difference(*logs), algebra.slope([(slope, 1.0), (other_slope, -1.0)])
                )
                return ahead if sign > 0 else algebra.complement(ahead)
        return None

    def _one_crossing(self, by_slope: dict[Node, list[tuple[Node, float]]]) -> float | None:
        """Descartes's rule: if the signs change once in the order of the slopes, the sum crosses 0 once."""
        if any(self.graph.value(slope) is None for slope in by_slope):
            return None
        signs = [self._sign(by_slope[slope]) for slope in sorted(by_slope, key=self.graph.data.__getitem__)]
        return signs[-1] if all(signs) and sum(a != b for a, b in pairwise(signs)) == 1 else None

    def _sign(self, terms: Iterable[tuple[Node, float]]) -> float:
        signs = {(1.0 if weight > 0 else -1.0) * self._is_positive(node) for node, weight in terms}
        return signs.pop() if len(signs) == 1 else 0.0

    def _is_positive(self, node: Node) -> bool:
        graph = self.graph
        if graph.ops[node] in (Op.MULTIPLY, Op.DIVIDE):
            return all(map(self._is_positive, graph.args[node]))
        return graph.ops[node] is Op.EXP or node == graph.one

    def _of_lines(self, node: Node) -> Form:
        graph, algebra = self.graph, self.algebra
        op, args = graph.ops[node], graph.args[node]
        forms = [self._forms.get(each) or Straight(each, graph.zero) for each in args]
        straight = [form for form in forms if isinstance(form, Straight)]
        if op is Op.LINEAR:
            terms, constant = graph.terms(node)
            rest = [
                (form, weight) for form, (_, weight) in zip(forms, terms, strict=True) if isinstance(form, Straight)
            ]
            slope = algebra.slope([(form.slope, weight) for form, weight in rest])
            if len(rest) == len(forms):
                return Straight(node, slope)
            if len(rest) + 1 < len(forms):
                return None
            [(bent, scale)] = [
                (form, w) for form, (_, w) in zip(forms, terms, strict=True) if isinstance(form, Envelope)
            ]
            shift = graph.linear([(form.value, weight) for form, weight in rest], constant)
            lines = [
                Straight(
                    graph.linear([(each.value, scale), (shift, 1.0)]),
                    algebra.slope([(each.slope, scale), (slope, 1.0)]),
                )
                for each in bent.lines
            ]
            return Envelope(bent.side * (1 if scale > 0 else -1), lines)
        if op in (Op.MAX, Op.MIN):
            side = 1.0 if op is Op.MAX else -1.0
            if any(isinstance(form, Envelope) and form.side != side for form in forms):
                return None
            lines = self._distinct(
                side, straight + [each for form in forms if isinstance(form, Envelope) for each in form.lines]
            )
            return Straight(node, lines[0].slope) if len(lines) == 1 else Envelope(side, lines)
        form = forms[0]
        if op is Op.POSITIVE and isinstance(form, Straight):
            return algebra.where_line_is_positive(*form)
        if op is Op.POSITIVE and isinstance(form, Envelope):
            each_is = [algebra.where_line_is_positive(*each) for each in form.lines]
            self.leaves_jumps |= any(
                each.slope == graph.zero and graph.value(each.value) is None for each in form.lines
            )
            if form.side < 0:
                return reduce(algebra.product, each_is)
            return algebra.complement(reduce(algebra.product, map(algebra.complement, each_is)))
        if op is Op.EXP and isinstance(form, Straight):
            return self._exponential(node, form.slope)
        if op is Op.EXP and isinstance(form, Envelope) and len(form.lines) <= _MOST_RIVALS:
            return algebra.sum((self._where_leading(form, each), 1.0) for each in form.lines)
        return None

    def _distinct(self, side: float, lines: list[Straight]) -> list[Straight]:
        """Of lines with one slope, the same one leads all the way."""
        if len(lines) > 8 * _MOST_RIVALS:
            raise TooComplex
        groups: dict[Node, list[Node]] = {}
        for line in lines:
            alike = (
                each for each in groups if self.algebra.slope([(each, 1.0), (line.slope, -1.0)]) == self.graph.zero
            )
            groups.setdefault(next(alike, line.slope), []).append(line.value)
        return [Straight(self.graph.extreme(side, values), slope) for slope, values in groups.items()]

    def _where_leading(self, envelope: Envelope, line: Straight) -> Pieces:
        graph, algebra = self.graph, self.algebra
        found = self._exponential(graph.function(Op.EXP, line.value), line.slope)
        for rival in envelope.lines:
            if rival != line:
                # Each pair is compared one way round, so that it has one root.
                first, second = sorted([line, rival])
                gap = (
                    graph.difference(first.value, second.value),
                    algebra.slope([(first.slope, 1.0), (second.slope, -1.0)]),
                )
                if not algebra.slope_sign(gap[1]) and (first == line) != (envelope.side > 0):
                    ahead = algebra.where_line_is_positive(
                        graph.linear([(gap[0], -1.0)]), algebra.slope([(gap[1], -1.0)])
                    )
                else:
                    ahead = algebra.where_line_is_positive(*gap)
                    ahead = ahead if (first == line) == (envelope.side > 0) else algebra.complement(ahead)
                found = algebra.product(found, ahead)
        return found
