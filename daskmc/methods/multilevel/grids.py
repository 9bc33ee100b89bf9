"""Nested grids for a problem."""

import numpy as np

from daskmc.core.errors import InputError
from daskmc.core.grid import Grid
from daskmc.core.limits import MAX_NORMALS_PER_PATH, MAX_STEPS
from daskmc.engine.problem import Problem


def on_dates(problem: Problem, steps: int = 1) -> Problem:
    """The problem on its bare grid, with no step longer than those of an even grid of `steps`."""
    return problem.on_grid(problem.bare_grid.at_least_as_fine_as(steps))


def refined(problem: Problem, factor: int) -> Problem | None:
    """The problem with each step cut into `factor`, unless that passes a limit."""
    if problem.grid.steps * factor > MAX_STEPS:
        return None
    finer = problem.on_grid(problem.grid.refined(factor))
    return finer if finer.dim <= MAX_NORMALS_PER_PATH and is_allowed(finer) else None


def is_allowed(problem: Problem) -> bool:
    try:
        problem.model.check(problem.grid)
    except InputError:
        return False
    return True


def coarsenings(problem: Problem, factor: int, fewest_steps: int) -> list[Problem]:
    """Ever finer problems that end with this one. Each keeps the dates, and one in `factor` of the other times."""
    problems, dates = [problem], problem.bare_grid.times
    while True:
        grid = problems[0].grid
        rows, anchors = np.arange(grid.steps + 1), grid.rows(dates)
        since_a_date = rows - anchors[np.searchsorted(anchors, rows, side="right") - 1]
        coarser = Grid(grid.times[since_a_date % factor == 0])
        if not fewest_steps <= coarser.steps < grid.steps:
            return problems
        problems.insert(0, problem.on_grid(coarser))


def step_length(grid: Grid) -> float:
    """The length of the step that a random time falls in."""
    return float(grid.dt @ grid.dt / grid.times[-1])
