"""From a problem with early exercise to an ordinary one."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from daskmc.contracts.products.exercisable import MAX_EXERCISES, Exercisable
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.grid import INSTANT, SAME_TIME, Grid
from daskmc.core.streams import Stream
from daskmc.engine import scheduling
from daskmc.engine.problem import Problem
from daskmc.engine.run import Run
from daskmc.pricing.exercise import sample
from daskmc.pricing.exercise.dominance import may_be_optimal
from daskmc.pricing.exercise.frozen import Frozen
from daskmc.pricing.exercise.martingales import FrozenWithMartingale
from daskmc.pricing.exercise.rights import fit_rights
from daskmc.pricing.exercise.steps import graded
from daskmc.pricing.exercise.training import train


def frozen_product(frozen: Problem) -> Frozen:
    assert isinstance(frozen.product, Frozen)
    return frozen.product


def exercise_times(product: Exercisable, grid: Grid) -> Array:
    """Today and the exercise dates. Continuous exercise has every step."""
    return grid.times if product.at_any_time else Grid.through(product.dates()).times


def european_if_never_early(problem: Problem, steps: int | None) -> Problem:
    """The same option on the dates that matter.

    It may be a European one, or gain a date just before each drop, or have only those, or have closer steps at first.
    """
    model, product = problem.model, problem.product
    if not isinstance(product, Exercisable):
        return problem
    drops = model.ex_dates(product.maturity)
    if len(drops) and not product.at_any_time:
        eves = drops[(abs(drops[:, None] - product.dates()) <= SAME_TIME).any(axis=1)] - INSTANT
        product = product.replace(exercises=np.union1d(product.dates(), np.maximum(eves, 0.0)).tolist())
        problem = Problem.of(model, product, steps)
    times = exercise_times(product, problem.grid)
    is_open = may_be_optimal(model, product, times)
    if not is_open.any():
        return Problem.of(model, product.held_to_maturity(), steps)
    if product.at_any_time and Grid(times).instants[is_open].all():
        return Problem.of(model, product.replace(exercises=times[:-1][is_open].tolist()), steps)
    return graded(problem) if product.at_any_time and steps is None else problem


def check(problem: Problem) -> None:
    """Raise `InputError` if the policy would be too large to fit."""
    if isinstance(product := problem.product, Exercisable):
        if product.at_any_time and problem.grid.steps > MAX_EXERCISES:
            reason = f"must be at most {MAX_EXERCISES:,}, since continuous exercise has a policy for each step"
            raise InputError(reason, "run.steps", problem.grid.steps)
        sample.check_size(problem.model, product, len(exercise_times(product, problem.grid)) - 1)


def freeze(problem: Problem, run: Run, effort: int = 1) -> Problem:
    """Fit the exercise policy, in a task, on paths that no estimate uses. Other problems come back unchanged.

    The new problem's product keeps that policy on any model, so `Problem(bumped_model, frozen.product, frozen.grid)`
    has the frontier frozen. `effort` multiplies the default number of training paths.
    """
    return freeze_all([problem], run, effort)[0]


def freeze_all(problems: Sequence[Problem], run: Run, effort: int = 1) -> list[Problem]:
    """`freeze` for several at once."""
    stream = run.stream.child("policy", effort)
    tasks = [partial(_frozen, problem, stream, effort) for problem in problems if problem.product.needs_policy]
    frozen = iter(scheduling.run_tasks("policy", tasks) if tasks else [])
    return [next(frozen) if problem.product.needs_policy else problem for problem in problems]


def _frozen(problem: Problem, stream: Stream, effort: int) -> Problem:
    product = problem.product
    if not isinstance(product, Exercisable):
        return fit_rights(problem, stream, effort).frozen
    check(problem)
    policy = train(problem, product, exercise_times(product, problem.grid), stream, effort)
    return Problem(problem.model, FrozenWithMartingale(**product.given(), policy=policy), problem.grid)
