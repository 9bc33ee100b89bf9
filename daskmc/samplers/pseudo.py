"""Independent pseudo-random normals."""

from dataclasses import dataclass
from typing import ClassVar

from daskmc.arrays import Array
from daskmc.integrands import Integrand
from daskmc.samplers.base import Draws, Sampler
from daskmc.streams import Stream


class Pseudo(Sampler):
    """Independent draws. Path i is the same whatever the number of paths."""

    type: ClassVar[str] = "pseudo"

    def draws(self, integrand: Integrand, paths: int, stream: Stream) -> Draws:
        return PseudoDraws(stream, integrand.dim)


@dataclass(frozen=True)
class PseudoDraws(Draws):
    stream: Stream
    dim: int

    def normals(self, start: int, count: int) -> tuple[Array, Array | None]:
        return self.stream.normals(self.dim, start, count), None

    def for_learning(self) -> Draws:
        return PseudoDraws(self.stream.child("learning"), self.dim)
