"""An American option whose policy is fixed: an ordinary product, on any model with the same assets and state."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from daskmc.arrays import Array, Indices
from daskmc.exercise.european import EuropeanValue
from daskmc.exercise.hedges import Shocks, period_gains
from daskmc.exercise.polynomials import Polynomials
from daskmc.exercise.rules import Rule, first_stops
from daskmc.exercise.scenes import Scene, View
from daskmc.grid import Grid
from daskmc.integrands import Integrand, Tile
from daskmc.models.base import Model
from daskmc.paths import Paths, Rows
from daskmc.problem import Problem
from daskmc.products.american import American
from daskmc.products.base import Market, Reader, intrinsic


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """What training found. `times` are today and the exercise dates, and the last is the maturity."""

    times: Array
    view: View
    rule: Rule
    hedge: Polynomials | None
    exercises_today: bool
    is_optimal: bool  # known to lose nothing: there was no choice, or no chance
    frontier: Array  # the level at which exercise begins on each date, or NaN
    # Measured on the training paths:
    paths: int
    holding_value: float
    plain_variance: float


class Frozen(American):
    """Its cash flow is the payoff on the date that `policy` picks."""

    policy: Annotated[Policy, PlainValidator(lambda policy: policy)]

    def dates(self) -> Array:
        return self.policy.times[1:] if self.maturity else self.policy.times

    def default_steps(self, market: Market) -> int:
        return 1

    def has_step_bias(self, market: Market) -> bool:
        return False

    def is_settled(self, market: Market) -> bool:
        return self.policy.exercises_today

    def reader(self, market: Market, grid: Grid) -> Reader:
        walk = Walk(self, market, grid)
        return lambda paths, _: walk.cash(*walk.stopped(paths))

    def valuer(self, market: Market) -> Callable[[Array], Array]:
        return self.payoff

    def martingale_controls(self, problem: Problem) -> list[Integrand]:
        """The gains of a martingale up to exercise, whose mean is 0 on any model."""
        return [] if problem.certain else [Gains(problem)]

    def exercise_rows(self, paths: Paths, market: Market, grid: Grid) -> Indices:
        """The row of the grid at which each path is exercised, or that of the maturity if it is held to the end."""
        walk = Walk(self, market, grid)
        return walk.rows[walk.stopped(paths)[1]]


class Walk:
    """Follows a policy along the paths of one model and grid."""

    def __init__(self, product: Frozen, market: Market, grid: Grid) -> None:
        self.product, self.policy = product, product.policy
        self.rows = grid.rows(self.policy.times)
        self.discounts = np.exp(market.log_discount(self.policy.times))
        # A slice spares a copy.
        self._selection: Rows = slice(len(self.rows)) if self.rows[-1] == len(self.rows) - 1 else self.rows

    def scene(self, paths: Paths) -> Scene:
        return Scene(self.policy.view, paths, self._selection)

    def stopped(self, paths: Paths) -> tuple[Scene, Indices]:
        scene, today = self.scene(paths), np.zeros(paths.stepped.shape[2], np.int64)
        return scene, today if self.policy.exercises_today else first_stops(self.policy.rule, scene, today)

    def on_dates(self, scene: Scene, dates: Indices) -> Paths:
        """One row: each path on a date of its own."""
        values = scene.paths.stepped[self.rows[dates], :, np.arange(len(dates))].T[None]
        return Paths(log_spot=values) if scene.paths.in_logs else Paths(spot=values)

    def cash(self, scene: Scene, stops: Indices) -> Array:
        """The present value of exercising each path on its date."""
        level = self.product.level_of(self.on_dates(scene, stops).spot())[0]
        return self.discounts[stops] * intrinsic(self.product.option, level, self.product.strike)


class HedgedWalk(Walk):
    """With a martingale: the European value where that is known, and else the learned hedge."""

    def __init__(self, product: Frozen, model: Model, grid: Grid) -> None:
        super().__init__(product, model, grid)
        self.european = EuropeanValue.if_known(model, product, self.policy.times)
        self._shocks = Shocks(model, grid, self.rows)

    def net_cash(self, scene: Scene, z: Array, starts: Indices, stops: Indices) -> Array:
        """The cash flow less what the martingale gains between the two dates, which has mean zero."""
        cash = self.cash(scene, stops)
        if self.european is not None:
            before, after = (self.european(at, self.on_dates(scene, at).log_spot()[0, 0]) for at in (starts, stops))
            # At maturity the two are one, and rounding would drown a small value.
            return before + (stops < len(self.rows) - 1) * (cash - after)
        if self.policy.hedge is None:
            return cash
        gains = period_gains(self.policy.hedge, scene.variables[:-1], self._shocks(scene, z))
        periods = np.arange(len(gains))[:, None]
        return cash - np.einsum("dp,dp->p", gains, (starts <= periods) & (periods < stops))


class Hedged(Problem):
    """A frozen option less its martingale, stopped at exercise: the same mean, and much less variance."""

    product: Frozen

    def on_grid(self, grid: Grid) -> Problem:
        return Hedged(self.model, self.product, grid)

    @property
    def key(self) -> Hashable:
        return "hedged", super().key

    @property
    def work(self) -> float:
        hedge = self.product.policy.hedge
        return super().work + (0 if hedge is None else 0.2 * hedge.coefficients.size)

    def read(self, tile: Tile) -> Array:
        scene, stops = self.walk.stopped(tile.paths(self.simulator))
        return self.walk.net_cash(scene, tile.z, np.zeros_like(stops), stops)

    @cached_property
    def walk(self) -> HedgedWalk:
        return HedgedWalk(self.product, self.model, self.grid)

    def __reduce__(self) -> tuple[Any, ...]:
        return Hedged, (self.model, self.product, self.grid)


class Gains(Integrand):
    """What the martingale gains up to exercise."""

    mean = 0.0

    def __init__(self, problem: Problem) -> None:
        self.dim, self._hedged = problem.dim, Hedged(problem.model, problem.product, problem.grid)

    def read(self, tile: Tile) -> Array:
        walk = self._hedged.walk
        scene, stops = walk.stopped(tile.paths(self._hedged.simulator))
        return walk.cash(scene, stops) - walk.net_cash(scene, tile.z, np.zeros_like(stops), stops)
