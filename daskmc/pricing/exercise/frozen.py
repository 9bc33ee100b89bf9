"""An American option whose policy is fixed: an ordinary product, on any model with the same assets and state."""

import copy
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import PlainValidator

from daskmc.contracts.base import Market
from daskmc.contracts.products.exercisable import Exercisable
from daskmc.contracts.standard import intrinsic
from daskmc.contracts.tracing import Trade
from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array, Indices, Mask
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths, Rows
from daskmc.pricing.exercise.european import Ladder
from daskmc.pricing.exercise.polynomials import Polynomials
from daskmc.pricing.exercise.rules import Rule, first_stops
from daskmc.pricing.exercise.states import ExerciseStates, StateVariables


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """What training found. `times` are today and the exercise dates, and the last is the maturity."""

    times: Array
    view: StateVariables
    rule: Rule
    open: Mask  # the dates before maturity on which exercise might be best
    exercises_today: bool
    is_optimal: bool  # known to lose nothing: there was no choice, or no doubt
    frontier: Array  # the level at which exercise begins on each date, or NaN
    hedge: Polynomials | None
    ladder: Ladder | None
    # Measured on the training paths:
    paths: int
    value: float
    spread: float  # the deviation of a cash flow less the martingale


class Frozen(Exercisable):
    """Its cash flow is the payoff on the date that `policy` picks."""

    policy: Annotated[Policy, PlainValidator(lambda policy: policy)]

    @property
    def times(self) -> Array:
        """The policy's, moved with the schedule if that or the maturity has been changed since training."""
        trained = self.policy.times
        own = Grid.through(super().dates()).times
        if not self.at_any_time and len(own) == len(trained):
            return own
        return trained * (self.maturity / trained[-1]) if trained[-1] else trained

    def dates(self) -> Array:
        return self.times[1:] if self.maturity else self.times

    def retimed(self, later: Callable[[Any], Array]) -> Self:
        return super().retimed(later).replace(policy=replace(self.policy, times=later(self.times)))

    def default_steps(self, market: Market) -> int:
        return 1

    def has_step_bias(self, market: Market) -> bool:
        return False

    @property
    def needs_policy(self) -> bool:
        return False

    def kinks_today(self, market: Market) -> list[float]:
        frontier = self.policy.frontier
        return frontier[np.isfinite(frontier)][:1].tolist()

    def write(self, trade: Trade, underlying: Underlying, grid: Grid) -> None:
        if self.policy.exercises_today:
            trade.pay(self.lag, intrinsic(self.option, trade.level(underlying, 0.0), self.strike))
        else:
            super().write(trade, underlying, grid)

    def valuer_on(self, market: Market, grid: Grid) -> "Walk":
        return Walk(self, market, grid)

    def decisions(self, market: Market, grid: Grid) -> Callable[[Paths], Array]:
        walk = Walk(self, market, grid)
        return lambda paths: 1.0 * (np.arange(1, len(walk.rows))[:, None] == walk.stopped(paths)[1])


# A payoff and its control follow one policy along one tile, and the second need not do so again.
_last_walks: WeakKeyDictionary[Paths, tuple[Frozen, ExerciseStates, Indices]] = WeakKeyDictionary()


class Walk:
    """Follows a policy along the paths of one model and grid."""

    def __init__(self, product: Frozen, market: Market, grid: Grid) -> None:
        self.product, self.policy = product, product.policy
        self.rows = grid.rows(product.times)
        self.discounts = np.exp(product.log_discounts(market, product.times))
        # A slice spares a copy.
        self._selection: Rows = slice(len(self.rows)) if self.rows[-1] == len(self.rows) - 1 else self.rows

    @property
    def key(self) -> Hashable:
        return self.product

    def read(self, paths: Paths, _: Array) -> Array:
        return self.cash(*self.stopped(paths))

    def value(self, cash: Array) -> Array:
        return cash

    def work(self) -> float:
        gain = getattr(self.policy.rule, "gain", None)
        terms = gain.coefficients.size if isinstance(gain, Polynomials) else 0
        return 0.4 * ((len(self.rows) - 1) * len(self.policy.view.vols) + terms)

    def states(self, paths: Paths) -> ExerciseStates:
        return ExerciseStates(self.policy.view, paths, self._selection)

    def stopped(self, paths: Paths) -> tuple[ExerciseStates, Indices]:
        """The tile's states, and the date on which each path is exercised."""
        last = _last_walks.get(paths)
        if last is None or last[0] is not self.product:
            # States that held the key itself would keep their entry alive.
            states, today = self.states(copy.copy(paths)), np.zeros(paths.stepped.shape[2], np.int64)
            stops = today if self.policy.exercises_today else first_stops(self.policy.rule, states, 0)
            last = _last_walks[paths] = self.product, states, stops
        return last[1:]

    def on_dates(self, states: ExerciseStates, dates: Indices | int) -> Paths:
        """One row: each path on a date of its own, or all on one."""
        stepped = states.paths.stepped
        values = stepped[self.rows[dates], :, np.arange(stepped.shape[2])].T[None]
        return Paths(log_spot=values) if states.paths.in_logs else Paths(spot=values)

    def cash(self, states: ExerciseStates, stops: Indices) -> Array:
        """The present value of exercising each path on its date."""
        level = self.product.level_of(self.on_dates(states, stops).spot())[0]
        return self.discounts[stops] * intrinsic(self.product.option, level, self.product.strike)
