"""The types of keyword arguments and job-file keys. Each checks a value and makes it hashable."""

import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from daskmc.core.errors import InputError, brief
from daskmc.core.limits import MAX_STEPS, MAX_YEARS
from daskmc.core.user_functions import UserFunction

Check = Callable[[Any], Any]


def number(low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> Check:
    """A finite number from `low` to `high`; `strict` excludes both."""

    def check(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError("must be a number")
        if not abs(value) < 1e150:  # type: ignore[operator]
            raise InputError("must be a finite number, under 1e150 in size")
        real = float(value)
        if real < low or (strict and real == low):
            raise InputError(f"must be {'above' if strict else 'at least'} {low:,.15g}")
        if real > high or (strict and real == high):
            raise InputError(f"must be {'below' if strict else 'at most'} {high:,.15g}")
        return real

    return check


def whole(low: int, high: float) -> Check:
    """A whole number, which may be written 1e6."""

    def check(value: Any) -> int:
        if not number(low, high)(value).is_integer():
            raise InputError("must be a whole number")
        return int(value)

    return check


def is_list(value: Any) -> bool:
    return (isinstance(value, Sequence) and not isinstance(value, str | bytes)) or (
        hasattr(value, "__array__") and np.ndim(value) > 0
    )


def list_of(check_item: Check) -> Check:
    def check(values: Any) -> tuple[Any, ...]:
        if not is_list(values):
            raise InputError("must be a list")
        checked = []
        for value in values if isinstance(values, Sequence) else np.asarray(values).tolist():
            try:
                checked.append(check_item(value))
            except InputError as error:
                raise InputError(str(error) if error.field else f"{brief(value)} {error}") from None
        return tuple(checked)

    return check


def one_or_list(check: Check) -> Check:
    return lambda value: list_of(check)(value) if is_list(value) else check(value)


def optional(check: Check) -> Check:
    return lambda value: None if value is None else check(value)


class FrozenTable(Mapping[str, Any]):
    """Names and values that cannot be changed, and so can be hashed."""

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        self._values = dict(values or {})

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset((name, isinstance(value, float | int) and value) for name, value in self.items()))

    def __repr__(self) -> str:
        return repr(self._values)


def table(given: Any) -> FrozenTable:
    """Any names, with their lists and arrays as tuples."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError("must be a table of names and values")
    return FrozenTable({name: _frozen(value) for name, value in given.items()})


class _List(tuple[Any, ...]):
    pass


class _Array(tuple[Any, ...]):
    pass


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return FrozenTable({name: _frozen(item) for name, item in value.items()})
    if isinstance(value, _List | _Array) or hasattr(value, "_fields"):
        return value
    if isinstance(value, Sequence) and is_list(value):
        return (tuple if isinstance(value, tuple) else _List)(map(_frozen, value))
    if is_list(value):
        return _Array(map(_frozen, np.asarray(value).tolist()))
    return value.item() if isinstance(value, np.generic) else value


def thawed(value: Any) -> Any:
    """A fresh copy of a table's value, with lists and arrays as they were given."""
    if isinstance(value, Mapping):
        return {name: thawed(item) for name, item in value.items()}
    if isinstance(value, _Array):
        return np.array(value)
    if isinstance(value, _List) or type(value) is tuple:
        return (list if isinstance(value, _List) else tuple)(map(thawed, value))
    return value


def increasing_times(values: Any) -> tuple[float, ...]:
    if is_list(values) and len(values) > MAX_STEPS:
        raise InputError(f"must have at most {MAX_STEPS:,} times")
    times = list_of(number(0, MAX_YEARS))(values)
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise InputError(f"times must increase, but {later:g} follows {earlier:g}")
    return times


def _schedule(value: Any) -> Any:
    if isinstance(value, str):
        if value != "continuous":
            raise InputError('must be a count, a list of times or "continuous"')
        return value
    return increasing_times(value) if is_list(value) else whole(1, MAX_STEPS)(value)


Real = Annotated[float, PlainValidator(number())]
Positive = Annotated[float, PlainValidator(number(0, strict=True))]
NonNegative = Annotated[float, PlainValidator(number(0))]
Fraction = Annotated[float, PlainValidator(number(0, 1, strict=True))]
Years = Annotated[float, PlainValidator(number(0, MAX_YEARS))]
Reals = Annotated[tuple[float, ...], PlainValidator(list_of(number()))]
Schedule = Annotated[int | tuple[float, ...] | Literal["continuous"], PlainValidator(_schedule)]
Function = Annotated[UserFunction, PlainValidator(UserFunction.build)]

OptionalReal = Annotated[float | None, PlainValidator(optional(number()))]
OptionalPositive = Annotated[float | None, PlainValidator(optional(number(0, strict=True)))]

# One value for all assets, or one each.
PerAsset = float | tuple[float, ...]
RealPerAsset = Annotated[PerAsset, PlainValidator(one_or_list(number()))]
PositivePerAsset = Annotated[PerAsset, PlainValidator(one_or_list(number(0, strict=True)))]
NonNegativePerAsset = Annotated[PerAsset, PlainValidator(one_or_list(number(0)))]
CorrelationPerAsset = Annotated[PerAsset, PlainValidator(one_or_list(number(-1, 1)))]
