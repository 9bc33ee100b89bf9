"""Kernels for local volatility.

A step adds a z + b z² to log S, less the constant that makes S grow on average just as its forward does. Euler has
a = vol √dt and b = 0. Milstein's second-order scheme also reads the surface one deviation either side of the spot,
which stands in for its derivatives. The surface is read half-way through the step, with the spot carried that far.
The row that a step fills holds its shocks beforehand, which keeps one array less in the cache.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels.elementary import log_of_normal
from daskmc.core.kernels.intrinsics import opaque
from daskmc.core.kernels.jit import inline, kernel
from daskmc.core.kernels.surfaces import Tables, fill_distances, read_vols, smile
from daskmc.models.dividend_paths import after_drop

# The mean of exp(b z²) is finite below a half, and its variance below a quarter.
MOST_BEND = 0.125


@inline
def _euler_move(deviation: float, z: float) -> float:
    return deviation * (z - 0.5 * deviation)


@kernel
def euler_step(before: Array, vol: Array, root: float, carry: float, after: Array) -> None:
    for i in range(before.size):
        after[i] = before[i] + carry + _euler_move(vol[i] * root, after[i])


@kernel
def either_side(x: Array, vol: Array, root: float, sides: Array) -> None:
    """The log spots one deviation above, then those one below."""
    above, below = sides[: x.size], sides[x.size :]
    for i in range(x.size):
        above[i], below[i] = x[i] + vol[i] * root, x[i] - vol[i] * root


@kernel
def milstein_step(before: Array, vol: Array, sides: Array, root: float, carry: float, after: Array) -> None:
    above, below = sides[: before.size], sides[before.size :]
    for i in range(before.size):
        # The bounds bind only where the vol changes several times over within a step's reach.
        up, down = min(above[i], 4.0 * vol[i]), min(below[i], 4.0 * vol[i])
        b = min(max(0.25 * root * (up - down), -MOST_BEND), MOST_BEND)
        a = root * (vol[i] * (0.5 - 1.5 * b) + 0.25 * (up + down))
        log_mean = 0.5 * (a * a / (1.0 - 2.0 * b) - log_of_normal(1.0 - 2.0 * b))
        after[i] = before[i] + carry + after[i] * (a + b * after[i]) - log_mean


@kernel
def step_asset(
    tables: Tables, milstein: bool, roots: Array, carry: Array, asset: int, start: int, stop: int, x: Array
) -> None:
    """Fill one asset's log spots, in the rows after `start` and up to `stop`."""
    paths, numbers, is_smile = x.shape[2], tables[0], not tables[1].size
    vol, sides, side_vols = np.empty(paths), np.empty(2 * paths), np.empty(2 * paths)
    for index in range(start, stop):
        step = opaque(index)
        before, after, growth = x[step, asset], x[step + 1, asset], carry[step, asset]
        if is_smile and not milstein:
            # Written out, since calls would cost much of so cheap a step.
            top, depth, root = numbers[step, 0], numbers[step, 1], roots[step]
            fill_distances(numbers[step], before, 0.5 * growth, vol)
            for i in range(paths):
                after[i] = before[i] + growth + _euler_move(root * smile(top, depth, vol[i]), after[i])
            continue
        read_vols(tables, step, before, 0.5 * growth, vol)
        if milstein:
            either_side(before, vol, roots[step], sides)
            read_vols(tables, step, sides, 0.5 * growth, side_vols)
            milstein_step(before, vol, side_vols, roots[step], growth, after)
        else:
            euler_step(before, vol, roots[step], growth, after)


@kernel
def fill_variances(tables: Tables, dt: Array, asset: int, x: Array, out: Array) -> None:
    """Each step's length times the product of the vols at its ends."""
    end = np.empty(x.shape[2])
    for step in range(dt.size):
        row = out[step, asset]
        read_vols(tables, step, x[step, asset], 0.0, row)
        read_vols(tables, step, x[step + 1, asset], 0.0, end)
        for i in range(row.size):
            row[i] *= end[i] * dt[step]


def between_drops(scheme: Callable[..., None], drops: Array, asset: int, first: int = 0) -> Callable[..., None]:
    """A scheme that takes two rows and the log spots, run from row `first`, less `drops` of (time, asset)."""
    amounts = drops[:, asset]
    spans = list(pairwise([first, *np.union1d(np.flatnonzero(amounts), len(amounts) - 1).tolist()]))

    def fill(x: Array, *shocks: Array) -> None:
        for start, stop in spans:
            scheme(start, stop, x, *shocks)
            if amounts[stop]:
                x[stop, asset] = after_drop(x[stop, asset], amounts[stop])

    return fill
