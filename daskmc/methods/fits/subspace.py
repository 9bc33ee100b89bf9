"""A sample's normals, seen along fewer directions."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import is_list
from daskmc.engine import scheduling
from daskmc.engine.integrands import Integrand
from daskmc.engine.problem import problem_behind
from daskmc.methods.fits.sample import Sample
from daskmc.methods.samplers import layout
from daskmc.methods.samplers.layout import Directions

_MOST_DIRECTIONS = 512


class Span(tuple[tuple[float, ...], ...]):
    """Directions that a user has chosen or kept, as rows."""

    @cached_property
    def matrix(self) -> Array:
        """Orthonormal rows with the same span."""
        return np.ascontiguousarray(layout.orthonormal(np.array(self)))

    def __repr__(self) -> str:
        return f"<{len(self)} by {len(self[0])}>"

    def check(self, integrand: Integrand) -> None:
        if len(self[0]) != integrand.dim and not integrand.certain:
            raise InputError(f"have {len(self[0]):,} normals each, but a path here has {integrand.dim:,}", "directions")


def _span(given: Any) -> Span | None:
    """From the rows of a matrix, one vector, or anything that has `directions`."""
    given = getattr(given, "directions", given)
    if given is None or isinstance(given, Span):
        return given
    given = given.matrix if isinstance(given, Directions) else given
    try:
        matrix = np.atleast_2d(np.asarray(given if is_list(given) else None, dtype=float))
    except (TypeError, ValueError, OverflowError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or not matrix.size or not abs(matrix).max() < 1e150:
        raise InputError("must be a matrix of finite numbers, with a row for each direction")
    if len(matrix) > _MOST_DIRECTIONS:
        raise InputError(f"must have at most {_MOST_DIRECTIONS} rows")
    if not matrix.any(axis=1).all():
        raise InputError("must have no row of zeros")
    return Span(map(tuple, matrix.tolist()))


OptionalSpan = Annotated[Span | None, PlainValidator(_span)]


class Subspace:
    """The sample in the coordinates of some orthonormal rows, or in its own if there are none."""

    def __init__(self, sample: Sample, basis: Array | None) -> None:
        self._sample, self.basis = sample, basis
        self.dim = sample.dim if basis is None else len(basis)
        if basis is not None:
            single = basis.astype(np.float32)
            self._reduced = np.hstack([single @ block.z for block in sample])

    def _blocks(self) -> Iterator[Array]:
        scheduling.stop_if_abandoned()
        return (block.z for block in self._sample) if self.basis is None else iter([self._reduced])

    def whole(self) -> Array:
        return np.hstack(list(self._blocks()))

    def along(self, vector: Array) -> Array:
        single = vector.astype(np.float32)
        return np.concatenate([single @ block for block in self._blocks()]).astype(float)

    def weighted_sum(self, weights: Array) -> Array:
        total, at, single = np.zeros(self.dim), 0, weights.astype(np.float32)
        for block in self._blocks():
            total += block @ single[at : at + block.shape[1]]
            at += block.shape[1]
        return total

    def in_normals(self, vectors: Array) -> Array:
        return vectors if self.basis is None else vectors @ self.basis


def likely_directions(sample: Sample, count: int, target: Array) -> Array | None:
    """About `count` orthonormal rows that hold most of what matters, or None if there are no more normals than that.

    They are the Brownian motions' principal components, and then what the target's slope adds to those.
    """
    if sample.dim <= count:
        return None
    known = problem_behind(sample.integrand) is not None
    prior = layout.principal(sample.integrand, count)[0] if known else np.empty((0, sample.dim))
    whole = Subspace(sample, None)
    slope, residual = np.zeros(sample.dim), target - target.mean()
    for _ in range(3):
        change = whole.weighted_sum(residual)
        moved = whole.along(change)
        step = residual @ moved / (moved @ moved + 1e-300)
        slope, residual = slope + step * change, residual - step * moved
    beyond = slope - (prior @ slope) @ prior
    # Noise alone would give it about this squared length, and would leak the training paths into the fit.
    noise = sample.dim * residual.var() / len(target)
    return prior if known and beyond @ beyond < 3 * noise else layout.orthonormal(np.vstack([prior, slope]))
