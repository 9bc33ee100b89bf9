"""Independent pseudo-random normals."""

from typing import ClassVar

from daskmc.core.streams import Stream
from daskmc.engine.draws import Draws, PseudoDraws
from daskmc.engine.integrands import Integrand
from daskmc.methods.samplers.base import Sampler


class Pseudo(Sampler):
    """Independent draws. Path i is the same whatever the number of paths."""

    type: ClassVar[str] = "pseudo"

    def draws(self, integrand: Integrand, paths: int, stream: Stream) -> Draws:
        return PseudoDraws(stream, integrand.dim)
