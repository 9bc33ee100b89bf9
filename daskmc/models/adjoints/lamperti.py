"""The steps of a sliced surface run backwards, to slopes in every entry of their tables."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from daskmc.core.adjoints import Gradient, Seeds
from daskmc.core.arrays import Array, Indices
from daskmc.core.grid import Grid
from daskmc.core.kernels.jit import kernel, summing_kernel
from daskmc.models import lamperti, lamperti_schemes
from daskmc.models.adjoints.shared import spans_back

_NAMES = ("by_spot", "by_level", "blocks", "scales", "first")
_NONE = np.empty((0, 0, 0))


class SlicedAdjoint:
    """One asset's. `first` is the spline of its first step."""

    def __init__(
        self, steps: lamperti.SlicedSteps, first: Array, grid: Grid, carry: Array, drops: Array, asset: int
    ) -> None:
        self._tables, self._first, self._dt, self._carry = steps.tables, first, grid.dt, carry
        self._drops, self._asset, self._names = drops[:, asset], asset, [f"{name}[{asset}]" for name in _NAMES]
        edges = tuple(2 * steps.usual * each for each in lamperti_schemes.EDGES)
        self._limits = (*edges, lamperti_schemes.LEAST_SCALE, lamperti_schemes.MOST_SCALE)

    def coefficients(self) -> Iterator[tuple[str, Array]]:
        return zip(self._names, [*self._tables, self._first], strict=True)

    def roughness(self) -> float:
        """Through the transform, a path's slope is little more than a ratio of two vols."""
        return 0.0

    def from_normals(self, shocks: Array, x: Array, seeds: Seeds, gradient: Gradient) -> None:
        """It leaves the slope in each step's shock in the seeds, in the row at the step's end."""
        if seeds.step_variance is not None:
            gradient["lengths"][:] += (
                self.of_squares(x, seeds.step_variance * self._dt[:, None, None], seeds, gradient) / self._dt
            )
        self.of_later_steps(x, shocks, seeds.log_spot, gradient)
        self.of_first_step(shocks[0, self._asset], seeds.log_spot[1, self._asset], gradient)

    def of_squares(self, x: Array, by_square: Array, seeds: Seeds, gradient: Gradient) -> Array:
        """From seeds for the product of the vols at each step's ends. It gives the sums of seed × product."""
        _of_squares(self._tables, self._asset, x, by_square, seeds.log_spot, self._sums(gradient))
        return by_square[:, self._asset].sum(axis=1)

    def of_later_steps(
        self, x: Array, shocks: Array, by_x: Array, gradient: Gradient, v: Array = _NONE, by_v: Array = _NONE
    ) -> None:
        """With a variance `v`, the shocks are a driver's log returns, and otherwise standard normals."""
        asset, sums = self._asset, self._sums(gradient)
        for span in spans_back(self._drops, 1, x[:, asset], by_x[:, asset], gradient["drops"][:, asset]):
            _of_steps(self._tables, self._limits, self._dt, self._carry, asset, span, x, shocks, v, by_x, by_v, sums)

    def of_first_step(self, z: Array, seeds: Array, gradient: Gradient) -> None:
        """The seeds become the slopes in z."""
        _of_spline(
            self._first, 0, len(self._first), lamperti.CELLS * (z + lamperti.REACH), seeds, gradient[self._names[4]]
        )
        seeds *= lamperti.CELLS

    def _sums(self, gradient: Gradient) -> tuple[Array, ...]:
        return tuple(gradient[name] for name in (*self._names[:2], self._names[3], "lengths", "carry"))


@kernel
def _split(places: Array, first: int, size: int, rows: Indices) -> None:
    """Into a row of a table and the place within that."""
    for i in range(places.size):
        cell = np.floor(min(places[i], size - 1.0) if places[i] > 0.0 else 0.0)
        rows[i], places[i] = np.uint32(np.int32(cell + first)), places[i] - cell


@kernel
def _of_spline(spline: Array, first: int, size: int, places: Array, seeds: Array, by_entry: Array) -> None:
    """The seeds become the slopes in the places."""
    rows, table, sums = np.empty(places.size, np.uint32), spline.reshape(-1), by_entry.reshape(-1)
    _split(places, first, size, rows)
    one, two = np.uint64(1), np.uint64(2)
    for i in range(places.size):
        at, within, seed = np.uint64(rows[i]) << two, places[i], seeds[i]
        seeds[i] = seed * (table[at + one] + 2.0 * within * table[at + two])
        sums[at] += seed
        sums[at + one] += seed * within
        sums[at + two] += seed * within * within


@summing_kernel
def _to_the_spot(by_place: Array, x: Array, offset: float, scales: Array, by_x: Array, by_scale: Array) -> float:
    """Through place = (x + offset − origin) × rows for each unit. It gives the slope in the offset."""
    shift, per_spot, total, moment = offset - scales[0], scales[1], 0.0, 0.0
    for i in range(x.size):
        by_x[i] += by_place[i] * per_spot
        total, moment = total + by_place[i], moment + by_place[i] * (x[i] + shift)
    by_scale[0] -= total * per_spot
    by_scale[1] += moment
    return total * per_spot


