"""An American option whose policy is fixed: an ordinary product, on any model with the same assets and state."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import PlainValidator

from daskmc.contracts.base import Market, Reader, intrinsic
from daskmc.contracts.products.american import American
from daskmc.core.arrays import Array, Indices, Mask
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths, Rows
from daskmc.engine.problem import Problem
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


class Frozen(American):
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

    def exercise_rows(self, paths: Paths, market: Market, grid: Grid) -> Indices:
        """The row of the grid at which each path is exercised, or that of the maturity if it is held to the end."""
        walk = Walk(self, market, grid)
        return walk.rows[walk.stopped(paths)[1]]


class FrozenProblem(Problem):
    """It counts the work of following the policy, against which a method weighs that of a control."""

    product: Frozen

    def on_grid(self, grid: Grid) -> Problem:
        return type(self)(self.model, self.product, grid)

    @property
    def work(self) -> float:
        gain = getattr(self.product.policy.rule, "gain", None)
        return super().work + (0.4 * gain.coefficients.size if isinstance(gain, Polynomials) else 0.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.product, self.grid)


# A payoff and its control follow one policy along one tile, and the second need not do so again.
_last_walks: WeakKeyDictionary[Paths, tuple[Frozen, ExerciseStates, Indices]] = WeakKeyDictionary()


class Walk:
    """Follows a policy along the paths of one model and grid."""

    def __init__(self, product: Frozen, market: Market, grid: Grid) -> None:
        self.product, self.policy = product, product.policy
        self.rows = grid.rows(product.times)
        self.discounts = np.exp(market.log_discount(product.times))
        # A slice spares a copy.
        self._selection: Rows = slice(len(self.rows)) if self.rows[-1] == len(self.rows) - 1 else self.rows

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
