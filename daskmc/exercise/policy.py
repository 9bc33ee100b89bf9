"""From a problem with early exercise to an ordinary one."""

from functools import partial

from daskmc.arrays import Array
from daskmc.engine import scheduling
from daskmc.exercise.frozen import Frozen, Hedged
from daskmc.exercise.training import train
from daskmc.grid import Grid
from daskmc.problem import Problem
from daskmc.products.american import American
from daskmc.run import Run


def needs_policy(problem: Problem) -> bool:
    return isinstance(problem.product, American) and not isinstance(problem.product, Frozen)


def exercise_times(product: American, grid: Grid) -> Array:
    """Today and the exercise dates. Continuous exercise has every step."""
    return grid.times if product.at_any_time else Grid.through(product.dates()).times


def freeze(problem: Problem, run: Run, effort: int = 1) -> Problem:
    """Fit the exercise policy, in a task, on paths that no estimate uses. Other problems come back unchanged.

    The new problem's product keeps that policy on any model, so `Problem(bumped_model, frozen.product, frozen.grid)`
    has the frontier frozen. `effort` multiplies the default number of training paths.
    """
    product = problem.product
    if not (isinstance(product, American) and needs_policy(problem)):
        return problem
    times, stream = exercise_times(product, problem.grid), run.stream.child("policy", effort)
    [policy] = scheduling.run_tasks("policy", [partial(train, problem, product, times, stream, effort)])
    return Problem(problem.model, Frozen(**product.given(), policy=policy), problem.grid)


def hedged(problem: Problem) -> Problem:
    """A frozen problem less a martingale stopped at exercise. Other problems come back unchanged.

    The mean is the same under any model, a bumped one included, and the variance is far smaller.
    """
    if not isinstance(problem.product, Frozen) or problem.certain:
        return problem
    return Hedged(problem.model, problem.product, problem.grid)
