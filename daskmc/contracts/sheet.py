"""A traced term sheet: a graph, and which of its nodes are paid when."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from daskmc.contracts.graph import Graph, Node, Op
from daskmc.contracts.underlyings import Underlying, Watch
from daskmc.core.arrays import Array

_JUMPING = frozenset({Op.POSITIVE, Op.DECISION, Op.CALL})


class Flow(NamedTuple):
    """`amount` is 0 on the paths where the trade is not `alive`. It is paid evenly from `earliest` to `time`."""

    amount: Node
    alive: Node
    time: float
    earliest: float


class End(NamedTuple):
    happens: Node  # the trade was alive, and ends here
    time: float


class Right(NamedTuple):
    """A right to end the trade for `amount`, which the holder (`side` 1) or the issuer (−1) has."""

    amount: Node
    alive: Node
    time: float
    side: float
    flow: int  # the index of its own payment. Using the right cancels all that follow


@dataclass(frozen=True, eq=False)
class Sheet:
    graph: Graph
    flows: Sequence[Flow]
    ends: Sequence[End] = ()
    rights: Sequence[Right] = ()
    today: tuple[bool, ...] = ()  # in normal form, how the comparisons that today's spots settle came out

    @classmethod
    def of_nodes(cls, graph: Graph, nodes: Sequence[Node]) -> "Sheet":
        """One that pays each, so that any nodes can go where a sheet does."""
        return cls(graph, [Flow(node, graph.one, graph.known[node], graph.known[node]) for node in nodes])

    @property
    def roots(self) -> list[Node]:
        payments: list[Flow | Right] = [*self.flows, *self.rights]
        pairs = (node for each in payments for node in (each.amount, each.alive))
        return [*pairs, *(end.happens for end in self.ends)]

    def with_roots(self, graph: Graph, roots: Sequence[Node]) -> "Sheet":
        nodes = iter(roots)
        flows = [each._replace(amount=next(nodes), alive=next(nodes)) for each in self.flows]
        rights = [each._replace(amount=next(nodes), alive=next(nodes)) for each in self.rights]
        return Sheet(graph, flows, [each._replace(happens=next(nodes)) for each in self.ends], rights)

    def rebuilt(self, replace: Callable[[Graph, Node, list[Node]], Node | None], into: Graph | None = None) -> "Sheet":
        return self.with_roots(*self.graph.rebuilt(self.roots, replace, into))

    def retimed(self, later: Callable[[float], float]) -> "Sheet":
        """With each time moved, by an increasing function that keeps today where it is."""

        def moved(new: Graph, node: Node, args: list[Node]) -> Node | None:
            op, data = self.graph.ops[node], self.graph.data[node]
            if isinstance(data, Watch):
                return new.add(op, (), data._replace(start=later(data.start), stop=later(data.stop)))
            return new.add(op, (), (later(data[0]), data[1])) if isinstance(data, tuple) and not args else None

        sheet = self.rebuilt(moved)
        return replace(
            sheet,
            flows=[each._replace(time=later(each.time), earliest=later(each.earliest)) for each in sheet.flows],
            ends=[each._replace(time=later(each.time)) for each in sheet.ends],
            rights=[each._replace(time=later(each.time)) for each in sheet.rights],
        )

    @cached_property
    def paid_nodes(self) -> list[Node]:
        """Those that the payments need."""
        return self.graph.live(flow.amount for flow in self.flows)

    def nodes(self, *ops: Op) -> list[Node]:
        return [node for node in self.paid_nodes if self.graph.ops[node] in ops]

    @cached_property
    def dates(self) -> Array:
        """The times that it looks at."""
        nodes = self.graph.live(self.roots)
        times = [self.graph.known[node] for node in nodes if self.graph.value(node) is None]
        return np.unique([*times, *(watch.start for watch in self.watches), *(right.time for right in self.rights)])

    @cached_property
    def watches(self) -> list[Watch]:
        return [data for node in self.graph.live(self.roots) if isinstance(data := self.graph.data[node], Watch)]

    @cached_property
    def channels(self) -> list[tuple[Underlying, float]]:
        """Those whose extremes are drawn. Each takes one normal for each step."""
        return list(dict.fromkeys(watch.channel for watch in self.watches if watch.level is None))

    @property
    def is_settled(self) -> bool:
        """Whether all that it pays is already known."""
        return all(self.graph.value(flow.amount) is not None for flow in self.flows)

    @cached_property
    def is_continuous(self) -> bool:
        """Whether what it pays is a continuous function of the path, so that pathwise Greeks are sound."""
        return not self.nodes(*_JUMPING)

    def discounts(self, log_discount: Callable[[Array], Array]) -> Array:
        """For each flow."""
        times = np.array([(flow.earliest, flow.time) for flow in self.flows], dtype=float).reshape(-1)
        return np.exp(log_discount(times).reshape(-1, 2).mean(axis=1)) if len(times) else times

    def present_value(self, graph: Graph, log_discount: Callable[[Array], Array]) -> Node:
        """Added to a fork of its graph."""
        return graph.linear(
            zip((flow.amount for flow in self.flows), self.discounts(log_discount).tolist(), strict=True)
        )

    def size(self, spot: float) -> float:
        """The rough size of its largest payment."""
        graph, sizes = self.graph, dict[Node, float]()
        for node in self.paid_nodes:
            op, inner = graph.ops[node], [sizes[each] for each in graph.args[node]]
            if op in (Op.CONSTANT, Op.LINEAR):
                terms, constant = graph.terms(node)
                sizes[node] = max(abs(constant), sum(abs(weight) * sizes[each] for each, weight in terms))
            elif op in (Op.MULTIPLY, Op.DIVIDE):
                sizes[node] = inner[0] * inner[1] if op is Op.MULTIPLY else inner[0] / (inner[1] or 1.0)
            elif op in (Op.MAX, Op.MIN, Op.WHERE):
                sizes[node] = max(inner[op is Op.WHERE :])
            else:
                sizes[node] = spot if op in (Op.SPOT, Op.EXTREME, Op.CALL) else 1.0
        return min(max((sizes[flow.amount] for flow in self.flows), default=0.0), 1e150) or 1.0
