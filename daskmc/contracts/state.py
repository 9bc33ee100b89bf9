"""What a trade remembers: the values that are known by some time, and needed after it.

The functions add nodes to the graph that they are given, which must be a fork.
"""

from collections.abc import Iterable, Sequence

from daskmc.contracts.graph import Graph, Node, Op
from daskmc.contracts.underlyings import Watch
from daskmc.core.grid import SAME_TIME

_FOLDED = (Op.LINEAR, Op.MAX, Op.MIN, Op.AND)


def remembered(graph: Graph, roots: Sequence[Node], time: float, alive: Node) -> list[Node]:
    """All that the roots need of the path up to `time`, but for what `alive` says, the latest first.

    A running total counts as one value.
    """

    def is_known(node: Node) -> bool:
        return graph.known[node] <= time + SAME_TIME

    def is_a_touch(node: Node) -> bool:
        return graph.ops[node] is Op.POSITIVE and graph.ops[graph.scaled(graph.args[node][0])[0]] is Op.EXTREME

    def so_far(watched: Node) -> Node | None:
        watch = graph.data[watched]
        return graph.add(graph.ops[watched], (), watch._replace(stop=time)) if watch.start < time - SAME_TIME else None

    found = [node for node in roots if is_known(node)]
    for node in graph.live(roots, lambda node: is_known(node) or is_a_touch(node)):
        op, data = graph.ops[node], graph.data[node]
        past = [each for each in graph.args[node] if is_known(each) and graph.value(each) is None]
        if is_known(node):
            continue
        if is_a_touch(node):
            extreme, weight, constant = graph.scaled(graph.args[node][0])
            found.append(graph.positive(graph.linear([(so_far(extreme) or graph.zero, weight)], constant)))
        elif isinstance(data, Watch):
            found.append(so_far(node) or graph.zero)
        elif op is Op.CALL and len(past) > 1:
            # A function that cannot be read may remember anything. These are the usual things.
            mean = graph.linear((each, 1 / len(past)) for each in past)
            found += [mean, graph.extreme(1.0, past), graph.extreme(-1.0, past)]
        elif op in _FOLDED and past:
            weights = dict(graph.terms(node)[0])
            found.append(graph.build(op, past, (tuple(weights.get(each) for each in past), 0.0)))
        else:
            found += past
    distinct = {graph.scaled(node)[0] for node in found}
    distinct = {_unsigned(graph, node) for node in distinct}
    # Where the trade has ended, nothing else matters.
    ending = {_unsigned(graph, each) for each in links(graph, Op.AND, alive)}
    distinct = {
        each for each in distinct if not {_unsigned(graph, link) for link in links(graph, Op.AND, each)} <= ending
    }
    return sorted((node for node in distinct if graph.known[node] > 0), key=lambda node: (-graph.known[node], node))


def running(graph: Graph, op: Op, parts: Iterable[Node], times: Sequence[float], start: Node) -> list[Node]:
    """At each of some increasing times, the sum, extreme or conjunction of `start` and the parts known by then."""
    waiting = sorted(parts, key=graph.known.__getitem__, reverse=True)
    watches = [node for node in waiting if isinstance(graph.data[node], Watch)]
    waiting = [node for node in waiting if not isinstance(graph.data[node], Watch)]
    found, total, last = [], start, 0.0
    for time in times:
        new = [total]
        while waiting and graph.known[waiting[-1]] <= time + SAME_TIME:
            new.append(waiting.pop())
        for node in watches:
            watch = graph.data[node]
            if (first := max(watch.start, last)) < (stop := min(watch.stop, time)) - SAME_TIME:
                new.append(graph.add(graph.ops[node], (), watch._replace(start=first, stop=stop)))
        total, last = graph.build(op, new, ((1.0,) * len(new), 0.0)), time
        found.append(total)
    return found


def links(graph: Graph, op: Op, node: Node) -> list[Node]:
    """The arguments of a chain of extremes or conjunctions."""
    return [each for each in graph.live([node], lambda each: graph.ops[each] is not op) if graph.ops[each] is not op]


def _unsigned(graph: Graph, node: Node) -> Node:
    return graph.args[node][0] if graph.ops[node] is Op.NOT else node
