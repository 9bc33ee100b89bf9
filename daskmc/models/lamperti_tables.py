"""Tables that step a log spot x under a sliced surface, through Lamperti's transform.

The level y = ∫ dx / vol(x) has a vol of 1, so a step that is Gaussian in y has the surface's whole shape, however long
it is. Over a step whose martingale shock is M, with variance I, the level moves by drift × I + (1 + stretch × I) M.
Those two numbers give the spot and its log their true means, for a Gaussian shock; where I is random, there is a pair
for each band of it. A step that spans several slices takes the shape of their mean variance.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.grid import Grid
from daskmc.core.kernels.elementary import exp
from daskmc.core.kernels.jit import inline, kernel
from daskmc.market.surfaces import SlicedSurface
from daskmc.models.local_vol_chains import Blend, Chain

_FEWEST_CELLS, _MOST_CELLS, _CELLS_TO_A_GAP = 192, 512, 3
# In a step's deviations: how far the tables reach beyond the slices' spots, and how far a shock does.
_MARGIN, _REACH = 4.0, 6.0


class StepTables(NamedTuple):
    """Both tables have even cells, with polynomials in the place within a cell. Their end cells reach to infinity."""

    by_spot: Array  # the level (3 terms), the drift (2) and the stretch (2), in cells of `by_level`; once for each band
    by_level: Array  # the log spot (3 terms)
    blocks: Indices  # for each step, its first row in `by_spot` and in `by_level`, and its number of rows
    scales: Array  # for each step, the log spot at row 0, rows for each unit of it, and rows for each unit of level


def step_tables(surface: SlicedSurface, grid: Grid, bands: tuple[float, ...]) -> StepTables:
    """`bands` are the variances in a year that the shocks may have. Steps that are alike share their rows."""
    kinds = np.column_stack([grid.dt, surface.shares(grid.times)])
    _, firsts, kind_of = np.unique(kinds.round(12), axis=0, return_index=True, return_inverse=True)
    built = [_tables(Blend(surface, kinds[at, 1:]), bands, float(kinds[at, 0])) for at in firsts]
    by_spot, by_level, scales = zip(*built, strict=True)
    sizes = np.array([len(each) for each in by_level])
    starts = np.cumsum(sizes) - sizes
    blocks = np.column_stack([len(bands) * starts, starts, sizes])
    return StepTables(np.vstack(by_spot), np.vstack(by_level), blocks[kind_of], np.array(scales)[kind_of])


# A bump of one knot leaves the other slices' tables as they were.
@functools.lru_cache(maxsize=128)
def _tables(blend: Blend, bands: tuple[float, ...], length: float) -> tuple[Array, Array, Array]:
    variances = np.multiply(bands, length)
    knots = [each for each, _ in blend.rows]
    ends = np.array([min(each[0] for each in knots), max(each[-1] for each in knots)])
    gap = min(np.diff(each).min(initial=np.inf) for each in knots)
    # With several bands, the most cells would crowd the cache.
    most = _MOST_CELLS if len(variances) == 1 else _FEWEST_CELLS
    cells = int(np.clip(_CELLS_TO_A_GAP * np.ptp(ends) / gap, _FEWEST_CELLS, most))
    margins = _MARGIN * blend.vols(ends) * math.sqrt(np.median(variances)) + 0.05 * np.ptp(ends) + 1e-3
    fine = np.linspace(ends[0] - margins[0], ends[1] + margins[1], 8 * cells + 1)
    levels = blend.levels(fine)
    by_level = spline(np.interp(np.linspace(0, levels[-1], cells + 2), levels, fine))
    per_level, mesh = (cells + 1) / levels[-1], by_level[:, 0]
    # With the spline's own vols, so that the shortest steps agree with it.
    squares = blend.squares(mesh) * (per_level * by_level[:, 1] / blend.vols(mesh)) ** 2
    chain, pieces = Chain(mesh), np.repeat(squares * blend.shares[:, None] / 2, 2, axis=0)
    width = (mesh[-1] - mesh[1]) / cells
    by_spot = [_by_spot(by_level, chain.mean_variances(each * pieces), each, per_level, width) for each in variances]
    return np.vstack(by_spot), by_level, np.array([mesh[1] - width, 1 / width, per_level])


def spline(controls: Array) -> Array:
    """The quadratic B-spline, which rises wherever they do, and is straight beyond them."""
    padded = np.concatenate([[2 * controls[0] - controls[1]], controls, [2 * controls[-1] - controls[-2]]])
    rises = np.diff(padded)
    return np.column_stack([padded[:-2] + 0.5 * rises[:-1], rises[:-1], 0.5 * np.diff(rises), 0 * controls])


@inline
def _log_spot(by_level: Array, level: float) -> tuple[float, float]:
    """With its slope."""
    row = int(min(max(level, 0.0), len(by_level) - 1.0))
    within = level - row
    bend = within * by_level[row, 2]
    return by_level[row, 0] + within * (by_level[row, 1] + bend), by_level[row, 1] + 2 * bend


@inline
def _matched(
    by_level: Array, row: int, spread: float, variance: float, z: Array, weights: Array
) -> tuple[float, float]:
    """The mean move and the deviation, in cells, that keep the spot's mean and lower its log's by half the variance."""
    move, deviation = 0.0, math.sqrt(spread)
    for _ in range(20):
        mean = growth = mean_slope = growth_slope = mean_widening = growth_widening = 0.0
        for i in range(len(z)):
            log_spot, slope = _log_spot(by_level, row + move + deviation * z[i])
            change, slope = log_spot - by_level[row, 0], slope * weights[i]
            ratio = exp(change)
            mean, growth = mean + weights[i] * change, growth + weights[i] * ratio
            mean_slope, growth_slope = mean_slope + slope, growth_slope + slope * ratio
            mean_widening, growth_widening = mean_widening + slope * z[i], growth_widening + slope * ratio * z[i]
        # Newton's method, on the log of the spot's mean and on that less the mean of its log.
        drift, growth_slope, growth_widening = math.log(growth), growth_slope / growth, growth_widening / growth
        share = mean_slope / growth_slope
        lack, pace = 0.5 * variance + mean - share * drift, share * growth_widening - mean_widening
        widen = lack / pace if variance > 1e-10 and pace > 0 else 0.0
        widen = min(max(widen, -0.3 * deviation), 0.3 * deviation)
        shift = min(max(-(drift + growth_widening * widen) / growth_slope, -deviation), deviation)
        move, deviation = move + shift, deviation + widen
        if abs(shift) + abs(widen) < 1e-4 * deviation:
            break
    return move, deviation


@kernel
def _by_spot(by_level: Array, means: Array, variance: float, per_level: float, width: float) -> Array:
    """`means` has the mean variance of the log spot's step from each row of `by_level`."""
    size, spread = len(by_level), variance * per_level**2
    count = 2 * int(min(max(0.5 * _REACH * math.sqrt(spread), 8), 24)) + 1
    z = np.linspace(-_REACH, _REACH, count)
    weights = np.exp(-0.5 * z * z) / np.exp(-0.5 * z * z).sum()
    z /= math.sqrt((weights * z * z).sum())
    drifts, stretches = np.empty(size), np.zeros(size)
    for row in range(1, size):
        if row in (1, size - 1):
            drifts[row] = -0.5 * by_level[row, 1] * per_level**2
        else:
            move, deviation = _matched(by_level, row, spread, means[row], z, weights)
            drifts[row], stretches[row] = move / variance, (deviation / math.sqrt(spread) - 1) * per_level / variance
    drifts[0] = drifts[1]

    origin, levels, row = by_level[1, 0] - width, np.empty(2 * size + 1), 0
    for at in range(len(levels)):
        x = origin + 0.5 * width * at
        while row < size - 1 and by_level[row + 1, 0] <= x:
            row += 1
        rise, slope = x - by_level[row, 0], by_level[row, 1]
        levels[at] = row + 2 * rise / (slope + math.sqrt(max(slope * slope + 4 * by_level[row, 2] * rise, 0.0)))
    table, start, middle, end = np.zeros((size, 8)), levels[:-1:2], levels[1::2], levels[2::2]
    table[:, 0], table[:, 1], table[:, 2] = start, 4 * middle - 3 * start - end, 2 * (start + end) - 4 * middle
    for column, values in ((3, drifts), (5, stretches)):
        # Straight lines cut corners. Both times, their ends are moved so that each cell keeps its mean.
        values[2:-1] -= (values[1:-2] - 2 * values[2:-1] + values[3:]) / 12
        sampled = np.interp(levels, np.arange(size), values)
        at_edges, bulges = sampled[::2].copy(), sampled[1::2] - 0.5 * (sampled[:-1:2] + sampled[2::2])
        at_edges[2:-2] += (bulges[1:-2] + bulges[2:-1]) / 3
        table[:, column], table[:, column + 1] = at_edges[:-1], at_edges[1:] - at_edges[:-1]
    for end_row in (0, size - 1):
        table[end_row, 2::2] = 0.0
    return table
