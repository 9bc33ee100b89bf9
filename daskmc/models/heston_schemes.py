"""Kernels that step one asset of the Heston model.

All take (kappa, theta, xi, rho), the steps' lengths and carries, the asset, the correlated spot shocks and the
tile's normals by step, and fill rows 1 onwards of log S and v.
"""

import math
from collections.abc import Callable

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels.elementary import log_of_normal
from daskmc.core.kernels.intrinsics import opaque
from daskmc.core.kernels.jit import inline, kernel
from daskmc.core.kernels.normal import cdf

Dynamics = tuple[float, float, float, float]

# Andersen's switch between the two laws, on variance over squared mean.
SWITCH = 1.5
_TINY = 1e-300


def choose(scheme: str, xi: float) -> Callable[..., None]:
    if scheme == "euler":
        return _full_truncation
    # QE divides by xi.
    return _quadratic_exponential if xi > 1e-7 else _known_variance


@inline
def _decayed_time(kappa: float, dt: float) -> float:
    return -math.expm1(-kappa * dt) / kappa if kappa * dt > 1e-14 else dt


@kernel
def _full_truncation(
    dynamics: Dynamics, dt: Array, carry: Array, asset: int, w: Array, z: Array, x: Array, v: Array
) -> None:
    kappa, theta, xi, rho = dynamics
    apart = math.sqrt(1.0 - rho * rho)
    untruncated = v[0, asset].copy()
    for index in range(dt.size):
        step = opaque(index)
        own, other = w[step, asset], z[step, x.shape[1] + asset]
        x0, x1, v0, v1 = x[step, asset], x[step + 1, asset], v[step, asset], v[step + 1, asset]
        length, growth = dt[step], carry[step]
        for i in range(x0.size):
            deviation = math.sqrt(v0[i] * length)
            x1[i] = x0[i] + growth - 0.5 * v0[i] * length + deviation * own[i]
            noise = xi * deviation * (rho * own[i] + apart * other[i])
            untruncated[i] += kappa * length * (theta - v0[i]) + noise
        for i in range(x0.size):
            v1[i] = max(untruncated[i], 0.0)


@kernel
def _known_variance(
    dynamics: Dynamics, dt: Array, carry: Array, asset: int, w: Array, z: Array, x: Array, v: Array
) -> None:
    kappa, theta, _, _ = dynamics
    for index in range(dt.size):
        step = opaque(index)
        excess = v[step, asset, 0] - theta
        total = max(theta * dt[step] + excess * _decayed_time(kappa, dt[step]), 0.0)
        v[step + 1, asset] = theta + excess * math.exp(-kappa * dt[step])
        own, x0, x1 = w[step, asset], x[step, asset], x[step + 1, asset]
        mean, deviation = carry[step] - 0.5 * total, math.sqrt(total)
        for i in range(x0.size):
            x1[i] = x0[i] + mean + deviation * own[i]


@kernel
def _quadratic_exponential(
    dynamics: Dynamics, dt: Array, carry: Array, asset: int, w: Array, z: Array, x: Array, v: Array
) -> None:
    kappa, theta, xi, rho = dynamics
    apart = math.sqrt(1.0 - rho * rho)
    paths = x.shape[2]
    log_mgf = np.empty(paths)  # log E[exp(tilt v')], the martingale correction
    lanes = np.empty(paths + 1, np.uint64)
    low_v, low_z = np.empty(paths), np.empty(paths)
    for index in range(dt.size):
        step = opaque(index)
        own, other = w[step, asset], z[step, x.shape[1] + asset]
        x0, x1, v0, v1 = x[step, asset], x[step + 1, asset], v[step, asset], v[step + 1, asset]
        decay, decayed = math.exp(-kappa * dt[step]), _decayed_time(kappa, dt[step])
        # The next variance has mean decay v + floor, and variance slope v + base.
        floor, slope = theta * kappa * decayed, xi * xi * decay * decayed
        base = 0.5 * xi * xi * floor * decayed
        k2 = 0.5 * dt[step] * (kappa * rho / xi - 0.5) + rho / xi
        k3 = 0.5 * dt[step] * apart * apart
        tilt = k2 + 0.5 * k3

        # Where the correction is infinite (rho > 0 and long steps), its first order stands in.
        low = 0
        for i in range(paths):
            mean, spread = decay * v0[i] + floor, slope * v0[i] + base
            low += spread > SWITCH * mean * mean
            centre = math.sqrt(max(mean * mean - 0.5 * spread, 0.0))
            scale = 0.5 * spread / (mean + centre + _TINY)
            shock = rho * own[i] + apart * other[i]
            v1[i] = max(centre + shock * (scale * shock + 2.0 * math.sqrt(centre * scale)), 0.0)
            room = 1.0 - 2.0 * tilt * scale
            log_mgf[i] = tilt * centre / room - 0.5 * log_of_normal(room) if room > 0.0 else tilt * mean

        # The exponential law costs more and few paths need it, so they are packed together first.
        if low:
            low = 0
            for i in range(paths):
                mean = decay * v0[i] + floor
                lanes[low] = i
                low += slope * v0[i] + base > SWITCH * mean * mean
            for j in range(low):
                low_v[j], low_z[j] = v0[lanes[j]], rho * own[lanes[j]] + apart * other[lanes[j]]
            for j in range(low):
                mean = decay * low_v[j] + floor + _TINY
                size = 0.5 * (mean + (slope * low_v[j] + base) / mean)
                alive = mean / size
                room = 1.0 - tilt * size
                low_v[j] = size * log_of_normal(max(alive / (cdf(-low_z[j]) + _TINY), 1.0))
                low_z[j] = log_of_normal(1.0 + tilt * mean / room) if room > 0.0 else tilt * mean
            for j in range(low):
                v1[lanes[j]], log_mgf[lanes[j]] = low_v[j], low_z[j]

        growth = carry[step]
        for i in range(paths):
            noise = math.sqrt(k3 * (v0[i] + v1[i])) * (apart * own[i] - rho * other[i])
            x1[i] = x0[i] + growth + (k2 * v1[i] - log_mgf[i]) - 0.5 * k3 * v0[i] + noise
