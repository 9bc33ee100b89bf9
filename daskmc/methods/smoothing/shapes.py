"""What the structure of a graph says of each value's shape along a line."""

from collections.abc import Iterable

from daskmc.contracts.graph import TRUTHS, Graph, Node, Op

# 1 for up, −1 for down, 0 for neither, and None for not known.
Sign = float | None


class Shapes:
    """Nodes are noted in order. One that has no entry is the same all along the line."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.trends: dict[Node, Sign] = {}  # 1 if it never falls, and −1 if it never rises
        self.bends: dict[Node, Sign] = {}  # 1 if it is convex, and −1 if it is concave
        self._not_negative: set[Node] = set()

    def note_sign(self, node: Node) -> None:
        graph = self.graph
        op, signs = graph.ops[node], [each in self._not_negative for each in graph.args[node]]
        if op in (Op.CONSTANT, Op.LINEAR):
            terms, constant = graph.terms(node)
            holds = constant >= 0 and all(signs) and all(weight > 0 for _, weight in terms)
        elif op in (Op.MULTIPLY, Op.DIVIDE, Op.MIN, Op.WHERE):
            holds = all(signs)
        else:
            holds = op in TRUTHS or op in (Op.EXP, Op.SQRT) or (op is Op.MAX and any(signs))
        if holds:
            self._not_negative.add(node)

    def note_straight(self, node: Node, trend: Sign) -> None:
        self.trends[node], self.bends[node] = trend, 0.0

    def note(self, node: Node) -> None:
        """One that moves with its arguments."""
        self.trends[node], self.bends[node] = self._trend(node), self._bend(node)

    def _bend(self, node: Node) -> Sign:
        op, bends = self.graph.ops[node], [self.bends.get(each, 0.0) for each in self.graph.args[node]]
        if op is Op.LINEAR:
            return _weighted(bends, self.graph.data[node][0])
        return combined([*bends, -1.0 if op is Op.MIN else 1.0]) if op in (Op.EXP, Op.MAX, Op.MIN) else None

    def _trend(self, node: Node) -> Sign:
        graph = self.graph
        op, args = graph.ops[node], graph.args[node]
        trends = [self.trends.get(each, 0.0) for each in args]
        if op is Op.LINEAR:
            return _weighted(trends, graph.data[node][0])
        if op is Op.NOT:
            return opposite(trends[0])
        if op is Op.WHERE and trends[0] != 0:
            then, otherwise = map(graph.value, args[1:])
            if then is not None and otherwise is not None:
                return _weighted(trends[:1], [then - otherwise])
            if graph.zero not in args[1:] or not self._not_negative.issuperset(args):
                return None
            trends[0] = trends[0] if args[2] == graph.zero else opposite(trends[0])
        if op is Op.POWER or (op in (Op.MULTIPLY, Op.DIVIDE) and not self._not_negative.issuperset(args)):
            return None
        return combined([trends[0], opposite(trends[1])] if op is Op.DIVIDE else trends)


def opposite(sign: Sign) -> Sign:
    return sign and -sign


def combined(signs: Iterable[Sign]) -> Sign:
    """That of a sum."""
    moving = set(signs) - {0}
    return moving.pop() if len(moving) == 1 else None if moving else 0.0


def _weighted(signs: list[Sign], weights: Iterable[float]) -> Sign:
    return combined(sign if weight > 0 else opposite(sign) for sign, weight in zip(signs, weights, strict=True))
