"""Kernels that step one asset by `lamperti_tables`. They read the surface with the spot carried half-way."""

import math
from typing import Any

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.intrinsics import opaque
from daskmc.core.kernels.jit import inline, kernel

Tables = tuple[Array, Array, Indices, Array]
# The bands of a random variance, as multiples of its usual size, and the edges between them.
BANDS = (1 / 16, 1 / 4, 1.0, 4.0, 16.0)
EDGES = (1 / 8, 1 / 2, 2.0, 8.0)
# A shock's scale is kept within these, which bind only where its variance is far above the highest band.
LEAST_SCALE, MOST_SCALE = 0.3, 3.0


@inline
def _locate(places: Array, first: int, size: int, width: int, rows: Indices) -> None:
    """Each place's first entry in a flat table. The place becomes that within its cell."""
    for i in range(places.size):
        cell = np.floor(min(places[i], size - 1.0) if places[i] > 0.0 else 0.0)
        places[i] -= cell
        rows[i] = np.uint32(np.int32((cell + first) * width))


@inline
def _locate_spots(tables: Tables, step: int, x: Array, offset: float, places: Array, rows: Indices) -> None:
    origin, per_spot = tables[3][step, 0] - offset, tables[3][step, 1]
    for i in range(x.size):
        places[i] = (x[i] - origin) * per_spot
    _locate(places, tables[2][step, 0], tables[2][step, 2], 8, rows)


@inline
def _read_spots(tables: Tables, step: int, levels: Array, offset: float, rows: Indices, out: Array) -> None:
    _locate(levels, tables[2][step, 1], tables[2][step, 2], 4, rows)
    table = tables[1].reshape(-1)
    for i in range(levels.size):
        row, within = np.uint64(rows[i]), levels[i]
        out[i] = offset + _quadratic(table, row, within)


@inline
def _line(table: Array, row: Any, column: int, within: float) -> float:
    return table[row + np.uint64(column)] + within * table[row + np.uint64(column + 1)]


@inline
def _quadratic(table: Array, row: Any, within: float) -> float:
    return table[row] + within * _line(table, row, 1, within)


@kernel
def read_spline(spline: Array, places: Array) -> None:
    """In place."""
    rows, table = np.empty(places.size, np.uint32), spline.reshape(-1)
    _locate(places, 0, len(spline), 4, rows)
    for i in range(places.size):
        places[i] = _quadratic(table, np.uint64(rows[i]), places[i])


@kernel
def step_gaussian(tables: Tables, dt: Array, carry: Array, asset: int, start: int, stop: int, x: Array) -> None:
    """Fill the rows after `start`, up to `stop`, which hold their standard normals beforehand."""
    places, rows, table = np.empty(x.shape[2]), np.empty(x.shape[2], np.uint32), tables[0].reshape(-1)
    for index in range(start, stop):
        step = opaque(index)
        after, half, length, per_level = x[step + 1, asset], 0.5 * carry[step, asset], dt[step], tables[3][step, 2]
        root = math.sqrt(length)
        _locate_spots(tables, step, x[step, asset], half, places, rows)
        for i in range(places.size):
            row, within, shock = np.uint64(rows[i]), places[i], root * after[i]
            moves = _line(table, row, 3, within) + shock * _line(table, row, 5, within)
            places[i] = _quadratic(table, row, within) + per_level * shock + length * moves
        _read_spots(tables, step, places, half, rows, after)


@kernel
def step_driven(
    usual: float,
    tables: Tables,
    dt: Array,
    carry: Array,
    asset: int,
    start: int,
    stop: int,
    x: Array,
    driver: Array,
    v: Array,
) -> None:
    """The same, with the shocks of `driver`, which is the log of a martingale whose variance is `v`."""
    paths, table = x.shape[2], tables[0].reshape(-1)
    places, drifts, stretches, rows = np.empty(paths), np.empty(paths), np.empty(paths), np.empty(paths, np.uint32)
    for index in range(start, stop):
        step = opaque(index)
        half, length, per_level = 0.5 * carry[step, asset], dt[step], tables[3][step, 2]
        before, after, v0, v1 = driver[step, asset], driver[step + 1, asset], v[step, asset], v[step + 1, asset]
        _locate_spots(tables, step, x[step, asset], half, places, rows)
        stride = np.int32(8 * tables[2][step, 2])
        for i in range(paths):
            ratio = (v0[i] + v1[i]) * (0.5 / usual)
            band = (ratio > EDGES[0]) + (ratio > EDGES[1]) + (ratio > EDGES[2]) + (ratio > EDGES[3])
            rows[i] += np.uint32(stride * np.int32(band))
        for i in range(paths):
            row, within = np.uint64(rows[i]), places[i]
            drifts[i], stretches[i] = _line(table, row, 3, within), _line(table, row, 5, within)
            places[i] = _quadratic(table, row, within)
        least, most = LEAST_SCALE * per_level, MOST_SCALE * per_level
        for i in range(paths):
            total = 0.5 * length * (v0[i] + v1[i])
            # The stretch stands for ∫ shock × v dt, which the trapezoidal rule takes at the step's end.
            scale = min(max(per_level + stretches[i] * length * v1[i], least), most)
            places[i] += drifts[i] * total + scale * (after[i] - before[i] + 0.5 * total)
        _read_spots(tables, step, places, half, rows, x[step + 1, asset])


@kernel
def fill_variances(tables: Tables, dt: Array, asset: int, x: Array, out: Array) -> None:
    """Each step's length times the product of the vols at its ends."""
    places, rows, table = np.empty(x.shape[2]), np.empty(x.shape[2], np.uint32), tables[0].reshape(-1)
    for step in range(dt.size):
        variances, ratio = out[step, asset], tables[3][step, 2] / tables[3][step, 1]
        variances[:] = dt[step]
        for end in (step, step + 1):
            _locate_spots(tables, step, x[end, asset], 0.0, places, rows)
            for i in range(places.size):
                variances[i] *= ratio / abs(_line(table, np.uint64(rows[i]), 1, 2 * places[i]))
