"""Heston's two schemes.

The quadratic-exponential scheme jumps where it changes law. The two laws have the same mean and variance there, so
what the jump adds to a slope is of third order in the step's change of variance: a part of the bias of the steps.
"""

import math
from typing import Any

import numpy as np

from daskmc.core.adjoints import Adjoint, Gradient, Seeds
from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.core.kernels.elementary import exp_of_moderate
from daskmc.core.kernels.jit import inline, kernel, summing_kernel
from daskmc.core.paths import Paths
from daskmc.models import heston_schemes
from daskmc.models.adjoints.shared import Mixing, with_carry

_TINY = 1e-150
# Below this, the slopes in terms that go as 1 / xi cancel to too few digits.
_LEAST_XI = 1e-3
# Of the variance, 4 kappa theta / xi². Below it, paths that graze 0 give the slopes a tail that no sample shows.
# The tail grows with the steps, so it is given for two counts of them.
_LEAST_DIMENSIONS, _LEAST_FOR_EULER = ((64, 256), (0.4, 0.7)), 2.0
_LEAVE_THE_VARIANCE = ("spot", "rate", "dividend", "discount_curve", "forward_curve", "cash_dividends", "quanto")


def adjoint(model: Any, grid: Grid) -> Adjoint:
    is_euler, mixing, assets = model.scheme == "euler", Mixing(model.correlation_matrix()), model.assets
    v0, kappa, theta, xi, rho = (model.each(key)[:, None] for key in ("v0", "kappa", "theta", "xi", "rho"))
    own = (_euler_terms if is_euler else _qe_terms)(kappa, theta, np.maximum(xi, _LEAST_XI / 2), rho, grid.dt)
    terms = np.stack(np.broadcast_arrays(rho, np.sqrt(1 - rho**2), *own), axis=2)

    def backward(z: Array, paths: Paths, seeds: Seeds, gradient: Gradient) -> None:
        normals, v = np.ascontiguousarray(model.by_step(z, grid)), np.asarray(paths.state)
        shocks = normals if assets == 1 else mixing.shocks(normals[:, :assets])
        by_v = np.zeros(v.shape) if seeds.state is None else seeds.state
        if seeds.step_variance is not None:
            for ends in [slice(-1)] * 2 if is_euler else [slice(-1), slice(1, None)]:
                by_v[ends] += seeds.step_variance * (0.5 * grid.dt[:, None, None])
                gradient["lengths"][:] += 0.5 * np.einsum("sap,sap->s", seeds.step_variance, v[ends])
        for asset in range(assets):
            sums = gradient["carry"], gradient["terms"][asset], gradient["v0"]
            _backward(
                is_euler, heston_schemes.SWITCH, terms[asset], asset, shocks, normals, v, seeds.log_spot, by_v, *sums
            )
        mixing.backward(seeds.log_spot[1:], normals[:, :assets], gradient)
        if "normals" in gradient:
            gradient["normals"][:, assets:] += by_v[1:].sum(axis=2)

    def is_sound_in(key: str) -> bool:
        least = _LEAST_FOR_EULER if is_euler else np.interp(grid.steps, *_LEAST_DIMENSIONS)
        if not mixing.is_regular or xi.min() < _LEAST_XI or abs(rho).max() > 0.999 or (is_euler and not v0.all()):
            return False
        return key.partition(".")[0] in (*_LEAVE_THE_VARIANCE, "leverage") or bool(
            (4 * kappa * theta >= least * xi**2).all()
        )

    coefficients = {"carry": with_carry(model.log_forward(grid.times)), "terms": terms, "v0": v0[:, 0]}
    return Adjoint(coefficients | {"lengths": grid.dt, "correlation": mixing.matrix}, backward, is_sound_in)


def _euler_terms(kappa: Array, theta: Array, xi: Array, rho: Array, dt: Array) -> list[Array]:
    return [kappa * theta * dt, kappa * dt, xi, np.sqrt(dt)]


def _qe_terms(kappa: Array, theta: Array, xi: Array, rho: Array, dt: Array) -> list[Array]:
    """Those of `heston_schemes`, by the same names: decay, floor, slope, base, k2 and k3."""
    pull = np.maximum(kappa * dt, _TINY)
    decay, decayed = np.exp(-pull), -np.expm1(-pull) / pull * dt
    floor, k2 = theta * kappa * decayed, 0.5 * dt * (kappa * rho / xi - 0.5) + rho / xi
    return [decay, floor, xi**2 * decay * decayed, 0.5 * xi**2 * floor * decayed, k2, 0.5 * dt * (1 - rho**2)]


