"""The points and weights of finite differences."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from daskmc.core.arrays import Array

_CENTRED = (0, 1, -1, 2, -2)
_UPWARD = (0, 1, 2, 3, 4)


@dataclass(frozen=True)
class Stencil:
    """Bumps of `offsets` × `step`, nearest first. The first `coarse` of them make a difference of lower order."""

    offsets: tuple[int, ...]
    step: float
    coarse: int = 0

    @property
    def amounts(self) -> list[float]:
        return [offset * self.step for offset in self.offsets]

    @property
    def is_centred(self) -> bool:
        return not sum(self.offsets)

    def weights(self, order: int, points: int | None = None) -> Array:
        """Exact for polynomials of as high a degree as its first `points` allow."""
        offsets = np.array(self.offsets[:points], dtype=float)
        moments = math.factorial(order) * np.eye(len(offsets))[order]
        weights = np.linalg.solve(np.vander(offsets, increasing=True).T, moments)
        # Each is a whole number of twelfths, and rounding to those makes them cancel exactly.
        return np.pad(np.round(12 * weights), (0, len(self.offsets) - len(offsets))) / (12 * self.step**order)

    def correction(self, order: int) -> Array:
        """What extrapolation adds to the coarse difference."""
        return self.weights(order) - self.weights(order, self.coarse)


def wide(step: float) -> Iterator[Stencil]:
    """Five points, in order of preference for when a barrier or the edge of a key's range is in the way."""
    for shrink in (1, 2, 4):
        yield Stencil(_CENTRED, step / shrink, coarse=3)
    for shrink in (2, 8, 32, 128):
        yield Stencil(_UPWARD, step / shrink, coarse=4)
        yield Stencil(_UPWARD, -step / shrink, coarse=4)


def tiny(step: float, centred: bool) -> Iterator[Stencil]:
    """For bumps so small that they need no extrapolation."""
    if centred:
        yield Stencil(_CENTRED[:3], step)
    for side in (1, -1):
        yield Stencil(_UPWARD[: 4 if centred else 2], side * step)
