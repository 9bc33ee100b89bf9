"""Rewrites a traced sheet so that equal trades look alike, however they were written.

Today's spots become numbers. Chains of sums, extremes and conjunctions become single nodes. A comparison of an extreme
over time becomes one comparison for each date, or for continuous watching, a chance of not touching.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from daskmc.contracts.graph import Graph, Node, Op, nudged
from daskmc.contracts.sheet import Sheet
from daskmc.contracts.underlyings import Watch

_CHAINED = (Op.LINEAR, Op.MAX, Op.MIN, Op.AND)
_SIDES = {Op.MAX: 1.0, Op.MIN: -1.0}
# A sum of this many terms is kept apart from its scale and its constant, so that strikes can share it.
WIDE = 8


def normal_form(sheet: Sheet, spots: Sequence[float] | None, draw_extremes: bool = False) -> Sheet:
    """Chances of touching have less variance than drawn extremes, and stand in for them wherever that is exact."""
    if not (draw_extremes or sheet.rights):
        weighted = _Rewriter(sheet, spots, chances=True).run()
        if _chances_are_exact(weighted):
            return weighted
    return _Rewriter(sheet, spots, chances=False).run()


class _Rewriter:
    def __init__(self, sheet: Sheet, spots: Sequence[float] | None, chances: bool) -> None:
        self.sheet, self.old, self.new, self.spots, self.chances = sheet, sheet.graph, Graph(), spots, chances
        self.today: list[bool] = []
        self.moved: dict[Node, Node] = {}
        self.compared: dict[tuple[Node, float, float], Node] = {}

    def run(self) -> Sheet:
        old, roots = self.old, self.sheet.roots
        live = old.live(roots)
        uses = Counter(arg for node in live for arg in old.args[node]) + Counter(roots)
        links = (
            arg for node in live if old.ops[node] in _CHAINED for arg in old.args[node] if old.ops[arg] is old.ops[node]
        )
        inner = {arg for arg in links if uses[arg] == 1}
        for node in live:
            if node not in inner:
                self.moved[node] = self._rewritten(node)
        return replace(self.sheet.with_roots(self.new, [self.moved[root] for root in roots]), today=tuple(self.today))

    def _rewritten(self, node: Node) -> Node:
        op, data, new = self.old.ops[node], self.old.data[node], self.new
        if op is Op.SPOT and not data[0] and self.spots is not None:
            return new.constant(self.spots[data[1]])
        if op is Op.LINEAR:
            return self._sum(node)
        if op in _CHAINED:
            args = [each for each, _ in self._unchained(node)[0]]
            if op is Op.AND:
                return new.all_of(args)
            values = [value for value in map(new.value, args) if value is not None]
            self.today += [value >= nudged(other, -1.0) for value, other in pairwise(values) if len(values) < len(args)]
            # Each date's extreme over the assets stays a node, since that is the trade's underlying.
            by_date = groupby(sorted(args, key=new.known.__getitem__), new.known.__getitem__)
            return new.extreme(_SIDES[op], [new.extreme(_SIDES[op], group) for _, group in by_date])
        args = [self.moved[each] for each in self.old.args[node]]
        return self._positive(args[0]) if op is Op.POSITIVE else new.build(op, args, data)

    def _unchained(self, node: Node) -> tuple[list[tuple[Node, float]], float]:
        """The new arguments of a chain of nodes of one kind, with their weights and the constant if it is a sum."""
        found, total, waiting = [], 0.0, [(node, 1.0)]
        while waiting:
            link, scale = waiting.pop()
            is_sum = self.old.ops[link] is Op.LINEAR
            terms, constant = self.old.terms(link) if is_sum else ([(each, 1.0) for each in self.old.args[link]], 0.0)
            total += scale * constant
            for each, weight in terms:
                if each in self.moved:
                    found.append((self.moved[each], scale * weight))
                else:
                    waiting.append((each, scale * weight))
        return found, total

    def _sum(self, node: Node) -> Node:
        new = self.new
        total = new.linear(*self._unchained(node))
        terms, constant = new.terms(total)
        if len(terms) >= WIDE:
            scale = terms[0][1]
            return new.linear([(new.linear((each, weight / scale) for each, weight in terms), scale)], constant)
        return self._capped(terms, constant) or total

    def _capped(self, terms: list[tuple[Node, float]], constant: float) -> Node | None:
        """x + min(a, cap − x) as min(x + a, cap), which plainly rises with x."""
        new = self.new
        for node, weight in terms:
            rest = [each for each in terms if each[0] != node]
            if rest and new.ops[node] in _SIDES and len(new.args[node]) == 2:
                branches = [new.terms(each) for each in new.args[node]]
                sums = [
                    new.linear([*rest, *((each, weight * w) for each, w in inner)], constant + weight * shift)
                    for inner, shift in branches
                ]
                if any(new.value(each) is not None for each in sums):
                    return new.extreme(_SIDES[new.ops[node]] * (1 if weight > 0 else -1), sums)
        return None

    def _positive(self, gap: Node) -> Node:
        new = self.new
        node, weight, constant = new.scaled(gap)
        if not self._spans_time(node):
            return self._compared(node, weight, constant)
        op, parts, waiting = new.ops[node], [], [node]
        while waiting:
            each = waiting.pop()
            if new.ops[each] is op and self._spans_time(each) and (each, weight, constant) not in self.compared:
                waiting += reversed(new.args[each])
            else:
                parts.append(self._compared(each, weight, constant))
        found = new.any_of(parts) if _SIDES[op] * weight > 0 else new.all_of(parts)
        return self.compared.setdefault((node, weight, constant), found)

    def _spans_time(self, node: Node) -> bool:
        new, args = self.new, self.new.args[node]
        return new.ops[node] in _SIDES and any(
            new.known[each] < new.known[node] or new.ops[new.scaled(each)[0]] is Op.EXTREME for each in args
        )

    def _compared(self, node: Node, weight: float, constant: float) -> Node:
        """Whether weight × node + constant > 0."""
        new = self.new
        if (found := self.compared.get((node, weight, constant))) is not None:
            return found
        gap = new.linear([(node, weight)], constant)
        inner, weight, constant = new.scaled(gap)
        if new.ops[inner] is Op.EXTREME and self.chances and abs(level := -constant / weight) < 1e150:
            watch = new.data[inner]._replace(level=float(f"{level:.12g}"))
            untouched = new.add(Op.UNTOUCHED, (), watch)
            return new.negation(untouched) if weight * watch.side > 0 else untouched
        if self._spans_time(inner):
            return self._positive(gap)
        if (value := new.value(gap)) is not None:
            self.today.append(value > 0)
        return new.positive(gap)


def _chances_are_exact(sheet: Sheet) -> bool:
    """Whether every root is linear in each touch, and touches that are multiplied together are independent."""
    watches, graph = sheet.watches, sheet.graph
    if not watches or sheet.channels:
        return not any(watch.level is not None for watch in watches)
    edges = {time: at for at, time in enumerate(sorted({time for each in watches for time in (each.start, each.stop)}))}
    channels = {channel: at * len(edges) for at, channel in enumerate(dict.fromkeys(each.channel for each in watches))}
    # For each node, a bit for each channel and span of time that it depends on.
    spans: dict[Node, int] = {}
    for node in graph.live(sheet.roots):
        op, data, inner = graph.ops[node], graph.data[node], [spans[each] for each in graph.args[node]]
        if isinstance(data, Watch):
            inner = [(1 << edges[data.stop]) - (1 << edges[data.start]) << channels[data.channel]]
        elif op is Op.WHERE:
            inner = [inner[0], inner[1] | inner[2]]
        spans[node] = 0
        for each in filter(None, inner):
            is_product = op in (Op.AND, Op.MULTIPLY, Op.WHERE) or (op is Op.DIVIDE and not inner[1])
            if not (op in (Op.LINEAR, Op.NOT, Op.UNTOUCHED) or (is_product and not spans[node] & each)):
                return False
            spans[node] |= each
    return True
