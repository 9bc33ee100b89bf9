"""The default run, where time steps leave a bias: the price in the limit of ever shorter steps.

It is extrapolated from a few grids. The coarsest is priced by the method. Each finer one is priced as a correction, on
paths that it shares with the grid before, or by the method too if that is cheaper.
"""

import math
from collections.abc import Sequence
from itertools import product

from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.methods.base import Averaging
from daskmc.methods.mc import MC
from daskmc.methods.multilevel import adaptive, corrections, extrapolation, grids
from daskmc.methods.multilevel.goals import Tolerance
from daskmc.methods.multilevel.ladder import MAX_LEVELS, Ladder, level_weights
from daskmc.methods.multilevel.level import Level, Order, run_round
from daskmc.methods.multilevel.limit_controls import LimitControls
from daskmc.methods.multilevel.report import result_of

REFINEMENT = 4
# A run's work, over that of plain Monte Carlo for its paths on the default grid.
_EFFORT = 1.6
# As shares of that work: what a level is expected to take, what it starts with, and what a finer grid may add.
_EXPECTED_SHARE, _FIRST_SHARE, _EXTRA_SHARE = 0.3, 0.025, 0.3
_FEWEST_PATHS, _WORTH_A_PILOT = 256, 4096
# A bias of this share of a payment is not worth a finer grid.
_NEGLIGIBLE = 1e-9
# A method's training and its controls take more time than their counted work says, beside a plain correction's.
_HANDICAP = 1.3
_WORSENING = 1.2
# The paths that a run to a tolerance starts as if it had.
_FIRST_PATHS = 2**14


def starting_grids(problem: Problem) -> list[Problem]:
    """They end on about the default grid, or on a finer one if the dates leave no room below."""
    count = 3 if problem.weak_order >= 1 else 4
    problems = [grids.on_dates(problem, math.ceil(problem.grid.steps / REFINEMENT ** (count - 1)))]
    if not grids.is_allowed(problems[0]):
        problems = [problem]
    while len(problems) < 2 or (len(problems) < count and problems[-1].grid.steps < problem.grid.steps):
        if not (finer := grids.refined(problems[-1], REFINEMENT) or grids.refined(problems[-1], 2)):
            break
        problems.append(finer)
    return problems


def plain_cost(problem: Problem) -> float:
    return problem.dim + problem.work


