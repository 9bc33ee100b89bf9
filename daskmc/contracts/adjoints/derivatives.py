"""Adds to a list of instructions those that make its derivatives, so that the one interpreter runs both."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from daskmc.contracts.graph import Graph
from daskmc.contracts.tape import Instruction, without_waste
from daskmc.core.kernels import tape

_FLAT = (tape.POSITIVE, tape.GREATER)
# A root this close to the end of a term is that end. The search leaves it within 2e-8.
_AT_AN_END = 1e-7


class Scaled(NamedTuple):
    """scale × a value, which spares an instruction. The value None is 1."""

    scale: float
    value: int | None = None


class Derivatives:
    """Values are numbered as in `Instruction`. At a kink, the slope is that of one side."""

    def __init__(self, graph: Graph, listed: list[Instruction]) -> None:
        self._graph, self._listed = graph, [each for each in listed if each.op != tape.STORE]
        self._last = max([len(graph), *(each.target for each in listed)])
        self._known = {(each.op, *each[2:]): each.target for each in self._listed if each.op != tape.ROOT}
        self._stores: list[tuple[int, Instruction]] = []

    def emit(self, op: int, *operands: int, p: float = 1.0, q: float = 0.0) -> int:
        if (key := (op, operands, p, q)) not in self._known:
            self._known[key] = self._last = self._last + 1
            self._listed.append(Instruction(op, self._last, operands, p, q))
        return self._known[key]

    def store(self, values: Iterable[Scaled | None]) -> None:
        """As the next rows of the output. None is 0."""
        for each in values:
            scale, value = each or Scaled(0.0)
            value = self._graph.one if value is None else value
            self._stores.append((value, Instruction(tape.STORE, -1 - len(self._stores), (value,), scale)))

    def finished(self) -> list[Instruction]:
        """Each value is stored as soon as it is made, which frees its register."""
        places = {each.target: at for at, each in enumerate(self._listed)}
        placed = [*enumerate(self._listed), *((places.get(value, -1), each) for value, each in self._stores)]
        return without_waste([each for _, each in sorted(placed, key=lambda pair: pair[0])])

    def plus(self, total: Scaled | None, a: Scaled, b: Scaled) -> Scaled:
        """total + a × b."""
        scale, factors = a.scale * b.scale, [each for each in (a.value, b.value) if each is not None]
        if total is None:
            return Scaled(scale, self.emit(tape.AND, *factors) if factors[1:] else next(iter(factors), None))
        before = self._graph.one if total.value is None else total.value
        op = tape.ADD_PRODUCT if factors[1:] else tape.COMBINE
        return Scaled(1.0, self.emit(op, *(factors or [self._graph.one]), before, p=scale, q=total.scale))

    def tangent(self, value: int, source: int) -> Scaled | None:
        """The slope of a value in one input, by a pass forwards."""
        slopes = {source: Scaled(1.0)}
        for each in self._listed[:]:
            if not slopes.keys().isdisjoint(_moved_by(each)):
                for operand, partial in self._partials(each):
                    if operand in slopes:
                        slopes[each.target] = self.plus(slopes.get(each.target), partial, slopes[operand])
        return slopes.get(value)

    def moving_with(self, sources: Iterable[int]) -> set[int]:
        """The values that have a slope in these inputs."""
        moving = set(sources)
        for each in self._listed:
            if not moving.isdisjoint(_moved_by(each)):
                moving.add(each.target)
        return moving

    def adjoints(self, seeds: Sequence[dict[int, Scaled]], sources: Iterable[int]) -> list[dict[int, Scaled]]:
        """For each sum of seed × value, its slopes in the sources, by one pass backwards that all the sums share."""
        moving, found = self.moving_with(sources), [dict(each) for each in seeds]
        for each in self._listed[::-1]:
            if each.target in moving and (reached := [own for own in found if each.target in own]):
                for operand, partial in self._partials(each):
                    for own in reached if operand in moving else ():
                        own[operand] = self.plus(own.get(operand), partial, own[each.target])
        return found

    def _partials(self, each: Instruction) -> Iterable[tuple[int, Scaled]]:
        """Its slope in each operand. What is emitted and never used is dropped later."""
        (op, y, operands, p, q), emit, one = each, self.emit, self._graph.one
        a, b = operands[0], operands[:2][-1]

        def inverse(value: int) -> int:
            return emit(tape.DIVIDE, one, value)

        def either(chance: int, first: int, second: int) -> list[tuple[int, Scaled]]:
            return [(first, Scaled(1.0, chance)), (second, Scaled(1.0, emit(tape.AFFINE, chance, p=-1.0, q=1.0)))]

        match op:
            case tape.AFFINE | tape.COMBINE:
                return zip(operands, (Scaled(p), Scaled(q)), strict=False)
            case tape.MULTIPLY | tape.AND:
                return [(a, Scaled(1.0, b)), (b, Scaled(1.0, a))]
            case tape.ADD_PRODUCT:
                return [(a, Scaled(p, b)), (b, Scaled(p, a)), (operands[2], Scaled(q))]
            case tape.MAX | tape.MIN:
                return either(emit(tape.GREATER, *(operands if op == tape.MAX else operands[::-1])), a, b)
            case tape.WHERE:
                return [(a, Scaled(1.0, emit(tape.COMBINE, *operands[1:], q=-1.0))), *either(*operands)]
            case tape.CDF:
                return [(a, Scaled(p, emit(tape.PDF, a, p=p, q=q)))]
            case tape.PDF:
                return [(a, Scaled(-p, emit(tape.AND, y, emit(tape.AFFINE, a, p=p, q=q))))]
            case tape.DIVIDE:
                return [(a, Scaled(1.0, inverse(b))), (b, Scaled(-1.0, emit(tape.AND, y, inverse(b))))]
            case tape.EXP:
                return [(a, Scaled(1.0, y))]
            case tape.LOG:
                return [(a, Scaled(1.0, inverse(a)))]
            case tape.SQRT:
                return [(a, Scaled(0.5, inverse(y)))]
            case tape.POWER:
                by_base = emit(tape.AND, b, emit(tape.POWER, a, emit(tape.AFFINE, b, q=-1.0)))
                return [(a, Scaled(1.0, by_base)), (b, Scaled(1.0, emit(tape.AND, y, emit(tape.LOG, a))))]
        return self._of_root(each)

    def _of_root(self, each: Instruction) -> Iterator[tuple[int, Scaled]]:
        """By the implicit function rule; or if the sum turns positive just where a term starts or stops, that end's."""
        emit, graph, x = self.emit, self._graph, each.target
        terms = [each.operands[at : at + 4] for at in range(2, len(each.operands), 4)]
        ends = [end for end in dict.fromkeys(end for term in terms for end in term[2:]) if graph.value(end) is None]

        def is_near(value: int, distance: float) -> int:
            return emit(tape.POSITIVE, emit(tape.MULTIPLY, value, value), p=-1.0, q=distance**2)

        is_free = is_near(x, tape.FAR / 2)
        for end in ends:
            is_there = emit(tape.AND, is_free, is_near(emit(tape.COMBINE, x, end, q=-1.0), _AT_AN_END))
            is_free = emit(tape.COMBINE, is_free, is_there, q=-1.0)
            yield end, Scaled(1.0, is_there)
        rise, growths = None, []
        for (coefficient, slope, low, high), (weight, _) in zip(terms, graph.data[x][0], strict=True):
            growth = graph.one if slope == graph.zero else emit(tape.EXP, emit(tape.MULTIPLY, slope, x))
            for end, pair in ((low, (x, low)), (high, (high, x))):
                growth = emit(tape.AND, growth, emit(tape.GREATER, *pair)) if end in ends else growth
            growths.append((coefficient, slope, weight, growth))
            if slope != graph.zero:
                rise = self.plus(rise, Scaled(weight, emit(tape.AND, coefficient, growth)), Scaled(1.0, slope))
        if rise is None or rise.value is None:
            return
        is_free = emit(tape.AND, is_free, emit(tape.POSITIVE, rise.value, p=rise.scale))
        pace = emit(tape.AND, is_free, emit(tape.DIVIDE, graph.one, rise.value))
        for coefficient, slope, weight, growth in growths:
            by_coefficient = emit(tape.AND, pace, growth)
            yield coefficient, Scaled(-weight / rise.scale, by_coefficient)
            yield slope, Scaled(-weight / rise.scale, emit(tape.AND, by_coefficient, emit(tape.AND, coefficient, x)))


def _moved_by(each: Instruction) -> tuple[int, ...]:
    """A root's first two operands only say where to look for it."""
    return () if each.op in _FLAT else each.operands[2:] if each.op == tape.ROOT else each.operands
