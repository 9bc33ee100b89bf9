"""Least squares over a sample's blocks, with no design matrix of the whole sample."""

from collections.abc import Callable

import numpy as np

from daskmc.core.arrays import Array, Mask
from daskmc.core.least_squares import solve_normal_equations
from daskmc.methods.fits.base import NoFit
from daskmc.methods.fits.hermite import Basis
from daskmc.methods.fits.sample import Block, Sample

# The paths of a block to fit on, and the values to fit there.
Selection = Callable[[Block], tuple[Mask, Array]]

_MOST_TERMS_FOR_GRAM = 128
_MOST_ITERATIONS = 60


def everywhere(block: Block) -> tuple[Mask, Array]:
    return np.ones(len(block.target), bool), block.target


def least_squares(basis: Basis, sample: Sample, select: Selection, what: str = "training paths") -> Array:
    """The coefficients. `what` names the selected paths, should they be too few."""
    count, squares, moment = 0, 0.0, np.zeros(basis.terms)
    lowest, highest = np.inf, -np.inf
    for block in sample:
        chosen, values = select(block)
        if not np.isfinite(values).all() or abs(values).max() > 1e30:
            raise NoFit("the payoff is too large to fit")
        lowest, highest = min(lowest, values.min()), max(highest, values.max())
        count += int(np.count_nonzero(chosen))
        values = chosen * values
        squares += float(values @ values)
        moment += basis.adjoint(values, block.z)
    if count <= basis.terms:
        raise NoFit(f"{count:,} {what} cannot fit {basis.terms:,} coefficients")
    if highest - lowest <= 1e-13 * abs(highest):
        raise NoFit("the payoff is constant on the training paths")
    if basis.terms > _MOST_TERMS_FOR_GRAM:
        return _conjugate_gradients(basis, sample, select, moment, squares)
    gram, moment = np.zeros((basis.terms, basis.terms)), np.zeros(basis.terms)
    for block in sample:
        chosen, values = select(block)
        design = basis.design(block.z[:, chosen])
        gram += design @ design.T
        moment += design @ values[chosen]
    return solve_normal_equations(gram, moment, cutoff=1e-13)


def _conjugate_gradients(basis: Basis, sample: Sample, select: Selection, moment: Array, squares: float) -> Array:
    """The basis is nearly orthonormal on the sample, so ten passes or so do, where a Gram matrix costs hundreds."""
    size = np.sqrt(squares)
    coefficients, gradient = np.zeros(basis.terms), moment / size
    direction, norm, left = gradient, gradient @ gradient, 1.0
    for _ in range(_MOST_ITERATIONS):
        image = np.zeros(basis.terms)
        for block in sample:
            image += basis.adjoint(select(block)[0] * basis.apply(direction, block.z), block.z)
        curvature = direction @ image
        if curvature <= 0:
            break
        step = norm / curvature
        coefficients = coefficients + step * direction
        left -= step * norm
        if step * norm < 2e-3 * max(left, 1e-6):
            break
        gradient = gradient - step * image
        norm, last_norm = gradient @ gradient, norm
        direction = gradient + norm / last_norm * direction
    return size * coefficients
