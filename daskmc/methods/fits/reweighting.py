"""Fits under importance sampling, where what varies is the payoff times its likelihood ratio."""

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels.elementary import exp_array
from daskmc.engine.integrands import Integrand, Tile
from daskmc.engine.problem import problem_behind


class Shifted(Integrand):
    """A function at normals moved by `shift`, times their likelihood ratio. Its mean is the function's.

    Shifting back undoes it, so a fit to a shifted payoff gives a control for the payoff itself.
    """

    def __init__(self, function: Integrand, shift: Array) -> None:
        self.function, self.shift, self.dim = function, shift, function.dim
        self.mean, self.mean_error = function.mean, function.mean_error
        self.problem = problem_behind(function)  # for the layout of its normals

    @property
    def work(self) -> float:
        return self.function.work + 0.3 * self.dim

    def read(self, tile: Tile) -> Array:
        ratios = exp_array(-(self.shift @ tile.z) - self.shift @ self.shift / 2)
        return ratios * self.function(tile.z + self.shift[:, None])


class One(Integrand):
    """As a control it is the likelihood ratio, which takes out a constant that a fit leaves."""

    mean = 1.0

    def __init__(self, dim: int) -> None:
        self.dim = dim

    @property
    def work(self) -> float:
        return 0.1

    def read(self, tile: Tile) -> Array:
        return np.ones(tile.z.shape[1])
