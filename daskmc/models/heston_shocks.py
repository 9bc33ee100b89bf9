"""The surprises in each step of the quadratic-exponential scheme, whose means it keeps at exactly zero."""

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels.intrinsics import opaque
from daskmc.core.kernels.jit import kernel


def moments(kappa: float, theta: float, xi: float, dt: Array) -> Array:
    """For each step: the next variance's mean, and its variance, as lines in the last; and half the step's length."""
    decay = np.exp(-kappa * dt)
    decayed = -np.expm1(-kappa * dt) / kappa if kappa > 1e-100 else dt
    floor = theta * kappa * decayed
    return np.column_stack([floor, decay, 0.5 * xi**2 * floor * decayed, xi**2 * decay * decayed, 0.5 * dt])


@kernel
def of_tile(moments: Array, rho: float, xi: float, z: Array, v: Array) -> Array:
    """QE matches the first two moments of the next variance, and draws the rest of the spot's move apart from it."""
    steps, _, paths = z.shape
    out = np.empty((5, steps, paths), np.float32)
    apart, lever = np.sqrt(1.0 - rho * rho), rho / xi
    for index in range(steps):
        step = opaque(index)
        floor, decay, base, slope, half = moments[step]
        own, other, v0, v1, rest = z[step, 0], z[step, 1], v[step, 0], v[step + 1, 0], half * apart * apart
        spot, square, variance, vol, cross = out[0, step], out[1, step], out[2, step], out[3, step], out[4, step]
        for i in range(paths):
            variance[i], vol[i] = v0[i], v1[i] - (floor + decay * v0[i])
        for i in range(paths):
            deviation = np.sqrt(np.float32(rest * (v0[i] + v1[i])))
            spot[i] = np.float32(lever) * vol[i] + deviation * np.float32(apart * own[i] - rho * other[i])
        covariance, its_slope = np.float32(lever * base), np.float32(lever * slope)
        for i in range(paths):
            cross[i] = spot[i] * vol[i] - (covariance + its_slope * variance[i])
        mean = np.float32(lever * lever * base + rest * floor)
        its_slope = np.float32(lever * lever * slope + rest * (1.0 + decay))
        for i in range(paths):
            square[i] = spot[i] * spot[i] - (mean + its_slope * variance[i])
    return out
