"""The symbols that a term sheet computes with. Each operation on one adds a node to its graph."""

import numbers
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from daskmc.contracts.graph import Graph, Node, Op
from daskmc.core.errors import brief

_BRANCHING = (
    "a value that depends on the path has no single truth value, so `if`, `and`, `or`, `not`, `max()` and `min()` "
    "cannot take it; write np.where(condition, a, b), (a < x) & (x < b), |, ~, np.maximum or np.minimum. Join a list "
    "of such values with np.stack, not np.array, before np.min, np.max, np.any or a comparison"
)
_OPERATIONS = (
    "+ - * / **, abs, comparisons, & | ~, sum, and NumPy's where, select, minimum, maximum, clip, interp, exp, log, "
    "sqrt and stack"
)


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
    "sign": lambda graph, a: graph.difference(graph.greater(a, graph.zero), graph.greater(graph.zero, a)),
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


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    knots = list(pairwise(zip(map(float, xp), fp, strict=True)))
    if any(high <= low for (low, _), (high, _) in knots):
        raise SheetError("the levels of np.interp must increase")
    return sum(((np.clip(x, low, high) - low) * ((b - a) / (high - low)) for (low, a), (high, b) in knots), fp[0])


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
            return np.frompyfunc(partial(self._apply, name), len(inputs), 1)(*arrays).view(Values)
        nodes = [node_of(self.graph, each) for each in inputs]
        if name in _BITWISE:
            if not all(map(self.graph.is_truth, nodes)):
                raise SheetError("& | and ~ take comparisons, and bind before them: write (a > b) & (c > d)")
            name = _BITWISE[name]
        if name not in _RULES:
            raise SheetError(f"np.{name} cannot be traced; a term sheet may use {_OPERATIONS}")
        return Value(self.graph, _RULES[name](self.graph, *nodes))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, Values) for each in inputs):
            return NotImplemented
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
        if name in ("stack", "vstack"):
            if options.get("axis", inputs[1] if len(inputs) > 1 else 0):
                raise SheetError("np.stack joins values of the path only along axis 0")
            return self._apply("positive", list(inputs[0]))
        if name == "select":
            return _select(*inputs, **options)
        if name == "interp":
            return _interp(*inputs, **options)
        if name in ("max", "min"):
            raise SheetError(f"np.{name} is for a stack of values; for two values, write np.{name}imum(a, b)")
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


class Values(np.ndarray):
    """A stack of values. A plain array of objects would ask each comparison for its truth, even within `min`."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        arrays = [np.array(each, dtype=object) for each in inputs]
        first = _first_value(arrays)
        if first is None or ufunc is np.matmul:
            found = getattr(ufunc, method)(*arrays, **options)
        elif method not in ("__call__", "reduce", "accumulate") or options.get("where", True) is not True:
            raise SheetError(f"np.{ufunc.__name__} takes only its plain arguments and `axis` here")
        else:
            # Not `dtype`: the items stay symbols, though they stand for floats or truths.
            kept = {key: options[key] for key in options.keys() & {"axis", "keepdims", "initial"}}
            traced = np.frompyfunc(partial(first._apply, ufunc.__name__), ufunc.nin, 1, identity=None)
            if ufunc in (np.logical_and, np.logical_or) and method != "__call__":
                arrays = [np.asarray(first._apply("not_equal", arrays[0], 0))]
            found = getattr(traced, method)(*arrays, **kept)
        if out is None:
            return found.view(Values) if isinstance(found, np.ndarray) else found
        out[0][...] = found
        return out[0]

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function in (np.where, np.clip, np.select, np.interp) and (first := _first_value([self])) is not None:
            return first.__array_function__(function, types, inputs, options)
        if function in (np.sort, np.median, np.argmin, np.argmax, np.argsort):
            raise SheetError(f"np.{function.__name__} cannot be traced; a term sheet may use {_OPERATIONS}")
        found = super().__array_function__(function, (np.ndarray,), inputs, options)
        return found.view(Values) if isinstance(found, np.ndarray) and found.dtype == object else found

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        return np.frompyfunc(lambda each: each.astype(dtype), 1, 1)(np.asarray(self)).view(Values)


def _first_value(arrays: list[Any]) -> Value | None:
    return next((each for array in arrays for each in array.flat if isinstance(each, Value)), None)