@kernel
def _backward(
    is_euler: bool,
    switch: float,
    terms: Array,
    asset: int,
    w: Array,
    z: Array,
    v: Array,
    by_x: Array,
    by_v: Array,
    by_carry: Array,
    by_term: Array,
    by_v0: Array,
) -> None:
    """It leaves the slopes in a step's two shocks in the rows of `by_x` and `by_v` at its end."""
    steps, assets, paths = len(terms), v.shape[1], v.shape[2]
    work, lanes = np.empty((14, paths)), np.empty(paths + 1, np.uint64)
    x_bar, v_bar = work[0], work[1]
    x_bar[:], v_bar[:] = 0.0, 0.0
    for step in range(steps - 1, -1, -1):
        rows = w[step, asset], z[step, assets + asset], v[step, asset], v[step + 1, asset]
        seeds = by_x[step + 1, asset], by_v[step + 1, asset]
        if is_euler:
            by_carry[step + 1, asset] += _full_truncation(terms[step], rows, seeds, x_bar, v_bar, by_term[step])
        else:
            _through_the_spot(terms[step], rows, seeds, work)
            _through_the_variance(terms[step], switch, rows[2], rows[3], work, lanes)
            by_carry[step + 1, asset] += _collect(terms[step], rows, seeds, work, by_term[step])
    by_carry[0, asset] += x_bar.sum() + by_x[0, asset].sum()
    by_v0[asset] += v_bar.sum() + by_v[0, asset].sum()


@summing_kernel
def _full_truncation(terms: Array, rows: Any, seeds: Any, x_bar: Array, v_bar: Array, by_term: Array) -> float:
    """`v_bar` is the slope in the variance before it is truncated."""
    (own, other, v0, v1), (by_own, by_other) = rows, seeds
    rho, apart, pull, xi, root = terms[0], terms[1], terms[3], terms[4], terms[5]
    carry = by_rho = by_apart = by_floor = by_pull = by_xi = by_root = 0.0
    for i in range(v0.size):
        x_bar[i] += by_own[i]
        v_bar[i] += by_other[i] if v1[i] > 0.0 else 0.0
    for i in range(v0.size):
        x, u, vol, shock = x_bar[i], v_bar[i], math.sqrt(v0[i]), rho * own[i] + apart * other[i]
        by_deviation, by_shock = x * own[i] + u * xi * shock, u * xi * vol * root
        carry, by_floor, by_pull = carry + x, by_floor + u, by_pull - u * v0[i]
        by_rho, by_apart = by_rho + by_shock * own[i], by_apart + by_shock * other[i]
        by_xi, by_root = by_xi + u * vol * root * shock, by_root + vol * (by_deviation - x * vol * root)
        v_bar[i] += 0.5 * root * (by_deviation / vol - x * root) - u * pull if vol > 0.0 else 0.0
        by_own[i], by_other[i] = x * vol * root + rho * by_shock, apart * by_shock
    for at, each in enumerate((by_rho, by_apart, by_floor, by_pull, by_xi, by_root)):
        by_term[at] += each
    return carry


@inline
def _through_the_spot(terms: Array, rows: Any, seeds: Any, work: Array) -> None:
    (own, other, v0, v1), (x_seed, v_seed) = rows, seeds
    x_bar, v_bar, shock, by_noise, by_total = work[0], work[1], work[2], work[3], work[4]
    rho, apart, k2, k3 = terms[0], terms[1], terms[6], terms[7]
    for i in range(v0.size):
        x_bar[i] += x_seed[i]
        shock[i] = rho * own[i] + apart * other[i]
    for i in range(v0.size):
        deviation = math.sqrt(k3 * (v0[i] + v1[i]))
        by_noise[i] = x_bar[i] * deviation
        by_total[i] = 0.5 * x_bar[i] * (apart * own[i] - rho * other[i]) / deviation if deviation > 0.0 else 0.0
    for i in range(v0.size):
        v_bar[i] += v_seed[i] + k2 * x_bar[i] + k3 * by_total[i]


