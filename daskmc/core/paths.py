"""What a model hands to a product."""

from collections.abc import Callable

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.grid import Grid
from daskmc.core.kernels.elementary import exp_array, exp_of_moderate, log_array
from daskmc.core.kernels.jit import kernel

Rows = slice | Indices
ALL = slice(None)
# The log of a spot that was absorbed at 0. It is finite, so that differences of logs are never NaN.
LOG_OF_ZERO = -1e8


class Paths:
    """A tile of simulated paths, as arrays of (time, asset, path). Row 0 is today.

    A model gives `spot` or `log_spot`, whichever it steps; the other is derived for the rows that are read.
    `step_variance` returns the variance of each step's log return, broadcastable to (step, asset, path); only
    continuous monitoring calls it. `state` is what else is known at each time and bears on the future, as
    (time, variable, path): under stochastic volatility, each asset's variance.
    """

    def __init__(
        self,
        *,
        spot: Array | None = None,
        log_spot: Array | None = None,
        step_variance: Callable[[], Array] | None = None,
        state: Array | None = None,
    ) -> None:
        stepped = spot if log_spot is None else log_spot
        if stepped is None:
            raise TypeError("Paths needs spot or log_spot")
        self.stepped = stepped
        self.in_logs = log_spot is not None
        self.step_variance = step_variance
        self.state = state

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.stepped)

    def spot(self, rows: Rows = ALL) -> Array:
        return exp_array(self.stepped[rows]) if self.in_logs else self.stepped[rows]

    def log_spot(self, rows: Rows = ALL) -> Array:
        return self.stepped[rows] if self.in_logs else np.maximum(log_array(self.stepped[rows]), LOG_OF_ZERO)

    def variances_on(self, grid: Grid) -> Array:
        """As (step, asset, path or 1). Where the model gives none, each path's realised variance stands in."""
        if self.step_variance is not None:
            variances = np.asarray(self.step_variance())
            return np.broadcast_to(variances, np.broadcast_shapes(variances.shape, (grid.steps, self.shape[1], 1)))
        squares = np.nan_to_num(np.square(np.diff(self.log_spot(), axis=0)), posinf=0.0)
        return (grid.dt / grid.times[-1])[:, None, None] * squares.sum(axis=0)

    def last(self) -> Array:
        """The last row of what was stepped."""
        return self.stepped[-1]

    def weighted_sums(self, weights: Array) -> Array:
        """Σ weight × spot, from weights of (sum, time, asset), as (sum, path)."""
        if self.in_logs and len(weights) == 1:
            return _sum_of_exponentials(weights.ravel(), np.ascontiguousarray(self.stepped).reshape(weights.size, -1))
        used = np.flatnonzero(weights.any(axis=(0, 2)))
        rows = slice(used[0], used[-1] + 1) if 2 * len(used) > used[-1] - used[0] else used
        return weights[:, rows].reshape(len(weights), -1) @ self.spot(rows).reshape(-1, self.shape[2])


@kernel
def _sum_of_exponentials(weights: Array, log_spot: Array) -> Array:
    total = np.zeros(log_spot.shape[1])
    for row in range(weights.size):
        weight, logs = weights[row], log_spot[row]
        if weight:
            for i in range(total.size):
                total[i] += weight * exp_of_moderate(logs[i])
    return total.reshape(1, -1)
