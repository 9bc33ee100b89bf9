"""Runs a method: for a given number of paths, or to a tolerance."""

from collections.abc import Sequence
from contextlib import suppress

from daskmc.core.errors import PayoffError
from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.methods.base import Averaging, Method, Sequential, to_result


def run_method(method: Method, problems: Sequence[Problem], run: Run) -> list[Result]:
    """Price problems of one dimension, sharing what work they can. Each result is as if priced alone."""
    if isinstance(method, Sequential):
        return [method.price(problem, run) for problem in problems]
    assert isinstance(method, Averaging)
    found = [_in_the_limit(method, problem, run) for problem in problems]
    left = [problem for problem, result in zip(problems, found, strict=True) if result is None]
    others = iter(_on_their_grids(method, left, run) if left else [])
    return [result or next(others) for result in found]


def takes_the_limit(method: Averaging, problem: Problem, run: Run) -> bool:
    return method.extrapolates and run.steps is None and problem.has_step_bias


def _in_the_limit(method: Averaging, problem: Problem, run: Run) -> Result | None:
    if not takes_the_limit(method, problem, run):
        return None
    from daskmc.methods import limit

    # A user's function may fail on any grid but the default. If it fails on that too, the error comes again.
    with suppress(PayoffError):
        if len(problems := limit.starting_grids(problem)) > 1:
            return limit.LimitRun(method, problem, problems, run).price()
    return None


def _on_their_grids(method: Averaging, problems: Sequence[Problem], run: Run) -> list[Result]:
    if run.has_tolerance:
        from daskmc.methods.tolerance import price_to_tolerance

        return [price_to_tolerance(method, problem, run) for problem in problems]
    estimates = method.estimate(problems, run.path_count, run.stream, run.chunk_size)
    return [
        to_result(estimate, run, problem.grid.steps, None if problem.has_step_bias else 0.0)
        for problem, estimate in zip(problems, estimates, strict=True)
    ]
