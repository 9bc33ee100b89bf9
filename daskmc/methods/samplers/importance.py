"""Importance sampling by a shift of the normals' mean."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import number, one_or_list, optional
from daskmc.core.kernels.elementary import exp_array
from daskmc.core.streams import Stream
from daskmc.engine.draws import Draws, PseudoDraws
from daskmc.engine.integrands import Integrand
from daskmc.methods.samplers import directions, layout, shifts
from daskmc.methods.samplers.base import Sampler
from daskmc.methods.samplers.mixtures import MixedDraws

# Below this the pilot's gain may be its own noise.
_LEAST_GAIN = 1.2


class Importance(Sampler):
    """Normals with a shifted mean, weighted by the likelihood ratio.

    A pilot finds the `shift` of least variance, or one for each of several regions that pay. A number instead moves
    the terminal Brownian value by that many standard deviations, and a list moves each normal.
    """

    type: ClassVar[str] = "importance"

    shift: Annotated[float | tuple[float, ...] | None, PlainValidator(optional(one_or_list(number(-30, 30))))] = None

    def check(self, integrand: Integrand) -> None:
        if isinstance(self.shift, tuple) and len(self.shift) != integrand.dim:
            raise InputError(f"must have one value for each of a path's {integrand.dim:,} normals", "shift", self.shift)

    def draws(self, integrand: Integrand, paths: int, stream: Stream) -> Draws:
        plain = PseudoDraws(stream, integrand.dim)
        if isinstance(self.shift, tuple):
            self.check(integrand)
            return ShiftedDraws(plain, np.array(self.shift))
        if self.shift is not None:
            return ShiftedDraws(plain, self.shift * layout.bridge(integrand, 1)[0][0])
        found = shifts.search(integrand, directions.pilot_paths(paths), stream.child("shift"))
        return draws_for(found, plain, stream) if found and found.gain > _LEAST_GAIN else plain


def draws_for(found: shifts.Shift, plain: Draws, stream: Stream) -> "ShiftedDraws | MixedDraws":
    if len(found.vectors) == 1:
        return ShiftedDraws(plain, found.vectors[0])
    return MixedDraws(plain, found.vectors, found.slots, stream.child("mixture"))


def shifted(z: Array, shift: Array) -> tuple[Array, Array]:
    """Standard normals moved by `shift`, and their likelihood ratios."""
    return z + shift[:, None], exp_array(-(shift @ z) - shift @ shift / 2)


@dataclass(eq=False)
class ShiftedDraws(Draws):
    plain: Draws
    shift: Array

    def __post_init__(self) -> None:
        self.dim, self.unit = self.plain.dim, self.plain.unit

    @property
    def source(self) -> Stream | None:
        return self.plain.source

    def normals(self, start: int, count: int) -> tuple[Array, Array]:
        return shifted(self.plain.normals(start, count)[0], self.shift)

    def for_learning(self) -> "ShiftedDraws":
        return ShiftedDraws(self.plain.for_learning(), self.shift)
