"""The lowest or highest of several Gaussian log spots, imitated by independent normals so that its mean is known."""

import numpy as np
from scipy.special import ndtr

from daskmc.core.arrays import Array
from daskmc.engine.integrands import Integrand, Tile

# No rival is made narrower than this share of the widest, so that one grid resolves them all.
_NARROWEST = 0.05


class ExtremeControl(Integrand):
    """Close to the highest (`side` 1) or lowest (−1) of `centres` + `loadings` @ z, with loadings as (asset, normal).

    Only the gaps between the assets decide the leader. They are matched by independent normals, and a term common to
    all, whose mean is 0, makes up the rest.
    """

    def __init__(self, centres: Array, loadings: Array, side: float) -> None:
        self.dim, self._side = loadings.shape[1], side
        common = loadings.mean(axis=0)
        gaps = loadings - common
        # Independent rivals of variance v have gaps of variance v (1 − 2/n) + mean(v)/n.
        assets, seen = len(centres), np.square(gaps).sum(axis=1)
        variances = (seen - seen.mean() / (assets - 1)) / (1 - 2 / assets) if assets > 2 else 2 * seen
        sizes = np.sqrt(np.maximum(variances, _NARROWEST**2 * variances.max() + 1e-24))
        left, _, right = np.linalg.svd(sizes[:, None] * gaps, full_matrices=False)
        independent = sizes[:, None] * (left @ right)
        self._centres, self._loadings = side * centres, side * (independent - independent.mean(axis=0) + common)
        self.mean = side * _mean_of_highest(side * centres, sizes)

    @property
    def work(self) -> float:
        return len(self._centres) * (0.2 + 0.02 * self.dim)

    def read(self, tile: Tile) -> Array:
        return self._side * (self._loadings @ tile.z + self._centres[:, None]).max(axis=0)


def _mean_of_highest(centres: Array, sizes: Array) -> float:
    """The trapezoid rule is exact to rounding for a density as smooth as this."""
    low, high = (centres - 9 * sizes).max(), (centres + 9 * sizes).max()
    x, step = np.linspace(low, high, 4001, retstep=True)
    scores = (x - centres[:, None]) / sizes[:, None]
    below = np.maximum(ndtr(scores), 1e-300)
    densities = np.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * sizes[:, None])
    return float(step * x @ (below.prod(axis=0) * (densities / below).sum(axis=0)))
