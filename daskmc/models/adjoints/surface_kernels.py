"""The kernels of `local_vol_schemes` run backwards, for a grid of vols or the parametric smile.

A reading of the surface is five rows: the vol, its slope in the log spot, two that `_spread` needs, and the slope of
the price in that vol. `sums` are the slopes in a step's numbers, in the grid's values, in its length, and in its carry.
"""

import math
from typing import Any

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.elementary import exp_of_moderate
from daskmc.core.kernels.jit import kernel, summing_kernel
from daskmc.core.kernels.surfaces import Tables, find_cells, grid_row


@kernel
def _read(tables: Tables, step: int, x: Array, offset: float, reading: Array, cell: Indices) -> None:
    numbers, spots = tables[0][step], tables[1]
    vol, slope, place, bell = reading[0], reading[1], reading[2], reading[3]
    if spots.size:
        vols, slopes = grid_row(numbers, spots, tables[2])
        find_cells(numbers, spots, tables[3], x, offset, bell, cell)
        low, high = spots[0], spots[-1]
        for i in range(x.size):
            slope[i], place[i], vol[i] = slopes[cell[i]], spots[cell[i]], vols[cell[i]]
        for i in range(x.size):
            spot = bell[i]
            place[i] = spot - place[i]
            vol[i] = max(vol[i] + slope[i] * place[i], 0.0)
            slope[i] = slope[i] * spot if (low < spot) & (spot < high) else 0.0
        return
    top, depth, stretch, centre = numbers[0], numbers[1], numbers[2], numbers[3]
    for i in range(x.size):
        place[i] = exp_of_moderate(min(x[i] + offset, 300.0))
    for i in range(x.size):
        bell[i] = exp_of_moderate(-((stretch * place[i] - centre) ** 2))
    for i in range(x.size):
        vol[i] = max(top - depth * bell[i], 0.0)
        slope[i] = 2.0 * depth * bell[i] * (stretch * place[i] - centre) * stretch * place[i]


@summing_kernel
def _spread(tables: Tables, step: int, reading: Array, cell: Indices, sums: Any) -> None:
    """From the slopes in the vols that were read to those in the surface."""
    numbers, spots, values, by_number, by_value = tables[0][step], tables[1], tables[2], sums[0][step], sums[1]
    place, bell, by_vol = reading[2], reading[3], reading[4]
    if not spots.size:
        by_top = by_depth = by_stretch = by_centre = 0.0
        for i in range(place.size):
            by_distance = 2.0 * by_vol[i] * numbers[1] * bell[i] * (numbers[2] * place[i] - numbers[3])
            by_top, by_depth = by_top + by_vol[i], by_depth - by_vol[i] * bell[i]
            by_stretch, by_centre = by_stretch + by_distance * place[i], by_centre - by_distance
        for at, each in enumerate((by_top, by_depth, by_stretch, by_centre)):
            by_number[at] += each
        return
    # Neighbouring paths add to different copies, so that none waits for the one before.
    totals = np.zeros(8 * spots.size)
    for i in range(place.size):
        at = np.uint64(8) * cell[i] + np.uint64(2 * (i & 3))
        totals[at] += by_vol[i]
        totals[at + np.uint64(1)] += by_vol[i] * place[i]
    row, carried = int(numbers[0]), 0.0
    for j in range(by_value.shape[1]):
        level = totals[8 * j] + totals[8 * j + 2] + totals[8 * j + 4] + totals[8 * j + 6]
        lean = totals[8 * j + 1] + totals[8 * j + 3] + totals[8 * j + 5] + totals[8 * j + 7]
        lean = lean / (spots[j + 1] - spots[j]) if j + 1 < by_value.shape[1] else 0.0
        own, carried = carried + level - lean, lean
        by_value[row, j] += own * (row + 1 - numbers[0])
        by_value[min(row + 1, len(by_value) - 1), j] += own * (numbers[0] - row)
        by_number[0] += own * (values[row + 1, j] - values[row, j])


@summing_kernel
def _euler(root: float, z: Array, by_after: Array, centre: Array) -> tuple[float, float]:
    vol, by_vol, total, by_root = centre[0], centre[4], 0.0, 0.0
    for i in range(z.size):
        by_deviation = by_after[i] * (z[i] - vol[i] * root)
        total, by_root, by_vol[i] = total + by_after[i], by_root + by_deviation * vol[i], by_deviation * root
    return total, by_root


