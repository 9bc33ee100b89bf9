"""A product on a portfolio's grid: what it pays on a path, when, and what is known of it on the way."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from daskmc.contracts.base import Reader, schedule_dates
from daskmc.core.arrays import Array, Indices, Mask
from daskmc.core.grid import SAME_TIME, Grid
from daskmc.core.paths import ALL, Paths
from daskmc.engine.problem import Problem
from daskmc.models.base import Model


class Holding:
    """A product whose dates all lie on `grid`. With early exercise, its policy is already frozen."""

    def __init__(self, model: Model, product: Any, grid: Grid) -> None:
        self.model, self.product, self.grid = model, product, grid
        # What it pays is known by the first of these rows, and paid by the second.
        self.known_row, self.last_row = grid.rows(np.array([product.dates().max(initial=0.0), product.maturity]))
        self.problem = Problem(model, product, Grid(grid.times[: self.known_row + 1]))
        self._readers: dict[int, Reader] = {}

    def reader_up_to(self, row: int) -> Reader:
        """Before the last date, that of a barrier or a lookback which ends at this row."""
        if row not in self._readers:
            product, time = self.product, float(self.grid.times[row])
            if row < self.known_row:
                dates = schedule_dates(product.fixings, product.maturity)
                past = np.minimum(dates[dates <= time + SAME_TIME], time).tolist() or [0.0]
                throughout = product.fixings == "continuous"
                product = product.replace(maturity=time, fixings="continuous" if throughout else past)
            self._readers[row] = product.reader(self.model, Grid(self.grid.times[: row + 1]))
        return self._readers[row]

    def __reduce__(self) -> tuple[Any, ...]:
        return Holding, (self.model, self.product, self.grid)


@dataclass(frozen=True)
class Life:
    """A holding along a tile of paths. `normals` are the products' own: one for each step, and then one more."""

    holding: Holding
    paths: Paths
    normals: Array

    @cached_property
    def cash(self) -> Array:
        """The present value of what it pays."""
        statistics = self._final_statistics
        if self.holding.product.type == "barrier":
            statistics = np.array([self._survives(statistics[0]), statistics[1]], dtype=float)
        return self.holding.problem.value(statistics)

    @cached_property
    def end_rows(self) -> Indices:
        """Where it pays, and ends."""
        holding, product = self.holding, self.holding.product
        if hasattr(product, "exercise_rows"):
            return product.exercise_rows(self._whole, holding.model, holding.problem.grid)
        if product.type == "autocall":
            return holding.grid.rows(product.dates())[self._final_statistics[0].astype(np.intp)]
        return np.full(self.normals.shape[1], holding.last_row)

    @cached_property
    def levels(self) -> Array:
        """The underlying, as (row, path)."""
        return self.holding.product.level(self._whole, ALL)

    def is_open(self, row: int) -> Mask:
        """Where what it will pay is still in doubt."""
        return (row < self.holding.known_row) & (row < self.end_rows)

    def is_touched(self, row: int) -> Mask:
        """Where a barrier has been touched."""
        if self.holding.product.type != "barrier":
            return np.zeros(self.normals.shape[1], dtype=bool)
        return ~self._survives(self.statistics(row)[0])

    def spots(self, row: int) -> Array:
        return self.paths.spot(slice(row, row + 1))[0]

    def statistics(self, row: int) -> Array:
        paths = self._whole if row == self.holding.known_row else _up_to(self.paths, row)
        own = row * self.holding.product.normals_per_step(self.holding.model)
        return self.holding.reader_up_to(row)(paths, self.normals[:own])

    @cached_property
    def _whole(self) -> Paths:
        return _up_to(self.paths, self.holding.known_row)

    @cached_property
    def _final_statistics(self) -> Array:
        return self.statistics(self.holding.known_row)

    def _survives(self, chance: Array) -> Mask:
        """A scenario has touched a barrier between its steps or it has not. One draw settles that for all times."""
        return (chance >= 1) | (self._draw < chance)

    @cached_property
    def _draw(self) -> Array:
        return ndtr(self.normals[-1])


def _up_to(paths: Paths, row: int) -> Paths:
    stepped, variances = paths.stepped[: row + 1], paths.step_variance

    def step_variance() -> Array:
        assert variances is not None
        whole = np.asarray(variances())
        return whole[:row] if whole.ndim == 3 else whole

    return Paths(
        spot=None if paths.in_logs else stepped,
        log_spot=stepped if paths.in_logs else None,
        step_variance=step_variance if variances else None,
        state=None if paths.state is None else paths.state[: row + 1],
    )
