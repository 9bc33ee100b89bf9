"""The symbols that a term sheet computes with. Each operation on one adds a node to its graph."""

import numbers
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from daskmc.contracts.graph import Graph, Node, Op
from daskmc.core.errors import brief

_BRANCHING = (
    "a value that depends on the path has no single truth value, so `if`, `and`, `or`, `not`, `max()` and `min()` "
    "cannot take it; write np.where(condition, a, b), &, |, ~, np.maximum or np.minimum"
)
_OPERATIONS = "+ - * / **, abs, comparisons, & | ~, sum, and NumPy's where, minimum, maximum, clip, exp, log and sqrt"


class SheetError(Exception):
    """A mistake in a term sheet. Whoever traces it adds the line."""


def node_of(graph: Graph, value: Any) -> Node:
    if isinstance(value, Value):
        if value.graph is not graph:
            raise SheetError("this value was kept from another contract; work it out again from `trade`")
        return value.node
    if isinstance(value, np.ndarray) and not value.ndim:
        return node_of(graph, value.item())
    if not isinstance(value, numbers.Real | np.bool_):
        raise SheetError(f"{brief(value)} is not one number, or one value of the path")
    if value != value:
        raise SheetError("a number here is NaN")
    return graph.constant(float(value))


def _at_least(graph: Graph, a: Node, b: Node) -> Node:
    return graph.negation(graph.greater(b, a))


def _unequal(graph: Graph, a: Node, b: Node) -> Node:
    return graph.any_of([graph.greater(a, b), graph.greater(b, a)])


def _minus(graph: Graph, a: Node) -> Node:
    return graph.linear([(a, -1.0)])


def _either(graph: Graph, a: Node, b: Node) -> Node:
    return graph.where(graph.truth(a), graph.negation(graph.truth(b)), graph.truth(b))


# By the name of NumPy's ufunc.
_RULES: dict[str, Callable[..., Node]] = {
    "add": lambda graph, a, b: graph.linear([(a, 1.0), (b, 1.0)]),
    "subtract": Graph.difference,
    "multiply": Graph.multiply,
    "divide": lambda graph, a, b: graph.function(Op.DIVIDE, a, b),
    "power": lambda graph, a, b: graph.function(Op.POWER, a, b),
    "square": lambda graph, a: graph.multiply(a, a),
    "negative": _minus,
    "positive": lambda graph, a: a,
    "absolute": lambda graph, a: graph.extreme(1.0, [a, _minus(graph, a)]),
    "sign": lambda graph, a: graph.difference(graph.positive(a), graph.positive(_minus(graph, a))),
    "exp": lambda graph, a: graph.function(Op.EXP, a),
    "log": lambda graph, a: graph.function(Op.LOG, a),
    "sqrt": lambda graph, a: graph.function(Op.SQRT, a),
    "maximum": lambda graph, *args: graph.extreme(1.0, args),
    "minimum": lambda graph, *args: graph.extreme(-1.0, args),
    "clip": lambda graph, a, low, high: graph.extreme(-1.0, [graph.extreme(1.0, [a, low]), high]),
    "greater": Graph.greater,
    "less": lambda graph, a, b: graph.greater(b, a),
    "greater_equal": _at_least,
    "less_equal": lambda graph, a, b: _at_least(graph, b, a),
    "not_equal": _unequal,
    "equal": lambda graph, a, b: graph.negation(_unequal(graph, a, b)),
    "logical_and": lambda graph, *args: graph.all_of([graph.truth(each) for each in args]),
    "logical_or": lambda graph, *args: graph.any_of([graph.truth(each) for each in args]),
    "logical_not": lambda graph, a: graph.negation(graph.truth(a)),
    "logical_xor": _either,
    "where": lambda graph, condition, a, b: graph.where(graph.truth(condition), a, b),
}
_RULES |= {"fabs": _RULES["absolute"], "fmax": _RULES["maximum"], "fmin": _RULES["minimum"]}
_BITWISE = {
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    if reflected:
        return lambda self, other: self._apply(name, other, self)
    return lambda self, *others: self._apply(name, self, *others)


class Value:
    """One number for each path. Comparisons count as 0 or 1."""

    __slots__ = ("graph", "node")

    def __init__(self, graph: Graph, node: Node) -> None:
        self.graph, self.node = graph, node

    def _apply(self, name: str, *inputs: Any) -> Any:
        if any(isinstance(each, list | tuple) or (isinstance(each, np.ndarray) and each.ndim) for each in inputs):
            arrays = [np.array(each, dtype=object) for each in inputs]
            return np.frompyfunc(lambda *each: self._apply(name, *each), len(inputs), 1)(*arrays)
        nodes = [node_of(self.graph, each) for each in inputs]
        if name in _BITWISE:
            if not all(map(self.graph.is_truth, nodes)):
                raise SheetError("& | and ~ take comparisons, and bind before them: write (a > b) & (c > d)")
            name = _BITWISE[name]
        if name not in _RULES:
            raise SheetError(f"np.{name} cannot be traced; a term sheet may use {_OPERATIONS}")
        return Value(self.graph, _RULES[name](self.graph, *nodes))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            raise SheetError(
                f"np.{ufunc.__name__} takes only its plain arguments here, with no `out` or `+=` on an array"
            )
        return self._apply(ufunc.__name__, *inputs)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: dict[str, Any]) -> Any:
        name = function.__name__
        if name == "clip":
            given = dict(zip(("a", "a_min", "a_max"), inputs, strict=False)) | options
            bounds = [
                ("maximum", given.get("a_min", given.get("min"))),
                ("minimum", given.get("a_max", given.get("max"))),
            ]
            kept = [each for each in bounds if each[1] is not None]
            return reduce(lambda value, each: self._apply(each[0], value, each[1]), kept, given["a"])
        if name in ("zeros_like", "ones_like", "full_like"):
            return self._apply("positive", inputs[1] if name == "full_like" else float(name == "ones_like"))
        if name == "where" and len(inputs) != 3:
            raise SheetError("np.where needs a condition and both of its values")
        return self._apply(name, *inputs)

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __and__, __rand__ = _operator("bitwise_and"), _operator("bitwise_and", True)
    __or__, __ror__ = _operator("bitwise_or"), _operator("bitwise_or", True)
    __xor__, __rxor__ = _operator("bitwise_xor"), _operator("bitwise_xor", True)
    __neg__, __pos__, __abs__, __invert__ = map(_operator, ("negative", "positive", "absolute", "invert"))
    __gt__, __ge__, __lt__, __le__ = map(_operator, ("greater", "greater_equal", "less", "less_equal"))
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    # NumPy calls these on the items of an array of objects.
    exp, log, sqrt = map(_operator, ("exp", "log", "sqrt"))

    def astype(self, kind: Any) -> "Value":
        if np.dtype(kind).kind == "b":
            return Value(self.graph, self.graph.truth(self.node))
        if np.dtype(kind).kind != "f" and not self.graph.is_truth(self.node):
            raise SheetError(f"rounding cannot be traced; a term sheet may use {_OPERATIONS}")
        return self

    def __bool__(self) -> bool:
        if (value := self.graph.value(self.node)) is None:
            raise SheetError(_BRANCHING)
        return bool(value)

    def __float__(self) -> float:
        if (value := self.graph.value(self.node)) is None:
            raise SheetError(f"a value that depends on the path is no plain number; it takes {_OPERATIONS}")
        return value

    def __int__(self) -> int:
        return int(float(self))

    def __repr__(self) -> str:
        value = self.graph.value(self.node)
        return f"<a value known at time {self.graph.known[self.node]:g}>" if value is None else repr(value)
