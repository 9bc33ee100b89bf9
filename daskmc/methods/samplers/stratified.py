"""Stratified sampling along one direction."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import is_list, list_of, number, optional, whole
from daskmc.core.kernels.normal import to_normals
from daskmc.core.streams import Stream
from daskmc.engine.draws import Draws, PseudoDraws
from daskmc.engine.integrands import Integrand, tile_ranges
from daskmc.methods.samplers import directions, layout
from daskmc.methods.samplers.base import Sampler
from daskmc.methods.samplers.layout import Directions

_MOST_STRATA = 2**16
_USUAL_BLOCKS = 128
_LARGEST_USUAL_BLOCK = 4096
# The share of paths allotted in proportion anyway, for strata whose variance the pilot missed.
_INSURANCE = 0.1


def _name_or_numbers(names: tuple[str, ...], check: Any) -> PlainValidator:
    def validate(value: Any) -> Any:
        if is_list(value):
            return list_of(check)(value)
        if value not in names:
            raise InputError(f"must be {', '.join(names)} or a list of numbers")
        return value

    return PlainValidator(validate)


def _strata(value: Any) -> Any:
    if not is_list(value):
        return whole(1, _MOST_STRATA)(value)
    edges = list_of(number(0, 1, strict=True))(value)
    if len(edges) >= _MOST_STRATA or (np.diff(edges) <= 0).any():
        raise InputError(f"must be a count, or fewer than {_MOST_STRATA:,} increasing probabilities")
    return edges


class Stratified(Sampler):
    """Strata of one normal: the `terminal` Brownian value, a `learned` direction, or a vector over the normals.

    The rest of the path is a bridge to it. `strata` is a count of equally likely ones, or the cumulative
    probabilities between them. `allocation` is `proportional`, `optimal` (from a pilot), or each one's share of the
    paths. The error comes from independent blocks that each cover all the strata.
    """

    type: ClassVar[str] = "stratified"

    direction: Annotated[str | tuple[float, ...], _name_or_numbers(("terminal", "learned"), number())] = "terminal"
    strata: Annotated[int | tuple[float, ...] | None, PlainValidator(optional(_strata))] = None
    allocation: Annotated[
        str | tuple[float, ...], _name_or_numbers(("proportional", "optimal"), number(0, strict=True))
    ] = "proportional"

    def validate_together(self) -> None:
        if isinstance(self.direction, tuple) and not np.linalg.norm(self.direction):
            raise InputError("must not be all zeros", "direction", self.direction)
        if isinstance(self.allocation, tuple) and len(self.allocation) != (count := len(self._edges(1)) - 1):
            raise InputError(f"must have one share for each of {count} strata", "allocation", self.allocation)

    def check(self, integrand: Integrand) -> None:
        if isinstance(self.direction, tuple) and len(self.direction) != integrand.dim:
            reason = f"must have one value for each of a path's {integrand.dim:,} normals"
            raise InputError(reason, "direction", self.direction)

    def draws(self, integrand: Integrand, paths: int, stream: Stream) -> Draws:
        block = min(max(paths // _USUAL_BLOCKS, 2), _LARGEST_USUAL_BLOCK)
        edges = self._edges(block)
        along = Directions(self._direction(integrand, paths, stream))
        draws = StratifiedDraws(stream, integrand.dim, along, tuple(edges.tolist()), (1,) * (len(edges) - 1))
        if self.allocation == "proportional" and not isinstance(self.strata, tuple):
            return draws
        if self.allocation == "optimal":
            shares = _optimal_shares(integrand, replace(draws, stream=stream.child("allocation")), paths)
        else:
            shares = np.diff(edges) if self.allocation == "proportional" else np.array(self.allocation)
        counts = np.maximum(np.round(block * shares / shares.sum()), 1).astype(int)
        return replace(draws, counts=tuple(counts.tolist()))

    def _edges(self, block: int) -> Array:
        if isinstance(self.strata, tuple):
            return np.array([0.0, *self.strata, 1.0])
        if isinstance(self.allocation, tuple):
            usual = max(len(self.allocation), 1)
        else:
            usual = block if self.allocation == "proportional" else min(max(block // 4, 2), 256)
        return np.linspace(0, 1, (self.strata or usual) + 1)

    def _direction(self, integrand: Integrand, paths: int, stream: Stream) -> Array:
        if self.direction == "terminal":
            return layout.bridge(integrand, 1)[0]
        if self.direction == "learned":
            return directions.leading(integrand, 1, directions.pilot_paths(paths), stream.child("directions"))
        self.check(integrand)
        return layout.orthonormal(np.array([self.direction]))


def _optimal_shares(integrand: Integrand, one_each: "StratifiedDraws", paths: int) -> Array:
    """Neyman's: in proportion to probability × standard deviation."""
    count = max(directions.pilot_paths(paths) // one_each.unit, 8) * one_each.unit
    values = np.concatenate([integrand(one_each.normals(*at)[0]) for at in tile_ranges(integrand.dim, count)])
    chances = np.diff(one_each.edges)
    shares = chances * values.reshape(-1, one_each.unit).std(axis=0)
    return (1 - _INSURANCE) * shares / shares.sum() + _INSURANCE * chances if 0 < shares.sum() < np.inf else chances


@dataclass(frozen=True)
class StratifiedDraws(PseudoDraws):
    direction: Directions
    edges: tuple[float, ...]
    counts: tuple[int, ...]  # of each stratum's paths in a block

    @cached_property
    def unit(self) -> int:  # type: ignore[override]
        return sum(self.counts)

    @cached_property
    def _slots(self) -> tuple[Array, Array, Array | None]:
        """For each path of a block: where its stratum starts, how wide that is, and the path's weight."""
        widths = np.diff(self.edges)
        weights = np.repeat(self.unit * widths / self.counts, self.counts)
        even = np.allclose(weights, 1, rtol=0, atol=1e-10)
        return np.repeat(self.edges[:-1], self.counts), np.repeat(widths, self.counts), None if even else weights

    def normals(self, start: int, count: int) -> tuple[Array, Array | None]:
        starts, widths, weights = self._slots
        slots = np.arange(start, start + count) % self.unit
        along = starts[slots] + widths[slots] * self.stream.child("strata").uniforms(1, start, count)
        np.clip(along, 1e-300, 1 - 2.0**-53, out=along)
        to_normals(along)
        z = self.direction.combine(along, lambda: self.stream.normals(self.dim, start, count))
        return z, None if weights is None else weights[slots]
