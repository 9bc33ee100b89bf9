"""Expressions of a path, as a list of nodes in which each refers only to earlier ones.

Equal expressions are one node, and what can be worked out at once is. Truth values are 0 and 1.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum, auto
from typing import Any

import numpy as np

Node = int
Terms = Iterable[tuple[Node, float]]

# Paths go through logs, so a level that should equal a strike or a barrier misses it by up to this share.
_ROUNDING = 1e-13


class Op(IntEnum):
    """What a node is. The comment gives its `data`."""

    CONSTANT = auto()  # the value
    SPOT = auto()  # (time, asset)
    LOG_SPOT = auto()  # (time, asset)
    STATE = auto()  # (time, variable) of `Paths.state`
    EXTREME = auto()  # a `Watch`: the furthest level between two times
    UNTOUCHED = auto()  # a `Watch` with a level: the chance of not reaching it, given the path at the grid's times
    DECISION = auto()  # (time, index) of a right to end the trade: whether it is used
    GIVEN = auto()  # (time, index) of a row that whoever runs the graph supplies
    CALL = auto()  # a function, from its arguments as (argument, path) to one value for each path
    LINEAR = auto()  # (weights, constant)
    MULTIPLY = auto()
    DIVIDE = auto()
    POWER = auto()
    EXP = auto()
    LOG = auto()
    SQRT = auto()
    CDF = auto()  # of the standard normal
    MAX = auto()
    MIN = auto()
    POSITIVE = auto()
    NOT = auto()
    AND = auto()
    WHERE = auto()
    ROOT = auto()  # see `core.kernels.tape`


TRUTHS = frozenset({Op.POSITIVE, Op.NOT, Op.AND, Op.UNTOUCHED, Op.DECISION})
_DATED = frozenset({Op.SPOT, Op.LOG_SPOT, Op.STATE, Op.EXTREME, Op.UNTOUCHED, Op.DECISION, Op.GIVEN})
_OF_CONSTANTS: dict[Op, Callable[..., Any]] = {
    Op.DIVIDE: np.divide,
    Op.POWER: np.power,
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.SQRT: np.sqrt,
    Op.CDF: lambda x: 0.5 * math.erfc(-x / math.sqrt(2)),
}


def nudged(mark: Any, side: float) -> Any:
    """A strike or a barrier moved just up (1) or down (−1), so that rounding does not decide a tie."""
    return mark + side * _ROUNDING * abs(mark)


class GraphTooLarge(Exception):
    pass


class Graph:
    """`known` has the time by which each node's value is. A graph that others can see is extended only in a `fork`."""

    def __init__(self) -> None:
        self.ops: list[Op] = []
        self.args: list[tuple[Node, ...]] = []
        self.data: list[Any] = []
        self.known: list[float] = []
        self._index: dict[Any, Node] = {}
        self.limit = math.inf
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def __len__(self) -> int:
        return len(self.ops)

    def fork(self) -> "Graph":
        other = Graph()
        other.ops, other.args, other.data, other.known = self.ops[:], self.args[:], self.data[:], self.known[:]
        other._index = self._index.copy()
        return other

    def add(self, op: Op, args: tuple[Node, ...] = (), data: Any = None) -> Node:
        """The node as it is, with no simplifying."""
        node = self._index.setdefault((op, args, data), len(self.ops))
        if node == len(self.ops):
            if node > self.limit:
                raise GraphTooLarge
            self.ops.append(op)
            self.args.append(args)
            self.data.append(data)
            self.known.append(data[0] if op in _DATED else max(map(self.known.__getitem__, args), default=0.0))
        return node

    def constant(self, value: float) -> Node:
        return self.add(Op.CONSTANT, (), float(value) + 0.0)

    def value(self, node: Node) -> float | None:
        """If it is a constant."""
        return self.data[node] if self.ops[node] is Op.CONSTANT else None

    def is_truth(self, node: Node) -> bool:
        return self.ops[node] in TRUTHS or node in (self.zero, self.one)

    def terms(self, node: Node) -> tuple[list[tuple[Node, float]], float]:
        """The node as a weighted sum of others, and a constant."""
        if self.ops[node] is Op.LINEAR:
            return list(zip(self.args[node], self.data[node][0], strict=True)), self.data[node][1]
        return ([], self.data[node]) if self.ops[node] is Op.CONSTANT else ([(node, 1.0)], 0.0)

    def scaled(self, node: Node) -> tuple[Node, float, float]:
        """The node as weight × another + constant."""
        if self.ops[node] is Op.LINEAR and len(self.args[node]) == 1:
            return self.args[node][0], self.data[node][0][0], self.data[node][1]
        return node, 1.0, 0.0

    def linear(self, terms: Terms, constant: float = 0.0) -> Node:
        weights: dict[Node, float] = {}
        for node, weight in terms:
            if self.ops[node] is Op.CONSTANT:
                constant += weight * self.data[node]
            else:
                inner, scale, shift = self.scaled(node)
                weights[inner] = weights.get(inner, 0.0) + weight * scale
                constant += weight * shift
        kept = sorted(item for item in weights.items() if item[1])
        if not kept:
            return self.constant(constant)
        if len(kept) == 1:
            [(node, weight)] = kept
            if (weight, constant) == (1, 0):
                return node
            if (weight, constant) == (-1, 1) and self.is_truth(node):
                return self.negation(node)
        nodes, factors = zip(*kept, strict=True)
        return self.add(Op.LINEAR, nodes, (factors, constant + 0.0))

    def difference(self, a: Node, b: Node) -> Node:
        return self.linear([(a, 1.0), (b, -1.0)])

    def multiply(self, a: Node, b: Node) -> Node:
        for one, other in ((a, b), (b, a)):
            if (value := self.value(one)) is not None:
                return self.linear([(other, value)])
        for one, other in ((a, b), (b, a)):
            if self.is_truth(one):
                return self.where(one, other, self.zero)
        return self.add(Op.MULTIPLY, (min(a, b), max(a, b)))

    def function(self, op: Op, *args: Node) -> Node:
        """A quotient, a power, or a function of one argument."""
        values = [self.value(each) for each in args]
        if None not in values:
            with np.errstate(all="ignore"):
                return self.constant(_OF_CONSTANTS[op](*values))
        if op is Op.DIVIDE and values[1]:
            return self.linear([(args[0], 1 / values[1])])
        if op is Op.POWER and values[1] in (1, 2):
            return args[0] if values[1] == 1 else self.multiply(args[0], args[0])
        if op in (Op.LOG, Op.DIVIDE):
            logs = [self.logarithm(each) for each in args]
            if None not in logs:
                return logs[0] if op is Op.LOG else self.function(Op.EXP, self.difference(*logs))  # type: ignore[return-value, arg-type]
        return self.add(op, args)

    def logarithm(self, node: Node) -> Node | None:
        """Its log, if that is to be had without taking one."""
        inner, weight, constant = self.scaled(node)
        if self.ops[inner] is Op.EXP and weight > 0 and not constant:
            return self.linear([(self.args[inner][0], 1.0)], math.log(weight))
        return self.constant(math.log(value)) if (value := self.value(node)) and value > 0 else None

    def extreme(self, side: float, nodes: Iterable[Node]) -> Node:
        """The highest (side 1) or the lowest (side −1)."""
        args = set(nodes)
        if len(constants := [each for each in args if self.ops[each] is Op.CONSTANT]) > 1:
            args.difference_update(constants)
            args.add(self.constant(side * np.max([side * self.data[each] for each in constants])))
        if len(args) > 1:
            args -= {each for each in args if self.value(each) == -side * math.inf}
        if len(args) == 1:
            return args.pop()
        if all(map(self.is_truth, args)):
            return self.any_of(args) if side > 0 else self.all_of(args)
        if all(self.ops[self.scaled(each)[0]] in (Op.EXP, Op.CONSTANT) for each in args):
            logs = [self.logarithm(each) for each in sorted(args)]
            if None not in logs:
                return self.function(Op.EXP, self.extreme(side, logs))  # type: ignore[arg-type]
        return self.add(Op.MAX if side > 0 else Op.MIN, tuple(sorted(args)))

    def greater(self, a: Node, b: Node) -> Node:
        """Whether a > b by more than rounding, on whichever side the level is written: x > k, or x − k > 0."""
        terms, constant = self.terms(gap := self.difference(a, b))
        size = max(abs(constant), abs(self.value(a) or 0.0), abs(self.value(b) or 0.0), self._size_of_logs(terms))
        return self.positive(self.linear(terms, constant - _ROUNDING * size) if math.isfinite(size) else gap)

    def _size_of_logs(self, terms: Terms) -> float:
        """A log's rounding does not shrink as it nears 0."""
        return max((abs(weight) for node, weight in terms if self.ops[node] is Op.LOG), default=0.0)

    def positive(self, node: Node) -> Node:
        terms, constant = self.terms(node)
        if not terms or math.isinf(constant):
            return self.constant(constant > 0)
        if len(terms) == 1 and self.is_truth(terms[0][0]):
            [(truth, weight)] = terms
            return self.where(truth, self.constant(weight + constant > 0), self.constant(constant > 0))
        if len(terms) <= 2 and all(self.ops[each] is Op.EXP for each, _ in terms):
            # A comparison of logs needs no exponential.
            sides = [(self.args[each][0], weight) for each, weight in terms] + [(self.zero, constant)] * bool(constant)
            if len(signs := {weight > 0 for _, weight in sides}) == 1:
                return self.constant(signs.pop())
            if len(sides) == 2:
                (low, less), (high, more) = sorted(sides, key=lambda side: side[1])
                node = self.linear([(high, 1.0), (low, -1.0)], math.log(more) - math.log(-less))
        return self.add(Op.POSITIVE, (node,))

    def truth(self, node: Node) -> Node:
        """Whether it is not 0."""
        if self.is_truth(node):
            return node
        return self.any_of([self.greater(node, self.zero), self.greater(self.zero, node)])

    def negation(self, node: Node) -> Node:
        if self.ops[node] is Op.CONSTANT:
            return self.constant(not self.data[node])
        return self.args[node][0] if self.ops[node] is Op.NOT else self.add(Op.NOT, (node,))

    def all_of(self, nodes: Iterable[Node]) -> Node:
        args = set(nodes) - {self.one}
        if self.zero in args or any(self.ops[each] is Op.NOT and self.args[each][0] in args for each in args):
            return self.zero
        return self.add(Op.AND, tuple(sorted(args))) if len(args) > 1 else args.pop() if args else self.one

    def any_of(self, nodes: Iterable[Node]) -> Node:
        return self.negation(self.all_of([self.negation(each) for each in sorted(nodes)]))

    def where(self, condition: Node, then: Node, otherwise: Node) -> Node:
        if condition in (self.zero, self.one) or then == otherwise:
            return otherwise if condition == self.zero else then
        if self.ops[condition] is Op.NOT:
            return self.where(self.args[condition][0], otherwise, then)
        if self.is_truth(then) and self.is_truth(otherwise):
            unless = self.negation(condition)
            if self.one in (then, otherwise):
                return self.any_of([condition, otherwise] if then == self.one else [unless, then])
            return self.any_of([self.all_of([condition, then]), self.all_of([unless, otherwise])])
        if self.ops[condition] is Op.POSITIVE:
            # Where the branches meet at the switch, it is a kink and no jump.
            gap, change = self.args[condition][0], self.difference(then, otherwise)
            if side := self._direction(change, gap):
                return self.extreme(side, [then, otherwise])
        return self.add(Op.WHERE, (condition, then, otherwise))

    def _direction(self, a: Node, b: Node) -> float:
        """The sign of k if a = k b to rounding, and otherwise 0."""
        (ours, constant), (theirs, other) = self.terms(a), self.terms(b)
        if [node for node, _ in ours] != [node for node, _ in theirs]:
            return 0.0
        ratio = ours[0][1] / theirs[0][1]
        pairs = [(constant, other), *((x, y) for (_, x), (_, y) in zip(ours, theirs, strict=True))]
        slack = 4 * _ROUNDING * self._size_of_logs(ours)
        is_multiple = all(math.isclose(x, ratio * y, rel_tol=4 * _ROUNDING, abs_tol=slack) for x, y in pairs)
        return math.copysign(1.0, ratio) * is_multiple

    def build(self, op: Op, args: Sequence[Node], data: Any) -> Node:
        """Any node, simplified."""
        if op is Op.LINEAR:
            return self.linear(zip(args, data[0], strict=True), data[1])
        if op in _OF_CONSTANTS:
            return self.function(op, *args)
        match op:
            case Op.MAX | Op.MIN:
                return self.extreme(1.0 if op is Op.MAX else -1.0, args)
            case Op.MULTIPLY:
                return self.multiply(*args)
            case Op.POSITIVE:
                return self.positive(*args)
            case Op.NOT:
                return self.negation(*args)
            case Op.AND:
                return self.all_of(args)
            case Op.WHERE:
                return self.where(*args)
        return self.add(op, tuple(args), data)

    def live(self, roots: Iterable[Node], stop: Callable[[Node], bool] | None = None) -> list[Node]:
        """The nodes that some roots need, in order. What lies under a node for which `stop` holds is not needed."""
        seen = set(roots)
        waiting = list(seen)
        while waiting:
            node = waiting.pop()
            if self.args[node] and not (stop and stop(node)):
                for arg in self.args[node]:
                    if arg not in seen:
                        seen.add(arg)
                        waiting.append(arg)
        return sorted(seen)

    def rebuilt(
        self,
        roots: Sequence[Node],
        replace: Callable[["Graph", Node, list[Node]], Node | None] | None = None,
        into: "Graph | None" = None,
    ) -> tuple["Graph", list[Node]]:
        """A graph of just what the roots need. `replace` gets it, an old node and its new arguments, and may give
        another node in its place.
        """
        new, moved = into or Graph(), dict[Node, Node]()
        for node in self.live(roots):
            args = [moved[each] for each in self.args[node]]
            found = replace(new, node, args) if replace else None
            moved[node] = new.build(self.ops[node], args, self.data[node]) if found is None else found
        return new, [moved[root] for root in roots]
