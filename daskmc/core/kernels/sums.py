"""Sums of rows."""

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.jit import kernel


@kernel
def grouped_sums(rows: Array, weights: Array, edges: Indices) -> Array:
    """The weighted sum of the rows between each two edges."""
    out = np.zeros((edges.size - 1, rows.shape[1]))
    for group in range(edges.size - 1):
        total = out[group]
        for index in range(edges[group], edges[group + 1]):
            row, weight = rows[index], weights[index]
            for i in range(total.size):
                total[i] += weight * row[i]
    return out