@summing_kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def _of_steps(
    tables: Any,
    limits: Any,
    dt: Array,
    carry: Array,
    asset: int,
    span: tuple[int, int],
    x: Array,
    shocks: Array,
    v: Array,
    by_x: Array,
    by_v: Array,
    sums: Any,
) -> None:
    """Both schemes move the level by drift × total + (rows for each unit of level + stretch × last) × move."""
    paths, table, by_entry, is_driven = x.shape[2], tables[0].reshape(-1), sums[0].reshape(-1), v.size > 0
    work, rows = np.ones((10, paths)), np.empty(paths, np.uint32)
    places, totals, lasts, moves, levels = work[0], work[1], work[2], work[3], work[4]
    drifts, stretches, scales, by_scale, ones = work[5], work[6], work[7], work[8], work[9]
    for step in range(span[1] - 1, span[0] - 1, -1):
        before, shock, by_before, by_level = (
            x[step, asset],
            shocks[step, asset],
            by_x[step, asset],
            by_x[step + 1, asset],
        )
        half, length, (first, first_level, size) = 0.5 * carry[step + 1, asset], dt[step], tables[2][step]
        origin, per_spot, per_level = tables[3][step]
        for i in range(paths):
            places[i] = (before[i] - (origin - half)) * per_spot
        _split(places, first, size, rows)
        least, most = (limits[4] * per_level, limits[5] * per_level) if is_driven else (-math.inf, math.inf)
        if is_driven:
            v0, v1 = v[step, asset], v[step + 1, asset]
            for i in range(paths):
                both = v0[i] + v1[i]
                band = (both > limits[0]) + (both > limits[1]) + (both > limits[2]) + (both > limits[3])
                rows[i] += np.uint32(np.int32(size) * np.int32(band))
            for i in range(paths):
                totals[i], lasts[i] = 0.5 * length * (v0[i] + v1[i]), length * v1[i]
                moves[i] = shock[i] + 0.5 * totals[i]
        else:
            totals[:], lasts[:], root = length, length, math.sqrt(length)
            for i in range(paths):
                moves[i] = root * shock[i]
        for i in range(paths):
            row, within = table[np.uint64(rows[i]) << np.uint64(3) :], places[i]
            drifts[i], stretches[i] = row[3] + within * row[4], row[5] + within * row[6]
            levels[i] = row[0] + within * (row[1] + within * row[2])
        for i in range(paths):
            scales[i] = min(max(per_level + stretches[i] * lasts[i], least), most)
            levels[i] += drifts[i] * totals[i] + scales[i] * moves[i]
        by_half = _dot(by_level, ones)
        _of_spline(tables[1], first_level, size, levels, by_level, sums[1])
        for i in range(paths):
            is_free = (least < scales[i]) & (scales[i] < most)
            by_scale[i] = by_level[i] * moves[i] if is_free else 0.0
            levels[i] = moves[i] if is_free else moves[i] * scales[i] / per_level
        sums[2][step, 2] += _dot(by_level, levels)
        for i in range(paths):
            at, within = np.uint64(rows[i]) << np.uint64(3), places[i]
            row, own = table[at:], by_entry[at:]
            seed, by_drift, by_stretch = by_level[i], by_level[i] * totals[i], by_scale[i] * lasts[i]
            places[i] = seed * (row[1] + 2.0 * within * row[2]) + by_drift * row[4] + by_stretch * row[6]
            own[0], own[1], own[2] = own[0] + seed, own[1] + seed * within, own[2] + seed * within * within
            own[3], own[4] = own[3] + by_drift, own[4] + by_drift * within
            own[5], own[6] = own[5] + by_stretch, own[6] + by_stretch * within
        by_half += _to_the_spot(places, before, half, tables[3][step], by_before, sums[2][step])
        sums[4][step + 1, asset] += 0.5 * by_half
        for i in range(paths):
            drifts[i], stretches[i], by_level[i] = (
                drifts[i] * by_level[i],
                stretches[i] * by_scale[i],
                scales[i] * by_level[i],
            )
        if is_driven:
            by_v0, by_v1 = by_v[step, asset], by_v[step + 1, asset]
            for i in range(paths):
                drifts[i] += 0.5 * by_level[i]
                by_v0[i] += 0.5 * length * drifts[i]
                by_v1[i] += length * (0.5 * drifts[i] + stretches[i])
        else:
            sums[3][step] += 0.5 * _dot(by_level, moves) / length
            by_level *= math.sqrt(length)
        sums[3][step] += (_dot(drifts, totals) + _dot(stretches, lasts)) / length


@kernel
def _of_squares(tables: Any, asset: int, x: Array, seeds: Array, by_x: Array, sums: Any) -> None:
    """A vol is the rows for each unit of level, over those for each unit of log spot, over the level's slope."""
    paths, table, by_entry = x.shape[2], tables[0], sums[0]
    places, slopes, rows = np.empty((2, paths)), np.empty((2, paths)), np.empty((2, paths), np.uint32)
    for step in range(len(seeds)):
        scales, seed = tables[3][step], seeds[step, asset]
        for end in range(2):
            places[end] = (x[step + end, asset] - scales[0]) * scales[1]
            _split(places[end], tables[2][step, 0], tables[2][step, 2], rows[end])
            for i in range(paths):
                slopes[end, i] = table[rows[end, i], 1] + 2.0 * places[end, i] * table[rows[end, i], 2]
                seed[i] *= scales[2] / scales[1] / abs(slopes[end, i])
        for end in range(2):
            for i in range(paths):
                row, by_slope = rows[end, i], -seed[i] / slopes[end, i]
                by_entry[row, 1] += by_slope
                by_entry[row, 2] += 2.0 * by_slope * places[end, i]
                places[end, i] = 2.0 * by_slope * table[row, 2]
            _to_the_spot(places[end], x[step + end, asset], 0.0, scales, by_x[step + end, asset], sums[2][step])
        sums[2][step, 1] -= 2.0 * seed.sum() / scales[1]
        sums[2][step, 2] += 2.0 * seed.sum() / scales[2]
