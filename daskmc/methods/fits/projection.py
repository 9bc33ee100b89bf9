"""The payoff itself on a few learned directions, as the control."""

from typing import ClassVar

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.engine.integrands import Integrand, Tile
from daskmc.methods.fits import quadrature
from daskmc.methods.fits.base import NoFit, Training
from daskmc.methods.fits.neural import Dimensions, Reducing
from daskmc.methods.fits.sample import Sample, Tabulated


class Projection(Reducing):
    """The payoff of the path whose normals are projected on a few `dimensions`, which a network learns.

    Its mean is a quadrature over those, whose error joins the interval. It doubles the cost of a path.
    Given `directions`, it trains no network, so one set serves for other spots, strikes and maturities.
    """

    type: ClassVar[str] = "projection"

    # Unlike a network, the payoff cannot make up for the variance that a projection drops.
    dimensions: Dimensions = 5

    @property
    def under_importance(self) -> Training:
        return "shifted"

    def check(self, integrand: Integrand) -> None:
        super().check(integrand)
        if isinstance(integrand, Tabulated):
            raise InputError("projection needs the payoff at other normals than those given; use projection_net")

    def training_paths(self, dim: int) -> int:
        return 2048 if self.directions else super().training_paths(dim)

    def train(self, sample: Sample) -> Integrand:
        if not sample.count:
            raise NoFit("there are no training paths")
        control = Projected(sample.target, self._directions(sample))
        left = quadrature.deviation_left(control, sample)
        control.mean, control.mean_error = quadrature.gaussian_mean(control.at, len(control.directions), sample, left)
        return control

    def _directions(self, sample: Sample) -> Array:
        if self.directions:
            return self.directions.matrix
        return np.eye(sample.dim) if sample.dim <= self.dimensions else self.network(sample).projection


class Projected(Integrand):
    mean_is_sampled = True

    def __init__(self, function: Integrand, directions: Array) -> None:
        self.function, self.directions, self.dim = function, directions, directions.shape[1]

    @property
    def work(self) -> float:
        return self.function.work + 0.2 * self.dim

    def at(self, coordinates: Array) -> Array:
        return self.function(self.directions.T @ coordinates)

    def read(self, tile: Tile) -> Array:
        return self.at(self.directions @ tile.z)
