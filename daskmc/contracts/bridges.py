"""What an underlying does between the times of the grid, taken as a Brownian bridge on each step.

On a step from x₀ to x₁ with variance v, the bridge passes a level b beyond both with chance
exp(−2 (b − x₀)(b − x₁) / v). Inverting that gives its extreme from one standard normal z:

    (x₀ + x₁ ± √((x₁ − x₀)² + 2 v E)) / 2,   E = −log Φ(−z),

with + for the highest point and − for the lowest. So a larger z always means a further extreme.

Where the variance moves with x, as it does under a correlated stochastic vol, what counts is the variance half way to
the level: v + k (b − (x₀ + x₁) / 2), with k half the slope of v. That removes most of the bias of order 1 / steps.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array, Indices
from daskmc.core.grid import Grid
from daskmc.core.kernels.elementary import exp, exp_array, log_of_normal
from daskmc.core.kernels.jit import inline, kernel
from daskmc.core.kernels.normal import cdf
from daskmc.core.paths import Paths

# A chance of e^(−40) is lost in rounding.
_OUT_OF_REACH = 40.0


@dataclass(frozen=True)
class Bridges:
    """x is the underlying's log if `in_logs`, and otherwise the underlying. `side` is 1 for up and −1 for down.

    `spans` has the first and last rows of each period that is watched.
    """

    ends: Array  # (time, path)
    variances: Array  # (step, path), or (step, 1)
    in_logs: bool
    floor: float = 0.0  # a bridge that is not in logs can dip below where the spots can go
    tilts: Array | None = None  # each step's k

    @classmethod
    def of(cls, underlying: Underlying, paths: Paths, grid: Grid, market: Any) -> "Bridges":
        """In logs where the model steps those and the underlying is no basket."""
        variances, weights = paths.variances_on(grid), np.array(underlying.weights)
        if not (underlying.is_one_spot or underlying.side):
            spots, weights = paths.spot(), underlying.all_weights(paths.shape[1])
            exposures = weights[:, None] * np.where(spots[:-1] == 0, 0.0, spots[:-1] * np.sqrt(variances))
            total = np.einsum("sap,sap->sp", market.correlation_matrix() @ exposures, exposures)
            return cls(weights @ spots, np.maximum(total, 0.0), False, 0.0 if weights.min() >= 0 else -math.inf)
        if not paths.in_logs:
            variances = variances * np.square(paths.stepped[:-1])
        if underlying.is_one_spot:
            [asset], slopes = underlying.assets, market.offers.variance_slopes if paths.in_logs else None
            tilts = None if slopes is None else slopes[asset] * grid.dt / 2
            return cls(paths.stepped[:, asset], variances[:, asset], paths.in_logs, tilts=tilts)
        # Each step takes the mean variance of the assets that lead at its two ends. They are all held once.
        ends = underlying.of(paths.stepped)
        leads = paths.stepped == ends[:, None]
        shares = leads[:-1].view(np.uint8) + leads[1:].view(np.uint8)
        return cls(ends, (shares * variances).sum(axis=1) / shares.sum(axis=1), paths.in_logs)

    def survival(self, side: float, barrier: float, spans: Indices) -> Array:
        """The chance of never reaching the barrier, as (span, path)."""
        if self.in_logs:
            barrier = math.log(barrier) if barrier > 0 else -math.inf
        return _survival(*self._contiguous(), side, barrier, spans)

    def extremes(self, side: float, normals: Array, spans: Indices) -> Array:
        """The furthest level of the underlying, from normals of (step, path), as (span, path)."""
        furthest = _extremes(*self._contiguous(), side, np.ascontiguousarray(normals), spans)
        return exp_array(furthest) if self.in_logs else np.maximum(furthest, self.floor)

    def _contiguous(self) -> tuple[Array, Array, Array]:
        tilts = np.zeros(len(self.variances)) if self.tilts is None else self.tilts
        return np.ascontiguousarray(self.ends), np.require(self.variances, float, ["C", "W"]), tilts


@inline
def _load(variances: Array, step: int, row: Array) -> None:
    if variances.shape[1] == 1:
        row[:] = variances[step, 0]
    else:
        for i in range(row.size):
            row[i] = variances[step, i]


@kernel
def _survival(ends: Array, variances: Array, tilts: Array, side: float, barrier: float, spans: Indices) -> Array:
    out, variance = np.ones((len(spans), ends.shape[1])), np.empty(ends.shape[1])
    for span in range(len(spans)):
        alive, first = out[span], ends[spans[span, 0]]
        for i in range(alive.size):
            alive[i] = 1.0 if side * (barrier - first[i]) > 0.0 else 0.0
        for step in range(spans[span, 0], spans[span, 1]):
            _load(variances, step, variance)
            before, after, tilt = ends[step], ends[step + 1], 0.5 * side * tilts[step]
            for i in range(alive.size):
                room, room_after = side * (barrier - before[i]), side * (barrier - after[i])
                reach = 2.0 * max(room, 0.0) * room_after / max(variance[i] + tilt * (room + room_after), 0.0)
                # A NaN, from a path absorbed at 0 or with no variance, fails this test too.
                reach = reach if reach < _OUT_OF_REACH else _OUT_OF_REACH
                alive[i] = alive[i] * (1.0 - exp(-reach)) if room_after > 0.0 else 0.0
    return out


@kernel
def _extremes(ends: Array, variances: Array, tilts: Array, side: float, normals: Array, spans: Indices) -> Array:
    paths, first, last = ends.shape[1], spans[:, 0].min(), spans[:, 1].max()
    peaks, variance, exponential = np.empty((last - first, paths)), np.empty(paths), np.empty(paths)
    for step in range(first, last):
        _load(variances, step, variance)
        before, after, z, peak = ends[step], ends[step + 1], normals[step], peaks[step - first]
        tilt = 0.5 * side * tilts[step]
        for i in range(paths):
            exponential[i] = -log_of_normal(cdf(-z[i]) + 1e-300)
        for i in range(paths):
            gap, lean = abs(after[i] - before[i]), tilt * exponential[i]
            beyond = 0.5 * (lean + math.sqrt(gap * gap + 2.0 * variance[i] * exponential[i] + lean * lean) - gap)
            peak[i] = max(side * before[i], side * after[i]) + (beyond if beyond > 0.0 else 0.0)
    out = np.empty((len(spans), paths))
    for span in range(len(spans)):
        furthest, start = out[span], ends[spans[span, 0]]
        for i in range(paths):
            furthest[i] = side * start[i]
        for step in range(spans[span, 0], spans[span, 1]):
            peak = peaks[step - first]
            for i in range(paths):
                furthest[i] = furthest[i] if peak[i] < furthest[i] else peak[i]
    return side * out