@summing_kernel
def _milstein(
    root: float, most: float, z: Array, by_after: Array, readings: Array, moves: Array
) -> tuple[float, float]:
    """`moves` gets each step's slope in its shock."""
    vol, above, below, slope_above, slope_below = (
        readings[0, 0],
        readings[1, 0],
        readings[2, 0],
        readings[1, 1],
        readings[2, 1],
    )
    by_vol, by_above, by_below, total, by_root = readings[0, 4], readings[1, 4], readings[2, 4], 0.0, 0.0
    for i in range(z.size):
        up, down = min(above[i], 4.0 * vol[i]), min(below[i], 4.0 * vol[i])
        b = min(max(0.25 * root * (up - down), -most), most)
        size, per_room = vol[i] * (0.5 - 1.5 * b) + 0.25 * (up + down), 1.0 / (1.0 - 2.0 * b)
        centre = root * size * per_room
        by_a = by_after[i] * (z[i] - centre)
        by_b = by_after[i] * (z[i] * z[i] - centre * centre - per_room) - 1.5 * by_a * root * vol[i]
        by_b = by_b if abs(b) < most else 0.0
        total, by_root = total + by_after[i], by_root + (by_a * size + 0.25 * by_b * (up - down))
        by_above[i], by_below[i] = by_a, by_b
        moves[i], by_vol[i] = root * size + 2.0 * b * z[i], by_a * root * (0.5 - 1.5 * b)
    for i in range(z.size):
        by_up, by_down = 0.25 * root * (by_above[i] + by_below[i]), 0.25 * root * (by_above[i] - by_below[i])
        up, down = by_up if above[i] < 4.0 * vol[i] else 0.0, by_down if below[i] < 4.0 * vol[i] else 0.0
        by_reach = up * slope_above[i] - down * slope_below[i]
        by_root += by_reach * vol[i]
        by_vol[i] += 4.0 * (by_up - up + by_down - down) + by_reach * root
        by_above[i], by_below[i] = up, down
    return total, by_root


@summing_kernel
def _to_the_spot(reading: Array, by_x: Array) -> float:
    vol, slope, by_vol, total = reading[0], reading[1], reading[4], 0.0
    for i in range(vol.size):
        by_vol[i] = by_vol[i] if vol[i] > 0.0 else 0.0
        by_x[i] += by_vol[i] * slope[i]
        total += by_vol[i] * slope[i]
    return total


@kernel
def of_steps(
    tables: Tables,
    most_bend: float,
    dt: Array,
    carry: Array,
    asset: int,
    span: tuple[int, int],
    x: Array,
    shocks: Array,
    by_x: Array,
    sums: Any,
) -> None:
    """Euler's scheme is the one with no bend."""
    paths = x.shape[2]
    readings, cells, row = np.empty((3, 5, paths)), np.empty((3, paths), np.uint64), np.empty(paths)
    for step in range(span[1] - 1, span[0] - 1, -1):
        before, z, by_before, by_after = x[step, asset], shocks[step, asset], by_x[step, asset], by_x[step + 1, asset]
        root, half, vol = math.sqrt(dt[step]), 0.5 * carry[step + 1, asset], readings[0, 0]
        _read(tables, step, before, half, readings[0], cells[0])
        if most_bend:
            for at in (1, 2):
                reach = (3 - 2 * at) * root
                for i in range(paths):
                    row[i] = before[i] + vol[i] * reach
                _read(tables, step, row, half, readings[at], cells[at])
            by_carry, by_root = _milstein(root, most_bend, z, by_after, readings, row)
        else:
            by_carry, by_root = _euler(root, z, by_after, readings[0])
            for i in range(paths):
                row[i] = vol[i] * root
        for at in range(3 if most_bend else 1):
            by_carry += 0.5 * _to_the_spot(readings[at], by_before)
            _spread(tables, step, readings[at], cells[at], sums)
        for i in range(paths):
            by_before[i] += by_after[i]
            by_after[i] *= row[i]
        sums[2][step] += 0.5 * by_root / root
        sums[3][step + 1, asset] += by_carry


@kernel
def of_variances(tables: Tables, dt: Array, asset: int, x: Array, seeds: Array, by_x: Array, sums: Any) -> None:
    paths = x.shape[2]
    readings, cells = np.empty((2, 5, paths)), np.empty((2, paths), np.uint64)
    for step in range(dt.size):
        for end in range(2):
            _read(tables, step, x[step + end, asset], 0.0, readings[end], cells[end])
        for end in range(2):
            seed, other, by_vol = seeds[step, asset], readings[1 - end, 0], readings[end, 4]
            for i in range(paths):
                by_vol[i] = seed[i] * other[i] * dt[step]
            _to_the_spot(readings[end], by_x[step + end, asset])
            _spread(tables, step, readings[end], cells[end], sums)
        sums[2][step] += (readings[0, 4] * readings[0, 0]).sum() / dt[step]
