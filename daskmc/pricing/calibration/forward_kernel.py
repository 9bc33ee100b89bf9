"""The loop of `forward_equation`. A step is a blend of one implicit Euler step and of two."""

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.intrinsics import opaque
from daskmc.core.kernels.jit import inline, kernel


@inline
def _factorise(stencil: Array, reach: Array, factors: Array) -> None:
    """Thomas's factors of the implicit step, whose unknown is the second derivative."""
    for j in range(1, len(reach) - 1):
        left, right, lower, middle, upper = stencil[j]
        below = lower - left * reach[j - 1]
        pivot = 1.0 / (middle + (left + right) * reach[j] - below * factors[j - 1, 2])
        factors[j, 0], factors[j, 1], factors[j, 2] = pivot, below * pivot, (upper - right * reach[j + 1]) * pivot


@inline
def _implicit_step(stencil: Array, centre: int, reach: Array, factors: Array, u: Array, density: Array) -> None:
    for j in range(1, len(u) - 1):
        bend = stencil[j, 0] * (u[j - 1] - u[j]) + stencil[j, 1] * (u[j + 1] - u[j]) + (j == centre)
        density[j] = factors[j, 0] * bend - factors[j, 1] * density[j - 1]
    for j in range(len(u) - 2, 0, -1):
        density[j] -= factors[j, 2] * density[j + 1]
        u[j] += reach[j] * density[j]


@inline
def _implicit_steps(stencil: Array, reach: Array, factors: Array, u: Array, work: Array, width: int) -> None:
    """The same without the kink, on the first `width` columns."""
    for index in range(1, len(u) - 1):
        j = opaque(index)
        left, right, carried = stencil[j, 0] * factors[j, 0], stencil[j, 1] * factors[j, 0], factors[j, 1]
        below, here, above, last, out = u[j - 1], u[j], u[j + 1], work[j - 1], work[j]
        for i in range(width):
            out[i] = left * (below[i] - here[i]) + right * (above[i] - here[i]) - carried * last[i]
    for index in range(len(u) - 2, 0, -1):
        j = opaque(index)
        here, last, out, carried, size = u[j], work[j + 1], work[j], factors[j, 2], reach[j]
        for i in range(width):
            out[i] -= carried * last[i]
            here[i] += size * out[i]


@kernel
def sweep(
    space: tuple[Array, int],
    steps: tuple[Array, Indices, Array, Indices],
    readings: tuple[Indices, Indices, Array],
    vols: Array,
    weight_of_two: float,
    columns: int,
) -> tuple[Array, Array]:
    (stencil, centre), (scales, cells, shares, widths), (due, first, weights) = space, steps, readings
    nodes = len(stencil)
    u, once, density, reach, vol = np.zeros((5, nodes))
    du, d_once, work = np.zeros((nodes, columns)), np.zeros((nodes, columns)), np.zeros((nodes, columns))
    values, slopes, factors = np.zeros(len(due)), np.zeros((len(due), columns)), np.zeros((nodes, 3))
    # What a kink on a node lacks, to be right to fourth order.
    u[centre] = (1 / stencil[centre, 0] + 1 / stencil[centre, 1]) / 24
    for step in range(len(scales)):
        cell, share, width = cells[step], shares[step], min(widths[step], columns)
        for j in range(nodes):
            vol[j] = vols[cell[j]] + share[j] * (vols[cell[j] + 1] - vols[cell[j]])
            reach[j] = scales[step, j] * vol[j] ** 2
        _factorise(stencil, reach, factors)
        for stage in range(2):
            _implicit_step(stencil, centre, reach, factors, u, density)
            if width:
                for j in range(1, nodes - 1):
                    push = 2 * scales[step, j] * vol[j] * density[j]
                    du[j, cell[j]] += push * (1 - share[j])
                    du[j, cell[j] + 1] += push * share[j]
                _implicit_steps(stencil, reach, factors, du, work, width)
            blend = weight_of_two if stage else 1.0
            for j in range(nodes):
                u[j] = once[j] = once[j] + blend * (u[j] - once[j])
                here, kept = du[j], d_once[j]
                for i in range(width):
                    here[i] = kept[i] = kept[i] + blend * (here[i] - kept[i])
        for quote in np.flatnonzero(due == step):
            for at in range(4):
                values[quote] += weights[quote, at] * u[first[quote] + at]
                for i in range(width):
                    slopes[quote, i] += weights[quote, at] * du[first[quote] + at, i]
    return values, slopes
