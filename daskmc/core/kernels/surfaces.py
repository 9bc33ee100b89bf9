"""Reads a local volatility surface at a tile of log spots."""

import math

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.elementary import exp_of_moderate
from daskmc.core.kernels.jit import inline, kernel

# Numbers for each step; then for a grid, its spots, its vols, and the first cell in each of some even buckets.
Tables = tuple[Array, Array, Array, Indices]


def smile_tables(top: Array, depth: Array, stretch: Array, centre: float) -> Tables:
    """For top − depth exp(−(stretch S − centre)²)."""
    by_step = np.column_stack([top, depth, stretch, np.full_like(top, centre)])
    return by_step, np.empty(0), np.empty((0, 0)), np.empty(0, np.uint64)


def grid_tables(rows: Array, spots: Array, values: Array) -> Tables:
    """`rows` says where each step lies among the rows of `values`."""
    if len(spots) == 1:
        spots, values = np.append(spots, 2 * spots + 1), np.tile(values, 2)
    buckets = min(math.ceil(2 * (spots[-1] - spots[0]) / max(np.diff(spots).min(), 1e-9 * spots[-1])), 4096)
    edges = np.linspace(spots[0], spots[-1], buckets + 1)
    cells = np.clip(np.searchsorted(spots, edges) - 1, 0, len(spots) - 2)
    most_in_a_bucket = np.full_like(rows, np.diff(cells).max())
    return np.column_stack([rows, most_in_a_bucket]), spots, np.vstack([values, values[-1]]), cells.astype(np.uint64)


@inline
def fill_distances(numbers: Array, x: Array, offset: float, out: Array) -> None:
    """How far each spot is from the bottom of the smile. Two short loops overlap better than one long one."""
    stretch, centre = numbers[2], numbers[3]
    for i in range(x.size):
        out[i] = stretch * exp_of_moderate(x[i] + offset) - centre


@inline
def smile(top: float, depth: float, distance: float) -> float:
    return max(top - depth * exp_of_moderate(-distance * distance), 0.0)


@inline
def _read_smile(numbers: Array, x: Array, offset: float, out: Array) -> None:
    top, depth = numbers[0], numbers[1]
    fill_distances(numbers, x, offset, out)
    for i in range(x.size):
        out[i] = smile(top, depth, out[i])


@inline
def grid_row(numbers: Array, spots: Array, values: Array) -> tuple[Array, Array]:
    """A step's vols at the spots, and their slopes from each to the next."""
    row = int(numbers[0])
    early, late, weight = values[row], values[row + 1], numbers[0] - row
    vols, slopes = np.empty(spots.size), np.empty(spots.size)
    for j in range(spots.size):
        vols[j] = early[j] + weight * (late[j] - early[j])
    for j in range(spots.size - 1):
        slopes[j] = (vols[j + 1] - vols[j]) / (spots[j + 1] - spots[j])
    return vols, slopes


@inline
def find_cells(
    numbers: Array, spots: Array, cells: Indices, x: Array, offset: float, out: Array, cell: Indices
) -> None:
    """Put each spot, held within the grid's, in `out`, and the last of the grid's below it in `cell`."""
    low, high, ends = spots[0], spots[-1], spots[1:]
    per_spot = (cells.size - 1) / (high - low)
    for i in range(x.size):
        spot = exp_of_moderate(x[i] + offset)
        out[i] = min(spot, high) if spot > low else low
    for i in range(x.size):
        cell[i] = cells[np.uint64(np.int64((out[i] - low) * per_spot))]
    # As many passes as a bucket can hold spots, in place of a search whose branches would be mispredicted.
    for _ in range(int(numbers[1])):
        for i in range(x.size):
            cell[i] += np.uint64(out[i] > ends[cell[i]])


@inline
def _read_grid(
    numbers: Array, spots: Array, values: Array, cells: Indices, x: Array, offset: float, out: Array
) -> None:
    (vols, slopes), cell = grid_row(numbers, spots, values), np.empty(x.size, np.uint64)
    find_cells(numbers, spots, cells, x, offset, out, cell)
    for i in range(x.size):
        out[i] = max(vols[cell[i]] + slopes[cell[i]] * (out[i] - spots[cell[i]]), 0.0)


@kernel
def read_vols(tables: Tables, step: int, x: Array, offset: float, out: Array) -> None:
    by_step, spots, values, cells = tables
    if spots.size:
        _read_grid(by_step[step], spots, values, cells, x, offset, out)
    else:
        _read_smile(by_step[step], x, offset, out)


def vols(tables: Tables, step: int, log_spots: Array) -> Array:
    out = np.empty(log_spots.size)
    read_vols(tables, step, log_spots, 0.0, out)
    return out


@kernel
def first_outside(values: Array, low: float) -> int:
    """The first place of a value that is not finite or is below `low`, or else −1."""
    bad = 0
    for i in range(values.size):
        bad += not ((values[i] >= low) & (abs(values[i]) < math.inf))
    for i in range(values.size if bad else 0):
        if not (values[i] >= low and abs(values[i]) < math.inf):
            return i
    return -1
