"""Local volatility surfaces: on a grid, in slices, in a parametric form, or as a function."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from itertools import chain, pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, PayoffError, suggest
from daskmc.core.fields import (
    Function,
    NonNegative,
    OptionalPositive,
    Real,
    increasing_times,
    list_of,
    number,
    one_or_list,
)
from daskmc.core.kernels import surfaces as lookups
from daskmc.core.kernels.elementary import exp_array
from daskmc.core.spec import Spec
from daskmc.core.user_functions import UserFunction
from daskmc.market.curves import Move

# From a step and some log spots to their vols.
Lookup = Callable[[int, Array], Array]
_LEAST_LEFT = 0.05


class Surface(Spec):
    """A lognormal vol for each time and spot. `shift` is added to it everywhere."""

    shift: Real = 0.0

    def moved(self, move: Move) -> Self:
        return self.replace(shift=self.shift + move.add)

    @abstractmethod
    def lookup(self, times: Array, discounts: Array, spot: float) -> Lookup:
        """The vols at these times, which have these discount factors, for an asset that starts at `spot`."""

    def as_table(self) -> dict[str, Any]:
        return {"type": next(name for name, kind in _KINDS.items() if isinstance(self, kind)), **self.given()}


class CompiledSurface(Surface):
    """One that the kernels evaluate themselves."""

    @abstractmethod
    def tables(self, times: Array, discounts: Array, spot: float) -> lookups.Tables: ...

    def lookup(self, times: Array, discounts: Array, spot: float) -> Lookup:
        tables = self.tables(times, discounts, spot)
        return lambda step, log_spots: lookups.vols(tables, step, log_spots)


class GridSurface(CompiledSurface):
    """`values` has a row for each of `times` and a column for each of `spots`. Bilinear, and flat outside."""

    times: Annotated[tuple[float, ...], PlainValidator(increasing_times)]
    spots: Annotated[tuple[float, ...], PlainValidator(list_of(number(0)))]
    values: Annotated[tuple[tuple[float, ...], ...], PlainValidator(list_of(list_of(number(0))))]

    def validate_together(self) -> None:
        for key in ("times", "spots"):
            if not getattr(self, key):
                raise InputError("must not be empty", key, ())
        for lower, higher in pairwise(self.spots):
            if higher <= lower:
                raise InputError(f"must increase, but {higher:g} follows {lower:g}", "spots", self.spots)
        if len(self.values) != len(self.times) or set(map(len, self.values)) != {len(self.spots)}:
            reason = (
                f"must have a row for each of {len(self.times)} times, with {len(self.spots)} vols, one for each spot"
            )
            raise InputError(reason, "values", self.values)

    @property
    def highest(self) -> float:
        return max(map(max, self.values)) + self.shift

    def tables(self, times: Array, discounts: Array, spot: float) -> lookups.Tables:
        rows = np.interp(times, self.times, np.arange(len(self.times)))
        return lookups.grid_tables(rows, np.array(self.spots), np.array(self.values) + self.shift)


class ParametricSurface(CompiledSurface):
    """level (ceiling − exp(−fading t − curvature (S e^(rt) − centre)²)) exp(−decay √t).

    The defaults are those of El Filali Ech-Chafiq, Lelong and Reghai (2021), where `centre` is today's spot.
    """

    level: NonNegative = 0.6
    ceiling: Annotated[float, PlainValidator(number(1))] = 1.2
    fading: NonNegative = 0.1
    curvature: NonNegative = 0.001
    decay: NonNegative = 0.05
    centre: OptionalPositive = None

    def tables(self, times: Array, discounts: Array, spot: float) -> lookups.Tables:
        size, root = self.level * np.exp(-self.decay * np.sqrt(times)), np.sqrt(self.curvature)
        top, depth = size * self.ceiling + self.shift, size * np.exp(-self.fading * times)
        return lookups.smile_tables(top, depth, root / discounts, root * (self.centre or spot))


class SlicedSurface(Surface):
    """Each of `times` has a row of `spots` and a row of `values`, which hold from the time before until then.

    A row is linear in the log of the spot, and flat outside its spots. The last row holds for ever after.
    """

    times: Annotated[tuple[float, ...], PlainValidator(increasing_times)]
    spots: Annotated[tuple[tuple[float, ...], ...], PlainValidator(list_of(list_of(number(0, strict=True))))]
    values: Annotated[tuple[tuple[float, ...], ...], PlainValidator(list_of(list_of(number(0, strict=True))))]

    def validate_together(self) -> None:
        if not (self.times and self.times[0]):
            raise InputError("must have a first time after today", "times", self.times)
        if len(self.spots) != len(self.times) or not all(self.spots):
            raise InputError(f"must have a row of spots for each of {len(self.times)} times", "spots", self.spots)
        for lower, higher in chain.from_iterable(map(pairwise, self.spots)):
            if higher <= lower:
                raise InputError(f"must increase along a row, but {higher:g} follows {lower:g}", "spots", self.spots)
        if list(map(len, self.values)) != list(map(len, self.spots)):
            raise InputError("must have one value for each of spots, row by row", "values", self.values)

    @classmethod
    def of_logs(cls, times: Any, log_spots: Any, values: Any) -> Self:
        """To ten digits, which keeps a saved job readable."""

        def rounded(rows: Any) -> Any:
            return [[float(f"{each:.10g}") for each in row.tolist()] for row in rows]

        return cls(times=times, spots=rounded(map(np.exp, log_spots)), values=rounded(values))

    def row(self, at: int) -> tuple[Array, Array]:
        """Its log spots, and its values with the shift, which leaves each a share of itself at least."""
        values = np.array(self.values[at])
        return np.log(self.spots[at]), np.maximum(values + self.shift, _LEAST_LEFT * values)

    def shares(self, times: Array) -> Array:
        """How much of each step between these times falls to each row, as (step, row)."""
        edges = np.array([0.0, *self.times[:-1], np.inf])
        overlaps = np.minimum(times[1:, None], edges[1:]) - np.maximum(times[:-1, None], edges[:-1])
        return np.maximum(overlaps, 0.0) / np.diff(times)[:, None]

    def lookup(self, times: Array, discounts: Array, spot: float) -> Lookup:
        rows = [self.row(at) for at in range(len(self.times))]
        chosen = np.searchsorted(self.times[:-1], times)
        return lambda step, log_spots: np.interp(log_spots, *rows[chosen[step]])


class FunctionSurface(Surface):
    """`function(time, spots)` gives a vol for each of an array of spots."""

    function: Function

    def lookup(self, times: Array, discounts: Array, spot: float) -> Lookup:
        def vols(step: int, log_spots: Array) -> Array:
            values = coefficient(self.function, float(times[step]), exp_array(log_spots), "spot", low=0.0)
            return np.maximum(values + self.shift, 0.0) if self.shift else values

        return vols


def coefficient(function: UserFunction, time: float, points: Array, name: str, low: float = -np.inf) -> Array:
    """Call a function of the time and a flat array, and insist on one finite number for each of its points."""
    out = np.empty(points.shape)
    with np.errstate(all="ignore"):
        values = np.asarray(function(time, points))
    if values.dtype.kind not in "biuf" or values.shape not in ((), points.shape):
        raise PayoffError(
            f"{function.name} returned {values.dtype} values of shape {values.shape}; "
            f"it must return a number, or one for each {name}, {points.shape}"
        )
    out[:] = values
    if (at := lookups.first_outside(out, low)) >= 0:
        allowed = "finite" if low else "finite and at least 0"
        raise PayoffError(
            f"{function.name} returned {out[at]:g} at time {time:g} and {name} {points[at]:g}; it must be {allowed}"
        )
    return out


_KINDS: dict[str, type[Surface]] = {
    "grid": GridSurface,
    "slices": SlicedSurface,
    "parametric": ParametricSurface,
    "function": FunctionSurface,
}


def flat_surface(vol: float) -> GridSurface:
    return GridSurface(times=(0.0,), spots=(0.0,), values=((vol,),))


def flat_slices(value: float) -> SlicedSurface:
    return SlicedSurface(times=(1.0,), spots=((1.0,),), values=((value,),))


def _slices(given: Any) -> SlicedSurface:
    if not isinstance(given, Mapping | Surface):
        return flat_slices(number(0, strict=True)(given))
    surface = _surface({"type": "slices", **given} if isinstance(given, Mapping) else given)
    if not isinstance(surface, SlicedSurface):
        raise InputError('must be a number, or a surface of type "slices"')
    return surface


def _surface(given: Any) -> Surface:
    if isinstance(given, Surface):
        return given
    if callable(given) or (isinstance(given, str) and ":" in given):
        return FunctionSurface(function=UserFunction.build(given))
    if isinstance(given, str):
        given = {"type": given}
    if not isinstance(given, Mapping):
        return flat_surface(number(0)(given))
    options = {str(key): value for key, value in given.items()}
    kind = str(options.pop("type", "grid"))
    if kind not in _KINDS:
        raise InputError(f'unknown surface; {suggest(kind, _KINDS)} (a function is named "module:function")')
    return _KINDS[kind](**options)


SurfacePerAsset = Annotated[Surface | tuple[Surface, ...], PlainValidator(one_or_list(_surface))]
SlicesPerAsset = Annotated[SlicedSurface | tuple[SlicedSurface, ...], PlainValidator(one_or_list(_slices))]
