"""Runs a method: for a given number of paths, or to a tolerance."""

from collections.abc import Sequence

from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.methods.base import Averaging, Method, Sequential, to_result


def run_method(method: Method, problems: Sequence[Problem], run: Run) -> list[Result]:
    """Price problems of one dimension, sharing what work they can. Each result is as if priced alone."""
    if isinstance(method, Sequential):
        return [method.price(problem, run) for problem in problems]
    assert isinstance(method, Averaging)
    if run.has_tolerance:
        from daskmc.methods.tolerance import price_to_tolerance

        return [price_to_tolerance(method, problem, run) for problem in problems]
    estimates = method.estimate(problems, run.path_count, run.stream, run.chunk_size)
    return [
        to_result(estimate, run, problem.grid.steps, None if problem.has_step_bias else 0.0)
        for problem, estimate in zip(problems, estimates, strict=True)
    ]
