"""What an underlying does between the times of the grid, taken as a Brownian bridge on each step.

On a step from x₀ to x₁ with variance v, the bridge passes a level b beyond both with chance
exp(−2 (b − x₀)(b − x₁) / v). Inverting that gives its extreme from one standard normal z:

    (x₀ + x₁ ± √((x₁ − x₀)² + 2 v E)) / 2,   E = −log Φ(−z),

with + for the highest point and − for the lowest. So a larger z always means a further extreme.
"""

import math
from dataclasses import dataclass

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels.elementary import exp, exp_array, log_of_normal
from daskmc.core.kernels.jit import inline, kernel
from daskmc.core.kernels.normal import cdf

# A chance of e^(−40) is lost in rounding.
_OUT_OF_REACH = 40.0


@dataclass(frozen=True)
class Bridges:
    """x is the underlying's log if `in_logs`, and otherwise the underlying. `side` is 1 for up and −1 for down."""

    ends: Array  # (time, path)
    variances: Array  # (step, path), or (step, 1)
    in_logs: bool

    def survival(self, side: float, barrier: float) -> Array:
        """The chance of never reaching the barrier, for paths that start short of it."""
        if self.in_logs:
            barrier = math.log(barrier) if barrier > 0 else -math.inf
        return _survival(*self._contiguous(), side, barrier)

    def extreme(self, side: float, normals: Array) -> Array:
        """The furthest level of the underlying, from normals of (step, path)."""
        furthest = _extreme(*self._contiguous(), side, np.ascontiguousarray(normals))
        return exp_array(furthest) if self.in_logs else furthest

    def _contiguous(self) -> tuple[Array, Array]:
        return np.ascontiguousarray(self.ends), np.require(self.variances, float, ["C", "W"])


@inline
def _load(variances: Array, step: int, row: Array) -> None:
    if variances.shape[1] == 1:
        row[:] = variances[step, 0]
    else:
        for i in range(row.size):
            row[i] = variances[step, i]


@kernel
def _survival(ends: Array, variances: Array, side: float, barrier: float) -> Array:
    alive, variance = np.ones(ends.shape[1]), np.empty(ends.shape[1])
    for step in range(len(ends) - 1):
        _load(variances, step, variance)
        before, after = ends[step], ends[step + 1]
        for i in range(alive.size):
            room, room_after = side * (barrier - before[i]), side * (barrier - after[i])
            reach = 2.0 * max(room, 0.0) * room_after / variance[i]
            # A NaN, from a path absorbed at 0 or with no variance, fails this test too.
            reach = reach if reach < _OUT_OF_REACH else _OUT_OF_REACH
            alive[i] = alive[i] * (1.0 - exp(-reach)) if room_after > 0.0 else 0.0
    return alive


@kernel
def _extreme(ends: Array, variances: Array, side: float, normals: Array) -> Array:
    furthest, variance = side * ends[0], np.empty(ends.shape[1])
    exponential = np.empty(ends.shape[1])
    for step in range(len(ends) - 1):
        _load(variances, step, variance)
        before, after, z = ends[step], ends[step + 1], normals[step]
        for i in range(furthest.size):
            exponential[i] = -log_of_normal(cdf(-z[i]) + 1e-300)
        for i in range(furthest.size):
            gap = abs(after[i] - before[i])
            beyond = 0.5 * (math.sqrt(gap * gap + 2.0 * variance[i] * exponential[i]) - gap)
            peak = max(side * before[i], side * after[i]) + (beyond if beyond > 0.0 else 0.0)
            furthest[i] = furthest[i] if peak < furthest[i] else peak
    return side * furthest
