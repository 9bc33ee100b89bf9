"""Checks, prices and times what a job describes."""

import time
from collections.abc import Sequence
from dataclasses import replace

from daskmc.contracts.base import Product
from daskmc.engine import chunks, scheduling
from daskmc.engine.integrands import tile_width
from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.methods.base import Method
from daskmc.methods.driver import run_method
from daskmc.models.base import Model
from daskmc.pricing.cash_flows import cash_flows


def checked_problem(model: Model, product: Product, method: Method, run: Run) -> Problem:
    """Raise `InputError` for anything that would stop the run, without doing any of its work."""
    problem = Problem.of(model, product, run.steps)
    if product.needs_policy:
        from daskmc.pricing.exercise import policy

        if (vanilla := product.vanilla_right(model)) not in (None, product):
            problem = Problem.of(model, vanilla, run.steps)
        policy.check(problem)
    method.check(problem, run)
    if run.chunk_size and run.paths:
        chunks.check_chunk_size(run.chunk_size, run.paths)
    return problem


def price_together(problems: Sequence[Problem], method: Method, run: Run) -> list[Result]:
    """Price checked problems of one dimension, sharing normals and paths. They split the time evenly."""
    started = time.perf_counter()
    with scheduling.one_blas_thread:
        priced = _price(problems, method, run)
        if run.cash_flows:
            priced = [
                (each, replace(result, cash_flow_columns=cash_flows(each, result, run))) for each, result in priced
            ]
        seconds = (time.perf_counter() - started) / len(problems)
        return [
            replace(
                result,
                seconds=seconds,
                plain_seconds=_plain_seconds(problem, result, seconds),
                warnings=[*problem.model.cautions(), *problem.product.cautions_on(problem.model), *result.warnings],
            )
            for problem, result in priced
        ]


def _price(problems: Sequence[Problem], method: Method, run: Run) -> list[tuple[Problem, Result]]:
    """Each result, with the problem that was averaged for it."""
    if not any(problem.product.needs_policy for problem in problems):
        return list(zip(problems, run_method(method, problems, run), strict=True))
    from daskmc.pricing.exercise.callables import price_with_rights
    from daskmc.pricing.exercise.prices import price_with_exercise

    def alone(problem: Problem) -> tuple[Problem, Result]:
        if problem.product.needs_policy and not problem.product.vanilla_right(problem.model):
            return price_with_rights(problem, method, run)
        return price_with_exercise([problem], method, run)[0]

    return list(map(alone, problems))


def _plain_seconds(problem: Problem, result: Result, seconds: float) -> float:
    """Time a tile of plain Monte Carlo, and scale it to the paths that the same interval would need."""
    if abs(result.variance_ratio - 1) < 1e-6:
        return seconds
    width, stream = tile_width(problem.dim), Run(seed=result.seed).stream
    timings = []
    for _ in range(2):
        started = time.thread_time()
        problem(stream.normals(problem.dim, 0, width))
        timings.append(time.thread_time() - started)
    per_path = min(timings) / width * max(result.steps, 1) / max(problem.grid.steps, 1)
    return per_path * result.paths * result.variance_ratio / scheduling.thread_count()
