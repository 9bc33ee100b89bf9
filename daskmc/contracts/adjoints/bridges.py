"""The slopes of a bridge's survival chances and drawn extremes, in its ends, its variances and its tilts."""

import math
from typing import NamedTuple

import numpy as np

from daskmc.contracts.bridges import Bridges
from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.elementary import exp, log_of_normal
from daskmc.core.kernels.jit import kernel, summing_kernel
from daskmc.core.kernels.normal import cdf


class BridgeSlopes(NamedTuple):
    """Arrays to add to, in the shapes of (time, path), (step, path) and (step,)."""

    ends: Array
    variances: Array
    tilts: Array


def of_survival(bridges: Bridges, side: float, level: float, spans: Indices, shares: Array, to: BridgeSlopes) -> None:
    """For bridges in logs. `shares` is each seed times its chance, as (span, path)."""
    if level > 0:
        _of_survival(*_arrays(bridges), side, math.log(level), spans, shares, *to)


def of_extremes(bridges: Bridges, side: float, normals: Array, spans: Indices, shares: Array, to: BridgeSlopes) -> None:
    """The same, where `shares` is each seed times its extreme."""
    _of_extremes(*_arrays(bridges), side, np.ascontiguousarray(normals), spans, shares, *to)


def _arrays(bridges: Bridges) -> tuple[Array, Array, Array]:
    steps, paths = len(bridges.variances), bridges.ends.shape[1]
    variances = np.require(np.broadcast_to(bridges.variances, (steps, paths)), float, ["C", "W"])
    return np.ascontiguousarray(bridges.ends), variances, np.zeros(steps) if bridges.tilts is None else bridges.tilts


@summing_kernel
def _total(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def _of_survival(
    ends: Array,
    variances: Array,
    tilts: Array,
    side: float,
    barrier: float,
    spans: Indices,
    shares: Array,
    by_end: Array,
    by_variance: Array,
    by_tilt: Array,
) -> None:
    paths = ends.shape[1]
    pulls, widenings, rooms = np.empty(paths), np.empty(paths), np.empty(paths)
    for span in range(len(spans)):
        share = shares[span]
        for step in range(spans[span, 0], spans[span, 1]):
            before, after, variance, tilt = ends[step], ends[step + 1], variances[step], 0.5 * side * tilts[step]
            for i in range(paths):
                room, room_after = side * (barrier - before[i]), side * (barrier - after[i])
                per_variance = 1.0 / (variance[i] + tilt * (room + room_after))
                reach = 2.0 * room * room_after * per_variance
                counts = (share[i] != 0.0) & (reach > 1e-14) & (reach < 40.0)
                pulls[i] = 2.0 * share[i] * per_variance / (exp(reach) - 1.0) if counts else 0.0
                widenings[i] = -0.5 * pulls[i] * reach if counts else 0.0
            for end, other in ((step, after), (step + 1, before)):
                row = by_end[end]
                for i in range(paths):
                    row[i] -= pulls[i] * (barrier - other[i]) + side * tilt * widenings[i]
            row = by_variance[step]
            for i in range(paths):
                row[i] += widenings[i]
                rooms[i] = barrier - 0.5 * (before[i] + after[i])
            by_tilt[step] += _total(widenings, rooms)


@kernel
def _of_extremes(
    ends: Array,
    variances: Array,
    tilts: Array,
    side: float,
    normals: Array,
    spans: Indices,
    shares: Array,
    by_end: Array,
    by_variance: Array,
    by_tilt: Array,
) -> None:
    paths = ends.shape[1]
    exponentials, furthest, leaders = np.empty(normals.shape), np.empty(paths), np.empty(paths)
    for step in range(spans[:, 0].min(), spans[:, 1].max()):
        z, exponential = normals[step], exponentials[step]
        for i in range(paths):
            exponential[i] = -log_of_normal(cdf(-z[i]) + 1e-300)
    for span in range(len(spans)):
        furthest[:], leaders[:] = -math.inf, spans[span, 0]
        for step in range(spans[span, 0], spans[span, 1]):
            before, after, variance, exponential = ends[step], ends[step + 1], variances[step], exponentials[step]
            tilt = 0.5 * side * tilts[step]
            for i in range(paths):
                gap, lean = after[i] - before[i], tilt * exponential[i]
                width = max(lean + math.sqrt(gap * gap + 2.0 * variance[i] * exponential[i] + lean * lean), abs(gap))
                peak = side * (before[i] + after[i]) + width
                leaders[i] = step if peak > furthest[i] else leaders[i]
                furthest[i] = max(furthest[i], peak)
        for i in range(paths):
            step, share = int(leaders[i]), 0.5 * shares[span, i]
            if step == spans[span, 1]:
                by_end[step, i] += 2.0 * share
                continue
            gap, size = ends[step + 1, i] - ends[step, i], exponentials[step, i]
            lean = 0.5 * side * tilts[step] * size
            root = math.sqrt(gap * gap + 2.0 * variances[step, i] * size + lean * lean)
            rise = side * math.copysign(1.0, gap)
            if lean + root > abs(gap):
                rise = side * gap / root
                by_variance[step, i] += share * side * size / root
                by_tilt[step] += 0.5 * share * size * (1.0 + lean / root)
            by_end[step, i] += share * (1.0 - rise)
            by_end[step + 1, i] += share * (1.0 + rise)
