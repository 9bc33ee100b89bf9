"""Levels on ever finer grids, the price that they add up to, and the bias that is left in it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from daskmc.core.arrays import Array
from daskmc.engine.estimate import Estimate, weighted_sum
from daskmc.engine.problem import Problem
from daskmc.methods.multilevel import extrapolation, grids
from daskmc.methods.multilevel.bias import Bias, Change
from daskmc.methods.multilevel.level import Level, Order, run_round
from daskmc.methods.multilevel.limit_controls import LimitControls

MAX_LEVELS = 24
_FEWEST_PATHS = 8

# From a level's index, its problem, the one below and the controls to carry: the level and its first paths.
LevelMaker = Callable[[int, Problem, Problem | None, LimitControls | None], Order]


class Ladder:
    """`problems` are those to start with, coarsest first. It may add finer ones, up to `most_levels`.

    A level prices the change from the grid before it, or its own grid alone, as the first always does. The price is
    that on the finest grid; or with `probe`, on the one before; or if it `extrapolates`, in the limit.

    One that is `centred` keeps its bias small beside its standard error, and widens its interval for what is left.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        make: LevelMaker,
        *,
        refinement: int,
        most_levels: int,
        probe: bool = False,
        extrapolates: bool = False,
        centred: bool = False,
        most_paths: float = math.inf,
        chunk_size: int | None = None,
    ) -> None:
        self.problems, self.levels = list(problems), list[Level]()
        self.refinement, self.most_levels, self.probe = refinement, most_levels, probe
        self.most_paths, self._make, self._chunk_size = most_paths, make, chunk_size
        self.extrapolates, self.centred = extrapolates, centred
        self.controls: LimitControls | None = None

    @property
    def priced(self) -> dict[Level, float]:
        """The levels that the price is made of, with their weights."""
        if self.extrapolates:
            return self.terms(extrapolation.to_the_limit(self.problems))
        return self.terms(np.eye(len(self.problems))[-1 - self.probe])

    @property
    def finest(self) -> Problem:
        """Of the grids that the price is made of."""
        return self.problems[-1 - self.probe]

    def terms(self, of_grids: Array) -> dict[Level, float]:
        """A weighted sum of the prices on the grids, as one of the levels."""
        weights = level_weights(of_grids, [level.is_alone for level in self.levels])
        return {level: weight for level, weight in zip(self.levels, weights, strict=True) if abs(weight) > 1e-9}

    @property
    def variance(self) -> float:
        """Of the price, on the safe side."""
        return sum(weight**2 * level.variance for level, weight in self.priced.items())

    @property
    def room(self) -> float:
        """The paths that the cap still allows."""
        return self.most_paths - sum(level.paths for level in self.levels)

    def start(self, together: bool) -> None:
        """Run the first paths of every level. Level 0 goes first, unless it is known to bring no controls."""
        if together:
            self._add_levels()
        else:
            order = self._make(0, self.problems[0], None, None)
            self.levels.append(order.level)
            share = self.room / len(self.problems)
            self._run([replace(order, paths=max(int(min(order.paths, share)), 2))])
            self.controls = LimitControls.of(self.problems[0], order.level.plan)
            self._add_levels()

    def grow(self, orders: Sequence[Order]) -> bool:
        """Carry out as much of the orders as the cap allows. False if that is nothing."""
        if not orders:
            return False
        base = orders[0]
        if base.level is self.levels[0] and base.afresh and self.controls:
            orders = [base]  # new weights will void the corrections
        wanted = sum(order.gain for order in orders)
        if wanted > self.room:
            orders = [order.scaled(max(self.room, 0) / wanted) for order in orders]
        plan = self.levels[0].plan
        grew = self._run(orders)
        if self.levels[0].plan is not plan and sum(level.is_alone for level in self.levels) == 1:
            controls = LimitControls.of(self.problems[0], self.levels[0].plan)
            if controls or self.controls:
                self.controls = controls
                del self.levels[1:]
                self._add_levels()
        return grew

    def finer_problem(self) -> Problem | None:
        """What another level would price, if one is allowed."""
        return grids.refined(self.problems[-1], self.refinement) if len(self.problems) < self.most_levels else None

    def deepen(self, finer: Problem) -> bool:
        """Add a level. False if the cap leaves it too few paths to say anything."""
        if self.room < 16 * _FEWEST_PATHS:
            return False
        self.problems.append(finer)
        self._add_levels()
        return True

    def _add_levels(self) -> None:
        orders = [
            self._make(index, self.problems[index], self.problems[index - 1] if index else None, self.controls)
            for index in range(len(self.levels), len(self.problems))
        ]
        # Half of the room stays free, for the levels that turn out to need it.
        share = self.room / (2 * max(len(orders), 1))
        self.levels += [order.level for order in orders]
        self._run([replace(order, paths=max(int(min(order.paths, share)), _FEWEST_PATHS)) for order in orders])

    def _run(self, orders: Sequence[Order]) -> bool:
        return run_round(orders, self._chunk_size, self.room)

    def total(self) -> Estimate:
        priced = self.priced
        alone = [level.estimate for level in priced if level.is_alone]
        total = weighted_sum([(weight, level.estimate) for level, weight in priced.items()], like=alone[-1])
        plain = next(level.payoff for level in reversed(priced) if level.watch or level.is_alone)
        warnings = dict.fromkeys(warning for each in alone for warning in each.warnings)
        if self.centred:
            total = replace(total, offset=max((bias := self.bias()).size - bias.noise / 2, 0.0))
        return replace(total, plain_variance=plain.plain_variance, warnings=(*warnings, *self._doubts()))

    def doubted(self) -> list[Level]:
        """The levels whose variance rests on a few paths, if they hold most of the whole."""
        levels = [level for level in self.priced if level.is_doubtful]
        matters = 2 * sum(self.priced[level] ** 2 * level.variance for level in levels) > self.variance
        return levels if matters else []

    def _doubts(self) -> list[str]:
        """A level that prices a grid has warnings of its own."""
        names = " and ".join(str(self.levels.index(level)) for level in self.doubted() if not level.is_alone)
        return [f"a few paths make most of the variance of level {names}, so the error bar is rough"] if names else []

    def bias(self) -> Bias:
        if self.extrapolates:
            size, least, weights = extrapolation.remainder(self.problems, self._measured)
            return Bias(
                size, least, {each: abs(w) * math.sqrt(each.variance) for each, w in self.terms(weights).items()}
            )
        pairs = zip(pairwise(self.problems), np.diff(np.eye(len(self.problems)), axis=0), strict=True)
        changes = [
            Change(coarse, fine, *self._measured(step), list(self.terms(step))) for (coarse, fine), step in pairs
        ]
        return Bias.on(self.finest, changes)

    def signed_bias(self) -> float:
        """Of an extrapolated price: the size of its bias, with the sign of the estimate behind it."""
        size, _, weights = extrapolation.remainder(self.problems, self._measured)
        return math.copysign(size, self._measured(weights)[0])

    def _measured(self, of_grids: Array) -> tuple[float, float]:
        terms = self.terms(of_grids).items()
        return sum(w * each.estimate.mean for each, w in terms), math.sqrt(
            sum(w**2 * each.variance for each, w in terms)
        )


def level_weights(of_grids: Array, alone: Sequence[bool]) -> list[float]:
    """A grid's price is its level's mean, plus the price of the grid before unless the level is `alone`."""
    weights = of_grids.tolist()
    for index in range(len(weights) - 1, 0, -1):
        weights[index - 1] += 0.0 if alone[index] else weights[index]
    return weights
