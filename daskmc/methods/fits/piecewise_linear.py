"""The hinge max(b + w·z, 0), and the hyperplane that it finds."""

import math
from typing import ClassVar, Literal

import numpy as np
from scipy.special import ndtr, ndtri

from daskmc.core.arrays import Array, Mask
from daskmc.engine.integrands import Integrand, Tile
from daskmc.methods.fits.base import Fit, NoFit, Training, paths_for
from daskmc.methods.fits.hermite import Basis, hermite_basis
from daskmc.methods.fits.least_squares import least_squares
from daskmc.methods.fits.sample import Block, Sample


class PiecewiseLinear(Fit):
    """max(b + w·z, 0), fitted linearly on the `positive` payoffs, or on `all` by non-linear least squares.

    On top of classical controls, it is a linear fit of what they leave, on the side where the payoff is positive.
    """

    type: ClassVar[str] = "piecewise_linear"

    data: Literal["positive", "all"] = "positive"

    @property
    def under_importance(self) -> Training:
        return "shifted"

    def training_paths(self, dim: int) -> int:
        return paths_for(dim + 1)

    def train(self, sample: Sample) -> Integrand:
        plane = paying_side(sample)
        if self.data == "all":
            plane = _gauss_newton(sample, plane)
        return cut_polynomial(sample, plane, 1) if sample.controlled else Hinge(plane)


def paying_side(sample: Sample) -> Array:
    """(b, w) such that the payoff is about b + w·z where that is positive, and about 0 elsewhere."""
    linear = hermite_basis(sample.dim, 1)
    lowest, highest, paying = np.inf, 0.0, 0
    for block in sample:
        paid = block.payoff[block.payoff > 0]
        lowest, highest, paying = paid.min(initial=lowest), paid.max(initial=highest), paying + len(paid)
    if not paying:
        raise NoFit("no training path has a positive payoff")
    if highest - lowest > 1e-13 * highest:
        return least_squares(linear, sample, lambda block: (block.payoff > 0, block.payoff), "positive payoffs")
    # A digital is flat where it pays: the slope comes from both sides, and the edge from the chance of paying.
    plane = least_squares(linear, sample, lambda block: (np.ones(len(block.payoff), bool), block.payoff))
    plane[0] = np.linalg.norm(plane[1:]) * ndtri(paying / (sample.count + 1))
    return plane


def _gauss_newton(sample: Sample, plane: Array) -> Array:
    linear = hermite_basis(sample.dim, 1)

    def loss(candidate: Array) -> float:
        return sum(np.square(np.maximum(linear.apply(candidate, b.z), 0) - b.payoff).sum() for b in sample)

    def active(block: Block) -> tuple[Mask, Array]:
        return linear.apply(plane, block.z) > 0, block.payoff

    best = loss(plane)
    for _ in range(20):
        candidate = least_squares(linear, sample, active, "paths on the paying side")
        earlier, best = best, loss(candidate)
        if best < earlier:
            plane = candidate
        if best > (1 - 1e-3) * earlier:
            break
    return plane


def cut_polynomial(sample: Sample, plane: Array, degree: int) -> Integrand:
    """The polynomial that best fits the target where the plane is positive, and is 0 elsewhere."""
    linear, basis = hermite_basis(sample.dim, 1), hermite_basis(sample.dim, degree)
    coefficients = least_squares(
        basis,
        sample,
        lambda block: (linear.apply(plane, block.z) > 0, block.target),
        "paths on the paying side",
    )
    return CutPolynomial(plane, basis, coefficients)


def _standardise(plane: Array) -> tuple[float, float]:
    """The slope's length, and the t with b + w·z > 0 where a standard normal is above t."""
    length = float(np.linalg.norm(plane[1:]))
    if not length:
        raise NoFit("the payoff has no slope to fit")
    return length, float(np.clip(-plane[0] / length, -40, 40))


def _density(x: float) -> float:
    return math.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


class Hinge(Integrand):
    def __init__(self, plane: Array) -> None:
        self.dim, self.intercept, self.slope = len(plane) - 1, float(plane[0]), plane[1:]
        length, threshold = _standardise(plane)
        self.mean = length * _density(threshold) + self.intercept * float(ndtr(-threshold))

    def read(self, tile: Tile) -> Array:
        return np.dot(self.slope, tile.z)

    def value(self, readings: Array) -> Array:
        return np.maximum(readings + self.intercept, 0.0)


class CutPolynomial(Integrand):
    def __init__(self, plane: Array, basis: Basis, coefficients: Array) -> None:
        self.dim, self.plane, self.basis, self.coefficients = basis.dim, plane, basis, coefficients
        length, threshold = _standardise(plane)
        series = basis.along(plane[1:] / length, coefficients)
        # E[He_n(Y); Y > t] = φ(t) He_(n−1)(t)
        higher = np.polynomial.hermite_e.hermeval(threshold, series[1:])
        self.mean = float(series[0] * ndtr(-threshold) + _density(threshold) * higher)

    @property
    def work(self) -> float:
        return 0.1 * (self.dim + self.basis.terms)

    def read(self, tile: Tile) -> Array:
        return (self.plane[1:] @ tile.z > -self.plane[0]) * self.basis.apply(self.coefficients, tile.z)
