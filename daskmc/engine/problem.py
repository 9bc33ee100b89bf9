"""A product on a model and a grid: the integrand whose mean is the price."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from daskmc.contracts.base import Product, Reader
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, PayoffError
from daskmc.core.grid import Grid
from daskmc.core.limits import MAX_NORMALS_PER_PATH
from daskmc.core.paths import Paths
from daskmc.engine.integrands import Integrand, Tile
from daskmc.models.base import Model, Stepper


@dataclass(frozen=True)
class Simulator:
    """A model on a grid."""

    model: Model
    grid: Grid

    @cached_property
    def dim(self) -> int:
        return self.grid.steps * self.model.factors + self.model.extra_normals(float(self.grid.times[-1]))

    @cached_property
    def _stepper(self) -> Stepper:
        return self.model.stepper(self.grid)

    def __call__(self, z: Array) -> Paths:
        paths = self._stepper(z[: self.dim])
        shape = self.grid.steps + 1, self.model.assets, z.shape[1]
        if not isinstance(paths, Paths) or paths.shape != shape:
            given = f"paths of shape {paths.shape}" if isinstance(paths, Paths) else type(paths).__name__
            name = type(self.model).__name__
            raise PayoffError(f"{name} returned {given}; it must return Paths of (time, asset, path), {shape}")
        return paths

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator, (self.model, self.grid)


def grid_for(model: Model, dates: Array, steps: int | None, wanted: int = 1) -> Grid:
    """Today and the dates, filled in to `steps`, or by default as finely as the model or `wanted` asks."""
    grid = Grid.through(dates)
    if steps is None:
        grid = grid.at_least_as_fine_as(max(model.default_steps(float(grid.times[-1])), wanted))
    else:
        grid = grid.with_steps(steps)
    if grid.steps * model.factors + model.extra_normals(float(grid.times[-1])) > MAX_NORMALS_PER_PATH:
        raise InputError(
            f"{grid.steps:,} steps (or fixings) of {model.factors:,} factors pass the limit of "
            f"{MAX_NORMALS_PER_PATH:,} normals per path",
            "run.steps",
            grid.steps,
        )
    model.check(grid)
    return grid


class Problem(Integrand):
    """The discounted payoff as a function of the normals: first the model's rows, then the product's own."""

    def __init__(self, model: Model, product: Product, grid: Grid) -> None:
        self.model, self.product, self.grid = model, product, grid
        self.simulator = Simulator(model, grid)
        self.dim = self.simulator.dim + grid.steps * product.normals_per_step(model)
        self.certain = not grid.steps or model.offers.deterministic or product.is_settled(model)
        self.scale = product.scale(model)

    @classmethod
    def of(cls, model: Model, product: Product, steps: int | None = None) -> "Problem":
        """Check the pair, and lay out its grid."""
        try:
            product.check(model)
        except InputError as error:
            raise (error if "." in error.field else error.inside("product")) from None
        return cls(model, product, grid_for(model, product.dates(), steps, product.default_steps(model)))

    def on_grid(self, grid: Grid) -> "Problem":
        return Problem(self.model, self.product, grid)

    @property
    def has_step_bias(self) -> bool:
        if not self.grid.steps or self.product.is_settled(self.model):
            return False
        return not self.model.offers.exact or self.product.has_step_bias(self.model)

    @property
    def key(self) -> Hashable:
        return self.simulator, self.product.reading_key()

    @property
    def work(self) -> float:
        dates = len(self.product.dates()) if self.grid.steps else 0
        return self.grid.steps * self.model.step_work + 0.4 * dates * self.model.assets + 1

    def read(self, tile: Tile) -> Array:
        return self._reader(tile.paths(self.simulator), tile.z[self.simulator.dim : self.dim])

    def value(self, readings: Array) -> Array:
        return np.asarray(self._valuer(readings), dtype=float)

    @cached_property
    def _reader(self) -> Reader:
        return self.product.reader(self.model, self.grid)

    @cached_property
    def _valuer(self) -> Callable[[Array], Array]:
        return self.product.valuer(self.model)

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.model, self.product, self.grid)


def problem_behind(integrand: Integrand) -> Problem | None:
    """The problem whose normals these are, unless the integrand is a black box."""
    for _, part in integrand.parts:
        problem = getattr(part, "problem", part)
        if isinstance(problem, Problem) and problem.dim == integrand.dim and problem.grid.steps:
            return problem
    return None
