"""The geometric Asian or basket as a control (Kemna and Vorst, 1990)."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np

from daskmc.closed_forms.dynamics import GeometricMean, law_of_ratio
from daskmc.closed_forms.fourier import converged
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.grid import Grid
from daskmc.core.kernels.elementary import exp_array
from daskmc.engine.integrands import Integrand, Tile
from daskmc.engine.problem import Problem
from daskmc.methods.controls.analytic import TOLERANCE, AnalyticControl, require_formulas, stepped_exactly
from daskmc.methods.controls.base import Control
from daskmc.methods.controls.legs import geometric_legs

_MOST_BOUNDARIES = 4


class Geometric(Control):
    """The same option with each sum of spots replaced by a geometric mean, scaled to about the same mean.

    Under Black-Scholes and Merton its mean is exact for the grid's own fixings. Under Heston and Bates it is that
    of the continuous-time model, by Fourier inversion. Several assets need Black-Scholes.
    """

    type: ClassVar[str] = "geometric"

    def integrands(self, problem: Problem) -> Sequence[Integrand]:
        require_formulas(self.type, problem)
        if problem.model.assets > 1 and not problem.model.stand_in().offers.lognormal:
            raise InputError("geometric has a known mean for several assets only if they are lognormal; use vanilla")
        if not (options := _options(stepped_exactly(problem).model, problem.product, problem.grid)):
            what = getattr(problem.product, "underlying", None) or problem.product.kind
            raise InputError(f"geometric stands in for an average or a basket, not {what}; use vanilla or forward")
        return options


# A run asks when it is checked and again in each round, and a Fourier mean takes a pass over the fixings.
@functools.lru_cache(maxsize=16)
def _options(model: Any, product: Any, grid: Grid) -> tuple[Integrand, ...]:
    problem = Problem(model, product, grid)
    analysis, options = problem.analysis, []
    boundaries = analysis.boundaries or [analysis.boundary(each.amount, False, True) for each in problem.sheet.flows]
    for boundary in boundaries if len(boundaries) <= _MOST_BOUNDARIES and not problem.sheet.watches else ():
        if boundary.gap is not None and (legs := geometric_legs(problem, boundary.gap)):
            for side in (1.0, -1.0)[: 1 + boundary.two_sided]:
                top, bottom = legs
                if not (top.weights.any() and top.scale):
                    top, bottom, side = bottom, top, -side
                # Against nothing, the option is always or never exercised, and the leg itself serves.
                options.append(_OnGeometricMeans(problem, top, bottom, side if bottom.scale else 1.0, boundary.jumps))
    return tuple(options)


class _OnGeometricMeans(AnalyticControl):
    """(side × (top − bottom))⁺ or, for a digital, whether that is positive."""

    def __init__(self, problem: Problem, top: GeometricMean, bottom: GeometricMean, side: float, jumps: bool) -> None:
        self._is_digital = jumps and bottom.scale > 0
        super().__init__(problem, *_mean(problem, top, bottom, side, self._is_digital))
        weights = np.array([top.weights, bottom.weights] if bottom.weights.any() else [top.weights])
        rows = np.flatnonzero(weights.any(axis=(0, 2)))
        # Picking rows copies them, which costs more than multiplying a few by 0.
        self._rows = slice(None) if 4 * len(rows) > problem.grid.steps else rows
        self._weights = weights[:, self._rows].reshape(len(weights), -1)
        self._offsets = (self._weights @ problem.model.log_forward(problem.grid.times)[self._rows].ravel())[:, None]
        self._top, self._bottom, self._side = top.scale, bottom.scale, side
        self._identity = weights.tobytes()

    @property
    def key(self) -> Hashable:
        return self.simulator, "geometric means", self._identity

    @property
    def work(self) -> float:
        return 1 + 0.05 * self._weights.size

    def read(self, tile: Tile) -> Array:
        logs = tile.paths(self.simulator).log_spot(self._rows)
        return exp_array(self._weights @ logs.reshape(-1, logs.shape[2]) - self._offsets)

    def value(self, readings: Array) -> Array:
        bottom = self._bottom * (readings[1] if len(readings) > 1 else 1.0)
        gain = (self._side * self._top) * readings[0] - self._side * bottom
        return (gain > 0).astype(float) if self._is_digital else np.maximum(gain, 0.0, out=gain)


def _mean(problem: Problem, top: GeometricMean, bottom: GeometricMean, side: float, digital: bool) -> tuple[Any, float]:
    """The control's mean and its quadrature error."""
    model, grid = problem.model, problem.grid
    one = GeometricMean.constant(model, grid)
    if not bottom.scale:
        return law_of_ratio(model, grid, top, one)[1].forward, 0.0
    if digital:
        ratio = GeometricMean(top.weights - bottom.weights, top.scale / bottom.scale)
        result = law_of_ratio(model, grid, ratio, one, TOLERANCE)[1].chance(side, 1.0)
        return converged(result, 1.0), result[1]
    unit, law = law_of_ratio(model, grid, top, bottom, TOLERANCE)
    result = law.option(side, 1.0)
    return unit * converged(result, max(law.forward, 1.0)), unit * result[1]
