"""Antithetic pairs."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels.jit import kernel
from daskmc.core.streams import Stream
from daskmc.engine.draws import Draws, PseudoDraws
from daskmc.engine.integrands import Integrand
from daskmc.methods.samplers.base import Sampler


class Antithetic(Sampler):
    """Each path and its mirror image. It helps a payoff that is monotone in the normals, and hurts an even one."""

    type: ClassVar[str] = "antithetic"

    def draws(self, integrand: Integrand, paths: int, stream: Stream) -> Draws:
        return AntitheticDraws(stream, integrand.dim)


@dataclass(frozen=True)
class AntitheticDraws(PseudoDraws):
    unit = 2

    def normals(self, start: int, count: int) -> tuple[Array, None]:
        skipped = start % 2
        pairs = _mirrored(self.stream.normals(self.dim, start // 2, (skipped + count + 1) // 2))
        return np.ascontiguousarray(pairs[:, skipped : skipped + count]), None


@kernel
def _mirrored(z: Array) -> Array:
    out = np.empty((z.shape[0], 2 * z.shape[1]))
    source, target = z.reshape(-1), out.reshape(-1)
    for i in range(source.size):
        target[2 * i], target[2 * i + 1] = source[i], -source[i]
    return out
