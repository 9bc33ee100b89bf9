"""Least squares from sums of products, which chunks of paths can add up."""

import numpy as np

from daskmc.core.arrays import Array


def regression_weights(covariance: Array, with_target: Array) -> Array:
    """Least-squares weights of the smallest norm, so that collinear and constant controls do no harm."""
    sizes = np.sqrt(covariance.diagonal())
    sizes = np.where(sizes > 0, sizes, np.inf)
    correlation = covariance / np.outer(sizes, sizes)
    return np.linalg.lstsq(correlation, with_target / sizes, rcond=1e-11)[0] / sizes