@inline
def _through_the_variance(terms: Array, switch: float, v0: Array, v1: Array, work: Array, lanes: Any) -> None:
    """To the slopes in the next variance's mean, its spread, its shock, and the martingale correction's tilt."""
    x_bar, v_bar, shock, by_mean, by_spread, by_shock, by_tilt = (
        work[0],
        work[1],
        work[2],
        work[5],
        work[6],
        work[7],
        work[8],
    )
    decay, floor, slope, base, tilt = terms[2], terms[3], terms[4], terms[5], terms[6] + 0.5 * terms[7]
    low = 0
    for i in range(v0.size):
        mean, spread = decay * v0[i] + floor, slope * v0[i] + base
        low += spread > switch * mean * mean
        by_mean[i] = centre = math.sqrt(max(mean * mean - 0.5 * spread, _TINY))
        by_spread[i] = 0.5 * spread / (mean + centre)
    for i in range(v0.size):
        centre, scale, x = by_mean[i], by_spread[i], x_bar[i]
        room, cross = 1.0 - 2.0 * tilt * scale, math.sqrt(centre * scale) + _TINY
        both = 1.0 / (room * cross)
        per_room, lean = both * cross if room > 0.0 else 1.0, shock[i] * both * room
        by_centre = v_bar[i] * (1.0 + lean * scale) - x * tilt * per_room
        by_scale = v_bar[i] * (shock[i] * shock[i] + lean * centre)
        by_scale -= x * tilt * per_room * (1.0 + 2.0 * tilt * centre * per_room * (room > 0.0))
        by_shock[i], by_tilt[i] = (
            2.0 * v_bar[i] * (scale * shock[i] + cross),
            -x * per_room * (centre * per_room + scale),
        )
        change = (by_centre - by_scale) / centre
        by_mean[i], by_spread[i] = by_centre + change * scale, -0.25 * change
    if not low:
        return
    low = 0
    for i in range(v0.size):
        mean = decay * v0[i] + floor
        lanes[low] = i
        low += slope * v0[i] + base > switch * mean * mean
    a, b, c, d, e = work[9], work[10], work[11], work[12], work[13]
    for j in range(low):
        i = lanes[j]
        a[j], b[j], c[j], d[j], e[j] = v0[i], v1[i], shock[i], x_bar[i], v_bar[i] if v1[i] > 0.0 else 0.0
    for j in range(low):
        mean, x = decay * a[j] + floor + _TINY, d[j]
        per_mean = 1.0 / mean
        ratio = (slope * a[j] + base) * per_mean
        size = 0.5 * (mean + ratio)
        room, depth = 1.0 - tilt * size, b[j] / size
        per_whole, per_room = (1.0 / (room + tilt * mean), 1.0 / room) if room > 0.0 else (1.0, 1.0)
        by_size = e[j] * (depth - 1.0) - x * tilt * (per_room - per_whole)
        a[j] = e[j] * size * per_mean - x * tilt * per_whole + 0.5 * by_size * (1.0 - ratio * per_mean)
        b[j], d[j] = 0.5 * by_size * per_mean, -x * ((mean - size) * per_whole + size * per_room)
        c[j] = e[j] * size * size * per_mean * exp_of_moderate(depth - 0.5 * c[j] * c[j]) / math.sqrt(2 * math.pi)
    for j in range(low):
        i = lanes[j]
        by_mean[i], by_spread[i], by_shock[i], by_tilt[i] = a[j], b[j], c[j], d[j]


@summing_kernel
def _collect(terms: Array, rows: Any, seeds: Any, work: Array, by_term: Array) -> float:
    (own, other, v0, v1), (by_own, by_other) = rows, seeds
    x_bar, v_bar, by_noise, by_total = work[0], work[1], work[3], work[4]
    by_mean, by_spread, by_shock, by_tilt = work[5], work[6], work[7], work[8]
    rho, apart, decay, slope, k3 = terms[0], terms[1], terms[2], terms[4], terms[7]
    carry = by_rho = by_apart = by_decay = by_floor = by_slope = by_base = by_k2 = by_k3 = 0.0
    for i in range(v0.size):
        by_rho += by_shock[i] * own[i] - by_noise[i] * other[i]
        by_apart += by_shock[i] * other[i] + by_noise[i] * own[i]
        by_decay, by_floor = by_decay + by_mean[i] * v0[i], by_floor + by_mean[i]
        by_slope, by_base = by_slope + by_spread[i] * v0[i], by_base + by_spread[i]
    for i in range(v0.size):
        carry, by_k2 = carry + x_bar[i], by_k2 + (x_bar[i] * v1[i] + by_tilt[i])
        by_k3 += by_total[i] * (v0[i] + v1[i]) + 0.5 * (by_tilt[i] - x_bar[i] * v0[i])
    for i in range(v0.size):
        v_bar[i] = k3 * (by_total[i] - 0.5 * x_bar[i]) + decay * by_mean[i] + slope * by_spread[i]
    for i in range(v0.size):
        by_own[i], by_other[i] = rho * by_shock[i] + apart * by_noise[i], apart * by_shock[i] - rho * by_noise[i]
    for at, each in enumerate((by_rho, by_apart, by_decay, by_floor, by_slope, by_base, by_k2, by_k3)):
        by_term[at] += each
    return carry
