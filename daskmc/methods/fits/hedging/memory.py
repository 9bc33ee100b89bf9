"""What a product remembers of its path, as arrays of (time, path) in which each row depends on the past alone."""

from dataclasses import dataclass

import numpy as np

from daskmc.core.arrays import Array, Mask
from daskmc.core.kernels.elementary import exp
from daskmc.core.kernels.intrinsics import opaque
from daskmc.core.kernels.jit import kernel
from daskmc.methods.fits.hedging.track import Track


class Memory:
    work = 0.1  # for each step

    def __call__(self, track: Track) -> Array:
        raise NotImplementedError


@dataclass(eq=False)
class Accrued(Memory):
    """Minus the weighted sum of the levels so far: what they take off a strike."""

    weights: Array

    def __call__(self, track: Track) -> Array:
        return _running_sum(track.level, -self.weights.astype(np.float32))


@dataclass(eq=False)
class Extreme(Memory):
    """The highest (`side` 1) or lowest level so far at the `watched` times, and at least `start`."""

    watched: Mask
    side: float
    start: float

    def __call__(self, track: Track) -> Array:
        return _running_extreme(track.level, self.watched, np.float32(self.side), np.float32(self.start))


@dataclass(eq=False)
class Alive(Memory):
    """1 until the level reaches `barriers`, which are infinite where it is not watched."""

    barriers: Array
    side: float

    def __call__(self, track: Track) -> Array:
        return _alive(track.level, (self.side * self.barriers).astype(np.float32), np.float32(self.side))


@dataclass(eq=False)
class Survival(Memory):
    """The rough chance of not having touched a barrier between the steps, whose variances are a + b v."""

    barrier: float
    side: float
    a: Array
    b: Array
    work = 0.6

    def __call__(self, track: Track) -> Array:
        variance = track.shocks.variance if track.shocks.variance.size else track.gross
        return _survival(track.level, track.gross, variance, self.a, self.b, self.barrier, self.side)


@kernel
def _running_sum(level: Array, weights: Array) -> Array:
    out, total = np.empty_like(level), np.zeros(level.shape[1], np.float32)
    for index in range(len(level)):
        time = opaque(index)
        row, sums, weight = level[time], out[time], weights[time]
        for i in range(row.size):
            total[i] += weight * row[i]
            sums[i] = total[i]
    return out


@kernel
def _running_extreme(level: Array, watched: Mask, side: np.float32, start: np.float32) -> Array:
    out, furthest = np.empty_like(level), np.full(level.shape[1], side * start, np.float32)
    for index in range(len(level)):
        time = opaque(index)
        row, extremes, counts = level[time], out[time], watched[time]
        for i in range(row.size):
            furthest[i] = max(furthest[i], side * row[i]) if counts else furthest[i]
            extremes[i] = side * furthest[i]
    return out


@kernel
def _alive(level: Array, limits: Array, side: np.float32) -> Array:
    out, alive = np.empty_like(level), np.ones(level.shape[1], np.float32)
    for index in range(len(level)):
        time = opaque(index)
        row, flags, limit = level[time], out[time], limits[time]
        for i in range(row.size):
            alive[i] *= np.float32(side * row[i] < limit)
            flags[i] = alive[i]
    return out


@kernel
def _survival(level: Array, gross: Array, v: Array, a: Array, b: Array, barrier: float, side: float) -> Array:
    out, alive = np.empty_like(level), np.ones(level.shape[1])
    out[0] = 1.0
    for index in range(len(level) - 1):
        step = opaque(index)
        before, after, size, variance, chances = level[step], level[step + 1], gross[step], v[step], out[step + 1]
        base, slope = a[step], b[step]
        for i in range(alive.size):
            rooms = max(side * (barrier - before[i]), 0.0) * max(side * (barrier - after[i]), 0.0)
            spread = (base + slope * variance[i]) * size[i] * abs(barrier) + 1e-30
            alive[i] *= 1.0 - exp(-min(2.0 * rooms / spread, 40.0))
            chances[i] = alive[i] if alive[i] > 1e-12 else 0.0
    return out
