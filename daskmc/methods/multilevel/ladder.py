"""Levels on ever finer grids, whose sum is the price on the finest, and the bias that is left there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

from daskmc.engine.estimate import Estimate
from daskmc.engine.problem import Problem
from daskmc.methods.multilevel import grids
from daskmc.methods.multilevel.bias import Bias, Change
from daskmc.methods.multilevel.level import Level, Order, run_round
from daskmc.methods.multilevel.limit_controls import LimitControls

MAX_LEVELS = 24
_FEWEST_PATHS = 8

# From a level's index, its problem, the one below and the controls to carry: the level and its first paths.
LevelMaker = Callable[[int, Problem, Problem | None, LimitControls | None], Order]


class Ladder:
    """`problems` are those to start with, coarsest first. It may add finer ones, up to `most_levels`.

    With `probe`, the last level only measures the bias of the one before, and is no part of the price.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        make: LevelMaker,
        *,
        refinement: int,
        most_levels: int,
        probe: bool = False,
        most_paths: float = math.inf,
        chunk_size: int | None = None,
    ) -> None:
        self.problems, self.levels = list(problems), list[Level]()
        self.refinement, self.most_levels, self.probe = refinement, most_levels, probe
        self.most_paths, self._make, self._chunk_size = most_paths, make, chunk_size
        self.controls: LimitControls | None = None

    @property
    def priced(self) -> list[Level]:
        return self.levels[:-1] if self.probe else self.levels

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
        if self.levels[0].plan is not plan:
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
        """The sum, with Welch and Satterthwaite's degrees of freedom."""
        parts = [level.estimate for level in self.priced]
        if len(parts) == 1:
            return parts[0]
        stderr, units = math.hypot(*(part.stderr for part in parts)), sum(part.units for part in parts)
        shares = [(part, part.stderr / stderr) for part in parts] if stderr else [(parts[0], 1.0)]
        return replace(
            parts[0],
            mean=math.fsum(part.mean for part in parts),
            stderr=stderr,
            paths=sum(part.paths for part in parts),
            units=units,
            degrees_of_freedom=1 / sum(share**4 / part.degrees_of_freedom for part, share in shares),
            skewness=sum(part.skewness * share**3 * math.sqrt(units / part.units) for part, share in shares),
            plain_variance=next(
                each.payoff for each in self.priced[::-1] if each.watch or each is self.levels[0]
            ).plain_variance,
            warnings=(*parts[0].warnings, *self._doubts()),
        )

    def doubted(self) -> list[Level]:
        """The levels whose variance rests on a few paths, if they hold most of the whole."""
        levels = [level for level in self.priced if level.is_doubtful]
        matters = 2 * sum(level.variance for level in levels) > sum(level.variance for level in self.priced)
        return levels if matters else []

    def _doubts(self) -> list[str]:
        """Level 0 has warnings of its own."""
        names = " and ".join(str(self.levels.index(level)) for level in self.doubted() if level is not self.levels[0])
        return [f"a few paths make most of the variance of level {names}, so the error bar is rough"] if names else []

    def bias(self) -> Bias:
        changes = [
            Change(coarse, fine, self._change(index)) for index, (coarse, fine) in enumerate(pairwise(self.problems), 1)
        ]
        return Bias.on(self.priced[-1].problem, changes)

    def _change(self, index: int) -> list[tuple[float, Level]]:
        return [(1.0, self.levels[index])]


class SeparateGrids(Ladder):
    """Each level prices its own grid on its own paths. The finest gives the price, and the others its bias."""

    @property
    def priced(self) -> list[Level]:
        return self.levels[-1:]

    def _change(self, index: int) -> list[tuple[float, Level]]:
        return [(1.0, self.levels[index]), (-1.0, self.levels[index - 1])]
