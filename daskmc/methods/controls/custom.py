"""A control of the user's own."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array, Indices
from daskmc.core.errors import InputError
from daskmc.core.fields import Function, Real, increasing_times, optional
from daskmc.core.grid import SAME_TIME, Grid
from daskmc.core.user_functions import UserFunction
from daskmc.engine.integrands import Integrand, Tile
from daskmc.engine.problem import Problem
from daskmc.methods.controls.base import Control


class CustomControl(Control):
    """Any NumPy function of the paths, with its exact `mean`. Neither is discounted.

    `function` gets the spots as (path, time), or as (path, time, asset) when there are several assets, and returns
    one value per path. `times` must lie on the grid, and are the product's dates by default.
    An error in the mean passes into the price, times the control's weight.
    """

    type: ClassVar[str] = "custom"

    function: Function
    mean: Real
    times: Annotated[tuple[float, ...] | None, PlainValidator(optional(increasing_times))] = None

    def __init__(self, function: Any = None, **values: Any) -> None:
        super().__init__(**values | {"function": function})

    def validate_together(self) -> None:
        if self.times == ():
            raise InputError("must not be empty", "times", self.times)

    def integrands(self, problem: Problem) -> Sequence[Integrand]:
        return [_OfSpots(problem, self.function, self.mean, self._rows(problem))]

    def _rows(self, problem: Problem) -> Indices:
        grid: Grid = problem.grid
        if self.times is None:
            return np.unique(grid.rows(problem.product.dates()))
        rows = np.minimum(grid.rows(np.array(self.times)), grid.steps)
        for time, nearest in zip(self.times, grid.times[rows], strict=True):
            if abs(time - nearest) > 2 * SAME_TIME:
                reason = f"{time:g} is not on the grid; use the product's dates, or set run.steps to include it"
                raise InputError(reason, "times", self.times)
        return rows


class _OfSpots(Integrand):
    mean_is_of_the_limit = False

    def __init__(self, problem: Problem, function: UserFunction, mean: float, rows: Indices) -> None:
        self.simulator, self.dim, self.mean = problem.simulator, problem.dim, mean
        self._function, self._rows = function, rows

    @property
    def work(self) -> float:
        return 2 + len(self._rows) * self.simulator.model.assets

    def read(self, tile: Tile) -> Array:
        spots = np.moveaxis(tile.paths(self.simulator).spot(self._rows), -1, 0)
        return self._function.per_path(len(spots), spots if spots.shape[2] > 1 else spots[:, :, 0])
