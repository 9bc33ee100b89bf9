"""A product on a model and a grid: the integrand whose mean is the price."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from daskmc.contracts.base import Product, Valuer
from daskmc.contracts.boundaries import Analysis
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, PayoffError
from daskmc.core.grid import INSTANT, Grid
from daskmc.core.limits import MAX_NORMALS_PER_PATH
from daskmc.core.paths import Paths
from daskmc.engine.integrands import Integrand, Tile, tile_width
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
        return self.model.market_stepper(self.grid)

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


def model_for(model: Model, product: Product) -> Model:
    """With only the cash dividends up to the product's expiry."""
    return model.until(getattr(product, "expiry", product.last_time)) if model.cash_dividends else model


def bare_grid(model: Model, dates: Array, watched: bool) -> Grid:
    """Today, the dates, and the model's drops and abrupt changes. Where the path is `watched`, a drop is an instant."""
    horizon = float(np.max(dates, initial=0.0))
    drops, changes = model.ex_dates(horizon), model.abrupt_times(horizon) if horizon else []
    return Grid.through(np.concatenate([dates, drops, changes, np.maximum(drops - INSTANT, 0.0) if watched else []]))


def grid_for(model: Model, dates: Array, steps: int | None, wanted: int = 1, watched: bool = False) -> Grid:
    """The bare grid, filled in to `steps`, or by default as finely as the model or `wanted` asks."""
    grid = bare_grid(model, dates, watched)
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
        model = model_for(model, product)
        self.model, self.product, self.grid = model, product, grid
        self.simulator = Simulator(model, grid)
        self.sheet = product.sheet(model, grid)
        self.dim = self.simulator.dim + grid.steps * len(self.sheet.channels)
        self.certain = not grid.steps or model.offers.deterministic or self.sheet.is_settled
        self.scale = product.scale(model)

    @classmethod
    def of(cls, model: Model, product: Product, steps: int | None = None) -> "Problem":
        """Check the pair, and lay out its grid."""
        try:
            product.check(model)
        except InputError as error:
            raise (error if "." in error.field else error.inside("product")) from None
        model = model_for(model, product)
        grid = grid_for(model, product.dates(), steps, product.default_steps(model), product.is_watched_throughout)
        return cls(model, product, grid)

    @property
    def bare_grid(self) -> Grid:
        """The times that any grid for it must have."""
        return bare_grid(self.model, self.product.dates(), self.product.is_watched_throughout)

    def on_grid(self, grid: Grid) -> "Problem":
        return type(self)(self.model, self.product, grid)

    @property
    def has_step_bias(self) -> bool:
        if not self.grid.steps or self.sheet.is_settled:
            return False
        return not self.model.offers.exact or self.product.has_step_bias(self.model)

    @property
    def key(self) -> Hashable:
        return self.simulator, self.valuer.key

    @property
    def work(self) -> float:
        each_step = self.model.step_work + self.model.step_overhead / tile_width(self.dim)
        return self.grid.steps * each_step + self.valuer.work() + 1

    def read(self, tile: Tile) -> Array:
        return self.valuer.read(tile.paths(self.simulator), tile.z[self.simulator.dim : self.dim])

    def value(self, readings: Array) -> Array:
        return self.valuer.value(readings)

    @property
    def continuous(self) -> bool:
        return self.sheet.is_continuous

    @property
    def weak_order(self) -> float:
        """The power of the step's length in proportion to which the bias is expected to fall."""
        return self.product.weak_order(math.inf if self.model.offers.exact else self.model.weak_order)

    @cached_property
    def valuer(self) -> Valuer:
        return self.product.valuer_on(self.model, self.grid)

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.sheet)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.product, self.grid)


def problem_behind(integrand: Integrand) -> Problem | None:
    """The problem whose normals these are, unless the integrand is a black box."""
    for _, part in integrand.parts:
        problem = getattr(part, "problem", part)
        if isinstance(problem, Problem) and problem.dim == integrand.dim and problem.grid.steps:
            return problem
    return None
