"""Turns a graph into instructions for the interpreter, with as few registers as will do."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from daskmc.contracts.graph import Graph, Node, Op
from daskmc.core.arrays import Array
from daskmc.core.kernels import tape

_PLAIN = {op: getattr(tape, op.name) for op in (Op.MULTIPLY, Op.DIVIDE, Op.POWER, Op.EXP, Op.LOG, Op.SQRT, Op.WHERE)}
_CHAINS = {Op.MAX: tape.MAX, Op.MIN: tape.MIN, Op.AND: tape.AND}
# In units of one normal draw.
_WORK = {tape.EXP: 0.6, tape.LOG: 0.7, tape.CDF: 1.5, tape.POWER: 12.0, tape.DIVIDE: 0.25, tape.SQRT: 0.3}
_USUAL_WORK = 0.1
_ITERATIONS = {tape.WHOLE: 4, tape.CONVEX: 5, tape.ANY: 14}
NO_ROWS = np.empty((0, 0))


class Instruction(NamedTuple):
    """It makes the value `target`. Values are nodes, or numbers past the graph's for the partial results of chains."""

    op: int
    target: int
    operands: tuple[int, ...]
    p: float = 1.0
    q: float = 0.0


def instructions(graph: Graph, outputs: Sequence[Node], is_input: Callable[[Node], bool]) -> list[Instruction]:
    """Each as early as its operands allow, so that a long sum takes its terms as they come."""
    ready: dict[int, int] = {}
    found: list[tuple[int, Instruction]] = []

    def emit(op: int, target: int | None, operands: tuple[int, ...], p: float = 1.0, q: float = 0.0) -> int:
        target = len(graph) + len(found) if target is None else target
        ready[target] = max(map(ready.__getitem__, operands))
        found.append((ready[target], Instruction(op, target, operands, p, q)))
        return target

    fused = (Op.POSITIVE, Op.CDF)
    for node in graph.live(outputs, is_input):
        op, args = graph.ops[node], graph.args[node]
        if op is Op.CONSTANT or is_input(node):
            ready[node] = 0 if op is Op.CONSTANT else node
        elif op in _PLAIN:
            emit(_PLAIN[op], node, args)
        elif op in fused:
            inner, weight, constant = (args[0], 1.0, 0.0) if is_input(args[0]) else graph.scaled(args[0])
            emit(tape.POSITIVE if op is Op.POSITIVE else tape.CDF, node, (inner,), weight, constant)
        elif op is Op.NOT:
            emit(tape.AFFINE, node, args, -1.0, 1.0)
        elif op in _CHAINS:
            total, *rest = sorted(args, key=ready.__getitem__)
            for arg in rest:
                total = emit(_CHAINS[op], node if arg == rest[-1] else None, (total, arg))
        elif op is Op.LINEAR:
            terms, constant = graph.terms(node)
            (total, scale), *others = sorted(terms, key=lambda term: ready[term[0]])
            if constant or not others:
                total, scale = emit(tape.AFFINE, None if others else node, (total,), scale, constant), 1.0
            for arg, weight in others:
                total, scale = (
                    emit(tape.COMBINE, node if arg == others[-1][0] else None, (total, arg), scale, weight),
                    1.0,
                )
        else:
            emit(tape.ROOT, node, args, *graph.data[node][1:])
    for index, node in enumerate(outputs):
        found.append((ready[node], Instruction(tape.STORE, -1 - index, (node,))))
    return without_waste([each for _, each in sorted(found, key=lambda pair: pair[0])])


def without_waste(listed: list[Instruction]) -> list[Instruction]:
    """Those that what is stored depends on."""
    needed, kept = set[int](), []
    for each in reversed(listed):
        if each.op == tape.STORE or each.target in needed:
            needed.update(each.operands)
            kept.append(each)
    return kept[::-1]


class Tape:
    """Some `outputs` of a graph. `rows` has each input's row, counted through both arrays that it is called with."""

    def __init__(self, graph: Graph, outputs: Sequence[Node], rows: dict[Node, int]) -> None:
        self._assemble(graph, instructions(graph, outputs, rows.__contains__), rows)

    @classmethod
    def of(cls, graph: Graph, listed: list[Instruction], rows: dict[Node, int]) -> "Tape":
        """From a graph's instructions and any that were added to them."""
        (made := cls.__new__(cls))._assemble(graph, listed, rows)
        return made

    def _assemble(self, graph: Graph, listed: list[Instruction], rows: dict[Node, int]) -> None:
        last_use = {operand: at for at, each in enumerate(listed) for operand in each.operands}
        constants = [each for each in last_use if each < len(graph) and each not in rows and not graph.args[each]]
        places = {node: tape.SCRATCH + at for at, node in enumerate(constants)}
        self._constants = np.array([graph.data[each] for each in constants], dtype=float)[:, None]
        first_free = count = tape.SCRATCH + len(constants)
        free: list[int] = []
        for at, each in enumerate(listed):
            if each.op != tape.STORE:
                places[each.target], count = (free.pop(), count) if free else (count, count + 1)
            done = {operand for operand in each.operands if last_use[operand] == at}
            free += [places[operand] for operand in sorted(done) if places.get(operand, 0) >= first_free]
        places |= {node: count + row for node, row in rows.items()}
        code, terms, weights = [], list[list[int]](), list[tuple[float, float]]()
        self.work, self._registers, self._outputs = 0.0, count, sum(each.op == tape.STORE for each in listed)
        for each in listed:
            operands = [places[operand] for operand in each.operands]
            self.work += _WORK.get(each.op, _USUAL_WORK)
            if each.op == tape.ROOT:
                # Its operands are the centre and a guess, and then each term's coefficient, slope, low and high.
                first, sloped = len(terms) + 1, [slope != graph.zero for slope in each.operands[3::4]]
                terms.append([operands[1], 0, 0, 0, 0])
                terms += [[*operands[2 + 4 * at : 6 + 4 * at], slopes] for at, slopes in enumerate(sloped)]
                weights += [(0.0, 0.0), *graph.data[each.target][0]]
                operands = [first, len(terms), operands[0]]
                self.work += _ITERATIONS[int(each.p)] * (1.5 + 0.15 * len(sloped) + 0.55 * sum(sloped))
            target = -1 - each.target if each.op == tape.STORE else places[each.target]
            code.append([each.op, target, *operands, *[0] * (3 - len(operands))])
        self._code = np.array(code, np.int64).reshape(-1, 5)
        self._numbers = np.array([(each.p, each.q) for each in listed], dtype=float).reshape(-1, 2)
        self._terms, self._weights = (
            np.array(terms, np.int64).reshape(-1, 5),
            np.array(weights, dtype=float).reshape(-1, 2),
        )

    def __call__(self, width: int, paths: Array, extras: Array = NO_ROWS) -> Array:
        """As (output, path)."""
        # Wide blocks hide the cost of dispatch, and narrow ones keep many registers in the cache.
        block = 256 if self._registers < 128 else 128 if self._registers < 2048 else 32
        registers, out = np.empty((self._registers, min(block, max(width, 1)))), np.empty((self._outputs, width))
        registers[tape.SCRATCH : tape.SCRATCH + len(self._constants)] = self._constants
        paths, extras = (np.require(each, float, ["C", "W"]) for each in (paths, extras))
        tape.run(self._code, self._numbers, self._terms, self._weights, registers, paths, extras, out)
        return out
