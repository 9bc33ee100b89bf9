"""Randomised quasi-Monte Carlo."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.fields import optional, whole
from daskmc.core.kernels.normal import to_normals
from daskmc.core.streams import Stream
from daskmc.engine.draws import Draws, PseudoDraws
from daskmc.engine.integrands import Integrand
from daskmc.methods.samplers import directions, layout, sobol_points
from daskmc.methods.samplers.base import Sampler
from daskmc.methods.samplers.layout import Directions

# A scramble's mean is skewed by the point furthest in the tail, so a true interval needs dozens of them.
_FEWEST_SCRAMBLES = 48


class Sobol(Sampler):
    """Scrambled Sobol points on the leading `dimensions` of an `ordering`, and pseudo-random normals on the rest.

    The error comes from independent scrambles, each a power of two in size, so the path count is rounded up.
    There are 48 to 96 of them, or from `scrambles` to twice that.
    """

    type: ClassVar[str] = "sobol"

    ordering: Literal["pca", "bridge", "learned"] = "pca"
    dimensions: Annotated[int, PlainValidator(whole(1, sobol_points.MAX_DIMENSIONS))] = 64
    scrambles: Annotated[int | None, PlainValidator(optional(whole(16, 10**6)))] = None

    def draws(self, integrand: Integrand, paths: int, stream: Stream) -> Draws:
        if self.ordering == "learned":
            budget = directions.pilot_paths(paths)
            matrix = directions.leading(integrand, self.dimensions, budget, stream.child("directions"))
        else:
            matrix, _ = (layout.principal if self.ordering == "pca" else layout.bridge)(integrand, self.dimensions)
        return SobolDraws.of(integrand, stream, matrix, points_per_scramble(paths, self.scrambles))


def points_per_scramble(paths: int, scrambles: int | None = None) -> int:
    most = max(paths // (scrambles or _FEWEST_SCRAMBLES), 1)
    return min(2 ** (most.bit_length() - 1), sobol_points.MAX_POINTS)


@dataclass(frozen=True)
class SobolDraws(PseudoDraws):
    directions: Directions
    points: int
    # A jump near the edge of a cell can look the same to every scramble, and so hide from the error bar.
    # Turning the first coordinate round the unit circle, by a random amount for each, moves the edges.
    turned: bool = False

    @classmethod
    def of(cls, integrand: Integrand, stream: Stream, directions: Array, points: int) -> "SobolDraws":
        return cls(stream, integrand.dim, Directions(directions), points, turned=not integrand.continuous)

    @property
    def unit(self) -> int:  # type: ignore[override]
        return self.points

    def normals(self, start: int, count: int) -> tuple[Array, None]:
        along = sobol_points.scrambled(self.stream.child("sobol"), self.directions.count, self.points, start, count)
        if self.turned:
            first, scrambles = start // self.points, np.arange(start, start + count) // self.points
            turns = self.stream.child("turns").uniforms(1, first, int(scrambles[-1]) - first + 1)[0]
            moved = along[0] + turns[scrambles - first]
            along[0] = np.maximum(moved - np.floor(moved), 2.0**-53)
        to_normals(along)
        return self.directions.combine(along, lambda: self.stream.normals(self.dim, start, count)), None
