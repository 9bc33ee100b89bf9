"""Forwards as controls."""

from collections.abc import Hashable, Sequence
from typing import ClassVar

import numpy as np

from daskmc.contracts.products.asian import Asian
from daskmc.core.arrays import Array
from daskmc.engine.integrands import Integrand, Tile
from daskmc.engine.problem import Problem
from daskmc.methods.controls.analytic import AnalyticControl, is_a_sum, stepped_exactly
from daskmc.methods.controls.base import Control
from daskmc.methods.controls.final_spots import OnFinalSpots, final_forwards, holdings


class ForwardControl(Control):
    """The underlying on the product's last date and, for an arithmetic Asian, its average. It suits every model.

    For the worst or best of several assets, each spot is a control.
    """

    type: ClassVar[str] = "forward"

    def integrands(self, problem: Problem) -> Sequence[Integrand]:
        problem = stepped_exactly(problem)
        forwards = final_forwards(problem)
        zeros = np.zeros_like(forwards)
        spots = [OnFinalSpots(problem, amounts, zeros, 1.0, forwards, zeros) for amounts in holdings(problem)]
        product = problem.product
        if isinstance(product, Asian) and product.average == "arithmetic" and is_a_sum(problem):
            return [*spots, _Average(problem, product)]
        return spots


class _Average(AnalyticControl):
    """It shares the Asian's own reading, and so costs next to nothing."""

    def __init__(self, problem: Problem, asian: Asian) -> None:
        weights, past = asian.averaging_weights(problem.grid)
        forwards = np.exp(problem.model.log_forward(problem.grid.times)) @ asian.basket_weights(problem.model.assets)
        super().__init__(problem, weights @ forwards + past)
        self._problem = problem

    @property
    def key(self) -> Hashable:
        return self._problem.key

    @property
    def work(self) -> float:
        return 0.5

    def read(self, tile: Tile) -> Array:
        return self._problem.read(tile)

    def value(self, readings: Array) -> Array:
        return readings[0]
