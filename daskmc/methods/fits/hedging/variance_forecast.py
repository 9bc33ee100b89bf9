"""How much an underlying has yet to move, as learned from some paths."""

from collections.abc import Sequence

import numpy as np

from daskmc.core.arrays import Array, Mask
from daskmc.core.grid import Grid
from daskmc.methods.fits.hedging.track import Track


class VarianceForecast:
    """A step's relative move has variance `scale` × dt × v, and today's excess of v over its mean decays.

    v is 1 unless the volatility is stochastic.
    """

    def __init__(self, tracks: Sequence[Track], forward: Array, grid: Grid) -> None:
        growth = (forward[1:] / forward[:-1])[:, None]
        returns = np.hstack([(t.level[1:] - growth * t.level[:-1]) / (t.gross[:-1] + 1e-9) for t in tracks])
        self.step_variances = np.minimum(np.square(returns), 9.0).mean(axis=1)
        self.dt, self.decay, self.means = grid.dt, np.zeros(grid.steps), np.zeros(grid.steps)
        variances = np.hstack([track.shocks.variance for track in tracks]).astype(float)
        self.typical = float(variances.mean()) if variances.size else 0.0
        self.stochastic = self.typical > 0
        self.scale = 0.0
        if self.stochastic:
            self.means = variances.mean(axis=1)
            self.scale = float(self.step_variances.sum() / (self.means @ grid.dt))
            self.step_variances = self.scale * self.means * grid.dt
            self.decay = np.exp(-_reversion(variances - self.means[:, None], grid) * grid.dt)

    def remaining(self, reach: Array, ends: Mask) -> tuple[Array, Array]:
        """(a, b) such that Σ (reach × relative move)², from each step to the next that `ends`, has mean a + b v."""
        totals, slopes = np.zeros(len(reach)), np.zeros(len(reach))
        total = slope = 0.0
        terms = reach**2 * self.step_variances, reach**2 * self.scale * self.dt, self.decay, ends
        for step, own, own_slope, decay, end in reversed(list(zip(range(len(reach)), *map(list, terms), strict=True))):
            total, slope = (own, own_slope) if end else (own + total, own_slope + decay * slope)
            totals[step], slopes[step] = total, slope
        return np.maximum(totals - slopes * self.means, 0.05 * totals), slopes


def _reversion(excess: Array, grid: Grid) -> float:
    lag = max(grid.steps // 8, 1)
    earlier, later = excess[:-lag].ravel(), excess[lag:].ravel()
    if not earlier @ earlier > 0:
        return 0.0
    return float(-np.log(np.clip(earlier @ later / (earlier @ earlier), 0.02, 1.0)) / (lag * grid.dt.mean()))