class LimitRun:
    """`problem` is on the default grid, and `problems` are its starting grids."""

    def __init__(self, method: Averaging, problem: Problem, problems: list[Problem], run: Run) -> None:
        self.method, self.problem, self.run = method, problem, run
        self.paths = min(_FIRST_PATHS, run.paths or _FIRST_PATHS) if run.has_tolerance else run.path_count
        self.work = _EFFORT * self.paths * plain_cost(problem)
        self.ladder = Ladder(
            problems,
            self._level,
            refinement=REFINEMENT,
            most_levels=MAX_LEVELS,
            extrapolates=True,
            most_paths=(run.paths or math.inf) if run.has_tolerance else math.inf,
            chunk_size=run.chunk_size,
        )

    def price(self) -> Result:
        ladder = self.ladder
        ladder.start(together=False)
        if self.run.has_tolerance:
            return result_of(ladder, self.run, self._reach_the_tolerance())
        self._choose_levels(1)
        # The method's own work on a path would have been as great on the default grid.
        alone = (each for each in ladder.levels if each.is_alone and each.problem.dim <= self.problem.dim)
        own = max(each.cost - plain_cost(each.problem) for each in alone)
        self.work = max(self.work, self.paths * (plain_cost(self.problem) + own))
        most = (1 + _EXTRA_SHARE) * self.work
        for share in (0.4, 1.0):
            self._spend(share * self.work)
            while self._deepened(most):
                self._spend(self._spent + 0.1 * self.work)
        self._spend(self.work)
        if (missing := self.paths - sum(level.paths for level in ladder.levels)) > 0:
            ladder.grow([Order(ladder.levels[0], missing, afresh=False)])
        return result_of(ladder, self.run, [])

    def _reach_the_tolerance(self) -> list[str]:
        goal = Tolerance(self.run, bias_counts=2)
        self.work = max(self.work, min(adaptive.work_left(self.ladder, goal) / 4, 32 * self.work))
        if (paths := int(self.work / _EFFORT / plain_cost(self.problem))) > self.paths:
            self.paths = paths
            self._choose_levels(1)
        return adaptive.reach(self.ladder, goal)

    @property
    def _spent(self) -> float:
        return sum(level.spent for level in self.ladder.levels)

    def _spend(self, work: float) -> None:
        self.ladder.grow(adaptive.orders_for_work(self.ladder, work))

    def _level(self, index: int, fine: Problem, coarse: Problem | None, controls: LimitControls | None) -> Order:
        stream, afforded = self.run.stream.child("level", index), self.work / plain_cost(fine) / 2
        first = min(max(int(_FIRST_SHARE * afforded), _FEWEST_PATHS), max(self.paths // 4, 2))
        if coarse is not None:
            difference = corrections.cheapest(fine, coarse, controls, stream.child("pilot"))
            return Order(Level(fine, difference, MC(), stream), first)
        # Such controls' weights would differ from grid to grid, and so would hide or feign a bias.
        method = self.method.replace(limit_controls=False) if index else self.method
        expected = min(max(int(_EXPECTED_SHARE * afforded), _WORTH_A_PILOT), self.paths) if index else self.paths
        return Order(Level(fine, fine, method, stream.child("alone"), expected=expected), first)

    def _choose_levels(self, first: int) -> None:
        """From this level on, have the method price any grid for which that is cheaper than its correction."""
        ladder, weights = self.ladder, extrapolation.to_the_limit(self.ladder.problems)
        tried = {index: level for index, level in enumerate(ladder.levels) if level.is_alone}

        def root_of_work(index: int, is_alone: bool) -> float:
            """A grid that is yet to be tried is expected to do a little worse than the last that was."""
            known = max(each for each in tried if each <= index)
            level = tried[known] if is_alone else ladder.levels[index]
            scale = _HANDICAP * _WORSENING ** (index - known) if is_alone else 1.0
            return scale * level.estimate.stderr * math.sqrt(level.paths * level.cost)

        def cost(alone: Sequence[bool]) -> float:
            return sum(abs(w) * root_of_work(at, alone[at]) for at, w in enumerate(level_weights(weights, alone)))

        choices = [[level.is_alone] if at < first else [False, True] for at, level in enumerate(ladder.levels)]
        while not ladder.controls:
            wanted = [index for index, is_alone in enumerate(min(product(*choices), key=cost)) if is_alone]
            if not (untried := [index for index in wanted if index not in tried]):
                for index, level in tried.items():
                    kept, dropped = (level, ladder.levels[index]) if index in wanted else (ladder.levels[index], level)
                    ladder.levels[index] = kept
                    kept.spent += 0.0 if dropped is kept else dropped.spent
                return
            order = self._level(untried[0], ladder.problems[untried[0]], None, None)
            run_round([order], self.run.chunk_size)
            tried[untried[0]] = order.level

    def _deepened(self, work: float) -> bool:
        """Add a finer grid, if the bias swamps the sampling error and the interval promises to be narrower for it."""
        ladder, bias = self.ladder, self.ladder.bias()
        sampling, sure = 2 * self._stderr_after(self.work), (bias.size + bias.least) / 2
        if sure <= max(sampling, _NEGLIGIBLE * self.problem.scale) or not (finer := ladder.finer_problem()):
            return False
        if self._spent + 4 * min(_FEWEST_PATHS, self.paths) * plain_cost(finer) > work - 0.15 * self.work:
            return False
        ladder.deepen(finer)
        # Where a correction beat the method, it will on a finer grid too. The method's pilot is part of the added work.
        if ladder.levels[-2].is_alone:
            self._choose_levels(len(ladder.levels) - 1)
            ladder.levels[-1].spent += 2 * min(_WORTH_A_PILOT, self.paths // 32) * plain_cost(finer)
        if 2 * self._stderr_after(work) + bias.size / REFINEMENT < sampling + bias.size:
            self.work = work
            return True
        ladder.most_levels = len(ladder.levels) - 1
        del ladder.levels[-1], ladder.problems[-1]
        return False

    def _stderr_after(self, work: float) -> float:
        added = {order.level: order.paths for order in adaptive.orders_for_work(self.ladder, work)}
        return math.sqrt(
            sum(
                weight**2 * level.variance * level.paths / (level.paths + added.get(level, 0))
                for level, weight in self.ladder.priced.items()
            )
        )
