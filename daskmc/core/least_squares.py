"""Least squares from sums of products, which chunks of paths can add up."""

import numpy as np

from daskmc.core.arrays import Array


def solve_normal_equations(gram: Array, moment: Array, penalties: Array | None = None, cutoff: float = 1e-11) -> Array:
    """The least-squares coefficients. `penalties`, on their squares, join the diagonal.

    Directions with less than `cutoff` of the largest variance are left out, so collinear or constant terms do no harm.
    """
    if penalties is not None:
        gram = gram + np.diag(penalties)
        if penalties.min() > 0:
            # Nothing is left to cut off, and for hundreds of terms this is ten times quicker.
            return np.linalg.solve(gram, moment)
    sizes = np.sqrt(np.maximum(gram.diagonal(), 0.0))
    sizes = np.where(sizes > 0, sizes, np.inf)
    variances, directions = np.linalg.eigh(gram / np.outer(sizes, sizes))
    kept = variances > cutoff * variances[-1]
    directions = directions[:, kept] / sizes[:, None]
    return directions @ (moment @ directions / variances[kept])


def regress(design: Array, target: Array, penalties: Array | None = None, cutoff: float = 1e-12) -> Array:
    """The same from a design of (term, path)."""
    return solve_normal_equations(design @ design.T, design @ target, penalties, cutoff)
