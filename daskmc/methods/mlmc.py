"""Multilevel Monte Carlo (Giles, 2008), with the stratified level 0 of Li (2014)."""

import math
from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar

from pydantic import PlainValidator, StrictBool

from daskmc.core.errors import InputError
from daskmc.core.fields import OptionalPositive, optional, whole
from daskmc.core.limits import MAX_PATHS, MAX_STEPS
from daskmc.engine.integrands import Integrand
from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.methods.base import Averaging, Sequential
from daskmc.methods.fits.base import Fit
from daskmc.methods.mc import MC
from daskmc.methods.multilevel import adaptive, grids
from daskmc.methods.multilevel.differences import Difference
from daskmc.methods.multilevel.goals import Goal, RootMeanSquare, Tolerance
from daskmc.methods.multilevel.ladder import MAX_LEVELS, Ladder
from daskmc.methods.multilevel.level import Level, Order
from daskmc.methods.multilevel.limit_controls import LimitControls
from daskmc.methods.multilevel.report import result_of
from daskmc.methods.samplers.base import Sampler
from daskmc.methods.samplers.pseudo import Pseudo
from daskmc.methods.samplers.stratified import Stratified
from daskmc.methods.stackmc import StackMC

_FEWEST_ADDED = 512


class MLMC(Sequential):
    """The price on a coarse grid, plus corrections from pairs of ever finer grids on shared Brownian paths.

    It runs to a root-mean-square error `rmse` or to the run's tolerance, and otherwise shares out the run's `paths`.
    Level 0 has the product's dates and at least `coarsest_steps`; each level has `refinement` times more.

    The `sampler` serves the first `sampled_levels`: by default level 0 for terminal strata, and otherwise all.
    A `fit` learns a control on the first `fitted_levels`. `antithetic` pairs each fine path with its reversal.
    """

    type: ClassVar[str] = "mlmc"

    sampler: Annotated[Sampler, PlainValidator(Sampler.build)] = Pseudo()
    refinement: Annotated[int, PlainValidator(whole(2, 64))] = 4
    initial_paths: Annotated[int, PlainValidator(whole(2, MAX_PATHS))] = 10_000
    rmse: OptionalPositive = None
    coarsest_steps: Annotated[int | None, PlainValidator(optional(whole(1, MAX_STEPS)))] = None
    max_levels: Annotated[int, PlainValidator(whole(2, MAX_LEVELS))] = MAX_LEVELS
    sampled_levels: Annotated[int | None, PlainValidator(optional(whole(1, MAX_LEVELS)))] = None
    fit: Annotated[Fit | None, PlainValidator(optional(Fit.build))] = None
    fitted_levels: Annotated[int, PlainValidator(whole(1, MAX_LEVELS))] = 1
    antithetic: StrictBool = False

    def check(self, problem: Problem, run: Run) -> None:
        if self.rmse is not None and run.has_tolerance:
            raise InputError("takes the place of run.tol and run.rtol, so give only one", "method.rmse", self.rmse)
        if run.steps is not None and (self.coarsest_steps or 1) > problem.grid.steps > 0:
            raise InputError(f"is above run.steps, {run.steps:,}", "method.coarsest_steps", self.coarsest_steps)
        problems = self._problems(problem, run)
        for index, each in enumerate(problems):
            self._method_of(index).check(each, run)

    def price(self, problem: Problem, run: Run) -> Result:
        goal, problems = self._goal(run), self._problems(problem, run)
        is_fixed = not goal or run.steps is not None or not problem.has_step_bias
        probe = grids.refined(problem, 4) if goal and problem.has_step_bias and len(problems) == 1 else None
        ladder = Ladder(
            [*problems, probe] if probe else problems,
            partial(self._level, run, len(problems)),
            refinement=self.refinement,
            most_levels=0 if is_fixed else self.max_levels,
            probe=probe is not None,
            centred=goal is not None,
            most_paths=(run.paths or math.inf) if goal else run.path_count,
            chunk_size=run.chunk_size,
        )
        ladder.start(together=True)
        warnings = []
        if goal:
            warnings = adaptive.reach(ladder, goal)
        else:
            adaptive.spend(ladder)
        return replace(result_of(ladder, run, warnings), method=self.label)

    def _goal(self, run: Run) -> Goal | None:
        if self.rmse is not None:
            return RootMeanSquare(self.rmse)
        return Tolerance(run) if run.has_tolerance else None

    def _problems(self, problem: Problem, run: Run) -> list[Problem]:
        """The grids to start on."""
        if not problem.has_step_bias:
            return [problem if run.steps else grids.on_dates(problem)]
        if run.steps is not None or not self._goal(run):
            return grids.coarsenings(problem, self.refinement, self._fewest_steps)[-self.max_levels :]
        problems = [grids.on_dates(problem, self._fewest_steps)]
        # Far coarser than the default grid, two corrections can be small and the bias large.
        fewest = 2 if problems[0].grid.steps >= problem.grid.steps else 3
        # With several factors, a barrier's corrections change sign on such grids, and then grow again.
        coarser = 2 if problem.sheet.watches and problem.model.factors > 1 else 8
        while len(problems) < fewest or coarser * problems[-1].grid.steps < problem.grid.steps:
            if len(problems) == self.max_levels or not (finer := grids.refined(problems[-1], self.refinement)):
                break
            problems.append(finer)
        return problems if len(problems) > 1 else [problem]

    @property
    def _stratifies_the_end(self) -> bool:
        return isinstance(self.sampler, Stratified) and self.sampler.direction == "terminal"

    @property
    def _fewest_steps(self) -> int:
        """What follows a whole path's shape takes nearly all the variance from level 0, so that should carry more."""
        follows_the_path = self.fit or (self.sampler.type in ("stratified", "sobol") and not self._stratifies_the_end)
        return self.coarsest_steps or (8 if follows_the_path else 1)

    def _method_of(self, index: int) -> Averaging:
        sampled = self.sampled_levels or (1 if self._stratifies_the_end else MAX_LEVELS)
        sampler = self.sampler if index < sampled else Pseudo()
        if self.fit is not None and index < self.fitted_levels:
            return StackMC(sampler=sampler, fit=self.fit)
        return MC(sampler=sampler)

    def _level(
        self, run: Run, first_levels: int, index: int, fine: Problem, coarse: Problem | None, _: LimitControls | None
    ) -> Order:
        integrand: Integrand = fine if coarse is None else Difference(fine, coarse, self.antithetic)
        level = Level(fine, integrand, self._method_of(index), run.stream.child("level", index), watch=True)
        # A later level starts with no more work than the last of the first ones.
        shrunk = self.initial_paths // self.refinement ** max(index + 1 - min(first_levels, 3), 0)
        return Order(level, max(shrunk, min(self.initial_paths, _FEWEST_ADDED)))
