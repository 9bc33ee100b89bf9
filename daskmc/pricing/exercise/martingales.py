"""A martingale stopped at exercise, which takes nearly all the noise out of a frozen policy's cash flow."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.grid import Grid
from daskmc.engine.integrands import Integrand, Tile
from daskmc.engine.problem import Problem
from daskmc.models.base import Model
from daskmc.pricing.exercise.european import Europeans
from daskmc.pricing.exercise.frozen import Frozen, Walk
from daskmc.pricing.exercise.hedges import Shocks, period_gains
from daskmc.pricing.exercise.rules import first_stops
from daskmc.pricing.exercise.states import ExerciseStates


class HedgedWalk(Walk):
    """The martingale is made of European options where their values are known, and else is the learned hedge."""

    def __init__(self, product: Frozen, model: Model, grid: Grid) -> None:
        super().__init__(product, model, grid)
        self.europeans = Europeans.if_known(model, product, product.times)
        self._growth = np.exp(np.diff(model.log_forward(product.times)[:, 0]))
        self._shocks = Shocks(model, grid, self.rows, product.policy.view.holds_spots)

    def net_cash(self, states: ExerciseStates, z: Array, start: int, stops: Indices) -> Array:
        """The cash flow less what the martingale gains from `start` on, which has mean zero."""
        cash = self.cash(states, stops)
        if self.europeans:
            return self._less_europeans(self.europeans, cash, states, start, stops)
        if self.policy.hedge is None:
            return cash
        shocks = self._shocks(states, z)[start:]
        gains = period_gains(self.policy.hedge, states.variables[start:-1], shocks, start)
        return cash - np.einsum("dp,dp->p", gains, np.arange(start, len(self.rows) - 1)[:, None] < stops)

    def holding_cash(self, states: ExerciseStates, z: Array, date: int) -> Array:
        """The net cash flow from holding on at a date."""
        stops = first_stops(self.policy.rule, states, date)
        if not self.europeans:
            return self.net_cash(states, z, date, stops)
        # Deep in the exercise region the option moves as the asset does, and European options are no match for it.
        now, then = states.paths.spot(self.rows[date : date + 2])[:, 0]
        inside = self.europeans.are_deep(date, now, self.policy.frontier[max(date, 1)])
        move = self.discounts[date + 1] * (then - now * self._growth[date])
        net = self._less_europeans(self.europeans, self.cash(states, stops), states, date + inside, stops)
        return net - inside * (move if self.product.option == "call" else -move)

    def _less_europeans(
        self, europeans: Europeans, cash: Array, states: ExerciseStates, start: Indices | int, stops: Indices
    ) -> Array:
        before, after = (self.on_dates(states, at).log_spot()[0, 0] for at in (start, stops))
        before = before[:1] if isinstance(start, int) and not start else before
        # At maturity the option and its twin are one, and rounding would drown a small value.
        net = europeans.twin(start, before) + (stops < len(self.rows) - 1) * (cash - europeans.twin(stops, after))
        if ladder := self.policy.ladder:
            strikes = ladder.log_strikes
            net -= ladder.amounts @ (europeans.rungs(stops, after, strikes) - europeans.rungs(start, before, strikes))
        return net


class FrozenWithMartingale(Frozen):
    def martingale_controls(self, problem: Problem) -> list[Integrand]:
        """The gains of a martingale up to exercise, whose mean is 0 on any model."""
        return [] if problem.certain else [Gains(problem)]


class Hedged(Problem):
    """A frozen option less its martingale: the same mean, and much less variance."""

    product: Frozen

    @property
    def key(self) -> Hashable:
        return "hedged", super().key

    @property
    def work(self) -> float:
        return super().work + self.martingale_work

    @property
    def martingale_work(self) -> float:
        hedge = self.product.policy.hedge
        return 50.0 if hedge is None else 0.2 * hedge.coefficients.size

    def read(self, tile: Tile) -> Array:
        states, stops = self.walk.stopped(tile.paths(self.simulator))
        return self.walk.net_cash(states, tile.z, 0, stops)

    @cached_property
    def walk(self) -> HedgedWalk:
        return HedgedWalk(self.product, self.model, self.grid)


class Gains(Integrand):
    """What the martingale gains up to exercise: a control."""

    mean = 0.0

    def __init__(self, problem: Problem) -> None:
        self.dim, self._hedged = problem.dim, Hedged(problem.model, problem.product, problem.grid)

    @property
    def key(self) -> Hashable:
        return "gains", self._hedged.key

    @property
    def work(self) -> float:
        return self._hedged.martingale_work

    def read(self, tile: Tile) -> Array:
        walk = self._hedged.walk
        return walk.cash(*walk.stopped(tile.paths(self._hedged.simulator))) - self._hedged.read(tile)
