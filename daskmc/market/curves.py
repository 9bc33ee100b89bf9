"""Term structures: a number, points, or a function of time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, PayoffError
from daskmc.core.fields import Check, Reals, increasing_times, is_list, list_of, number, optional
from daskmc.core.spec import Spec
from daskmc.core.user_functions import UserFunction


class Points(Spec):
    """A curve's values at some times."""

    times: Annotated[tuple[float, ...], PlainValidator(increasing_times)]
    values: Reals

    def validate_together(self) -> None:
        if len(self.values) != len(self.times):
            raise InputError(f"must have one value for each of {len(self.times)} times", "values", self.values)
        if not any(self.times):
            raise InputError("must have a time after today", "times", self.times)


Curve = Points | UserFunction
Term = float | Curve


def _is_pairs(value: Any) -> bool:
    return (
        is_list(value)
        and len(value) > 0
        and all(is_list(row) and len(row) == 2 and not is_list(row[0]) for row in value)
    )


def curve(check: Check) -> Check:
    """A table of `times` and `values`, a list of [time, value] pairs, or a function. `check` is for the values."""

    def build(value: Any) -> Curve:
        if callable(value) or (isinstance(value, str) and ":" in value):
            return UserFunction.build(value)
        if _is_pairs(value):
            value = {"times": [row[0] for row in value], "values": [row[1] for row in value]}
        if isinstance(value, Mapping):
            value = Points(**{str(key): item for key, item in value.items()})
        if not isinstance(value, Points):
            raise InputError('must be a table of times and values, or a function ("module:function" in a job file)')
        list_of(check)(value.values)
        return value

    return build


def term(check: Check) -> Check:
    """A number or a curve."""

    def build(value: Any) -> Term:
        named = isinstance(value, str) and ":" in value
        is_curve = named or callable(value) or isinstance(value, Mapping | Points) or _is_pairs(value)
        return curve(check)(value) if is_curve else check(value)

    return build


def per_asset(check: Check) -> Check:
    return lambda value: list_of(check)(value) if is_list(value) and not _is_pairs(value) else check(value)


_positive = number(0, strict=True)
OptionalTerm = Annotated[Term | None, PlainValidator(optional(term(number())))]
OptionalPositiveCurve = Annotated[Curve | None, PlainValidator(optional(curve(_positive)))]
OptionalPositiveCurves = Annotated[
    Curve | tuple[Curve, ...] | None, PlainValidator(optional(per_asset(curve(_positive))))
]
TermPerAsset = Annotated[Term | tuple[Term, ...], PlainValidator(per_asset(term(number())))]
NonNegativeTermPerAsset = Annotated[Term | tuple[Term, ...], PlainValidator(per_asset(term(number(0))))]


def values_at(given: Term, times: Array, key: str, low: float = -np.inf) -> Array:
    """The values themselves: linear between points and flat outside them. None may be below `low`."""
    if isinstance(given, Points):
        return np.interp(times, given.times, given.values)
    if not isinstance(given, UserFunction):
        return np.full(np.shape(times), given)
    values = _call(given, times, key)
    if (bad := ~(np.isfinite(values) & (values >= low))).any():
        allowed = "finite" if low == -np.inf else "positive" if low else "at least 0"
        raise InputError(f"is {values[bad][0]:g} at time {times[bad][0]:g}; it must be {allowed}", key, given)
    return values


def _call(function: UserFunction, times: Array, key: str) -> Array:
    with np.errstate(all="ignore"):
        try:
            return np.array(np.broadcast_to(function(times.copy()), times.shape), dtype=float)
        except (PayoffError, TypeError, ValueError):
            pass  # It may take one time at a time, as `math.exp` does.
        try:
            return np.array([float(function(time)) for time in times.tolist()])
        except (PayoffError, TypeError, ValueError) as error:
            raise InputError(f"must give one number for each time: {error}", key, function) from None


def accrued(given: Term, times: Array, key: str, total: Callable[[Array, Any], Array], low: float = -np.inf) -> Array:
    """Something that accrues from 0 today, as `total(time, value)`: the log of a discount factor, or a variance.

    It accrues evenly between points, and at its average pace after the last.
    """
    times = np.asarray(times, dtype=float)
    if isinstance(given, Points):
        knots, values = (np.array(each[not given.times[0] :]) for each in (given.times, given.values))
        totals = total(knots, values)
        return np.interp(times, np.append(0.0, knots), np.append(0.0, totals)) * np.maximum(times / knots[-1], 1.0)
    if not isinstance(given, UserFunction):
        return total(times, given)
    out, later = np.zeros(times.shape), times > 0
    out[later] = total(times[later], values_at(given, times[later], key, low))
    return out


def log_growth(given: Curve, times: Array, key: str, start: float) -> Array:
    """The log of a curve of prices over `start`, its value today."""
    return accrued(given, times, key, lambda _, values: np.log(values / start), np.finfo(float).tiny)


def check_start(given: Curve, key: str, start: float) -> None:
    if isinstance(given, Points) and given.times[0]:
        return
    # Just after today, since a formula may be 0/0 at 0.
    first = given.values[0] if isinstance(given, Points) else values_at(given, np.array([1e-12]), key)[0]
    if abs(first / start - 1) > 1e-5:
        raise InputError(f"starts at {first:g}, but today's value is {start:g}", key, given)


def variances_between(vol: Term, times: Array, key: str) -> Array:
    """The increases in total implied variance from each time to the next."""
    totals = accrued(vol, times, key, lambda time, value: time * value**2, 0.0)
    for at in np.flatnonzero(np.diff(totals) < -1e-12 * totals[:-1]):
        reason = (
            f"total variance (vol² × time) must not fall, but it is {totals[at]:.6g} at maturity {times[at]:g} "
            f"and {totals[at + 1]:.6g} at maturity {times[at + 1]:g}"
        )
        raise InputError(reason, key)
    return np.maximum(np.diff(totals), 0.0)


@dataclass(frozen=True)
class Move:
    """A change to a number or a whole curve: add to the value, or to its square root; then scale it, and grow it."""

    add: float = 0.0
    add_to_root: float = 0.0
    scale: float = 1.0
    growth: float = 0.0

    def at(self, time: Any, value: Any) -> Any:
        if self.add_to_root:
            root = np.sqrt(value) + self.add_to_root
            value = root * abs(root)  # signed, so that too large a fall is refused
        return (value + self.add) * self.scale * np.exp(self.growth * time)

    def of(self, given: Any) -> Any:
        if isinstance(given, tuple):
            return tuple(map(self.of, given))
        if isinstance(given, Points):
            return given.replace(values=self.at(np.array(given.times), np.array(given.values)))
        if isinstance(given, UserFunction):
            return UserFunction(_Moved(given, self), given.name)
        if isinstance(given, float | int):
            return float(self.at(0.0, given))
        return given.moved(self)


@dataclass(frozen=True)
class _Moved:
    function: UserFunction
    move: Move

    def __call__(self, time: Any, *arguments: Any) -> Any:
        return self.move.at(time, np.asarray(self.function.function(time, *arguments), dtype=float))
