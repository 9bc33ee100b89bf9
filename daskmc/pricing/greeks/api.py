"""Greeks of a job, and as the columns of a sweep."""

import time
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from daskmc.contracts.graph import Op
from daskmc.core.errors import InputError, warn
from daskmc.engine import scheduling
from daskmc.engine.problem import Problem
from daskmc.engine.run import DEFAULT_PATHS
from daskmc.methods.base import Averaging
from daskmc.pricing.greeks import quotes, stored
from daskmc.pricing.greeks.bump_errors import with_errors
from daskmc.pricing.greeks.driver import Pass
from daskmc.pricing.greeks.estimators import check_estimator
from daskmc.pricing.greeks.inputs import Input
from daskmc.pricing.greeks.measured import Measured
from daskmc.pricing.greeks.options import GreekOptions
from daskmc.pricing.greeks.requests import Asked, asked_for
from daskmc.pricing.greeks.results import Greek, Greeks
from daskmc.pricing.prices import price_together
from daskmc.pricing.request import Request

_KINK = "gamma: nothing is random and the payoff has a kink at or near today's spot, so it reflects only the bump"
_NO_ADJOINT = "no adjoint is sound here, so the estimator is {}"


def greeks_of(job: Request) -> Greeks:
    result = _compute(job)[0]
    warn(result.warnings)
    return result


def has_buckets(job: Request) -> bool:
    """Checks the job, without doing any of its work."""
    return any(each.is_labelled for each in _checked(job)[1])


def column_names(job: Request) -> list[str]:
    """Checks the job, without doing any of its work."""
    return [name + suffix for each in _checked(job)[1] for name in stored.names(each) for suffix in ("", "_stderr")]


def columns(job: Request) -> tuple[dict[str, Any], list[str]]:
    """The figures, and their warnings."""
    result, asked, measured = _compute(job)
    figures = (pair for each in asked for pair in stored.figures(each, result[each.name], measured))
    return dict(figures), result.warnings


def _checked(job: Request, about_to_run: bool = False) -> tuple[Problem, list[Asked], Pass]:
    options = job.options("greeks", GreekOptions)
    if not isinstance(job.method, Averaging):
        raise InputError("gives no Greeks; use auto, mc or stackmc", "method.type", job.method.type)
    problem = job.problem()
    check_estimator(problem, options.estimator)
    asked = asked_for(job.model, job.product, options)
    only_exercise = problem.product.needs_policy and not problem.sheet.nodes(Op.POSITIVE)
    measure = Pass(job.method, [wanted for each in asked for wanted in each.inputs], options, job.run, only_exercise)
    measure.check(problem, about_to_run)
    return problem, asked, measure


def _compute(job: Request) -> tuple[Greeks, list[Asked], dict[Input, Measured]]:
    started = time.perf_counter()
    (problem, asked, measure), run, paths = _checked(job, about_to_run=True), job.run, job.run.path_count
    if problem.product.needs_policy:
        from daskmc.pricing.exercise.policy import european_if_never_early

        problem = european_if_never_early(problem, run.steps)
    cautions = [*job.model.cautions(), *job.product.cautions_on(job.model)]
    if run.has_tolerance:
        problem, paths, cautions = _sized_by_the_price(job, problem)
    with scheduling.one_blas_thread:
        if problem.product.needs_policy:
            from daskmc.pricing.greeks.frontiers import over_policies

            found = over_policies(measure, problem, paths, run)
        else:
            found = measure(problem, paths, run.stream)
    measured = quotes.with_the_fits_error(found.measured)
    by_name = {each.name: _arranged(each, measured, run.confidence) for each in asked}
    kink = [_KINK] if problem.certain and "gamma" in by_name and _spans_a_kink(by_name["gamma"]) else []
    result = Greeks(
        by_name,
        confidence=run.confidence,
        paths=found.paths,
        method=found.method,
        steps=found.steps,
        seed=run.seed,
        seconds=time.perf_counter() - started,
        warnings=[*cautions, *_doubts(measured, measure.options.estimator == "adjoint"), *kink],
    )
    return result, asked, measured


def _sized_by_the_price(job: Request, problem: Problem) -> tuple[Problem, int, list[str]]:
    """A tolerance is in money, so the Greeks take the steps and at least the paths with which the price meets it."""
    [result] = price_together([job.problem()], job.method, job.run)
    if result.levels is None and not problem.product.needs_policy and result.steps > problem.grid.steps:
        problem = Problem.of(job.model, problem.product, result.steps)
    return problem, max(result.paths, min(job.run.path_count, DEFAULT_PATHS)), result.warnings


def _arranged(asked: Asked, measured: Mapping[Input, Measured], confidence: float) -> Greek:
    own = [measured[wanted] for wanted in asked.inputs]
    each = [with_errors(one.estimate, one.bump_error, one.bias, confidence, one.estimator) for one in own]
    if asked.is_labelled:
        return Greek.of_many(each, lambda numbers: asked.layout.filled(numbers).rename(asked.name))
    return Greek.of_many(each, lambda numbers: numbers[asked.layout.cells]) if asked.layout.dims else each[0]


def _doubts(measured: Mapping[Input, Measured], wants_adjoints: bool) -> list[str]:
    """Each once, with the Greeks that it is about. Where the bump error is all the error, they are about rounding."""
    about: dict[str, list[str]] = defaultdict(list)
    for wanted, each in measured.items():
        is_adjoint = each.estimator.endswith("adjoint")
        if each.estimate.stderr > each.bump_error or is_adjoint:
            for warning in each.estimate.warnings or _few_paths_straddle(each):
                about[warning].append(wanted.name)
        if wants_adjoints and not is_adjoint and each.estimator != "expired":
            about[_NO_ADJOINT.format(each.estimator)].append(wanted.name)
    return [f"{', '.join(dict.fromkeys(names))}: {warning}" for warning, names in about.items()]


def _spans_a_kink(gamma: Greek) -> bool:
    """With nothing random, the differences of a smooth price agree to many digits."""
    size = np.abs(gamma.value)
    return bool(np.any((size > 2 * gamma.stderr) & (size < 100 * gamma.stderr)))


def _few_paths_straddle(each: Measured) -> list[str]:
    """A kurtosis of a quarter of the count means that about four units hold all the variance."""
    few = each.estimator == "finite_difference" and each.estimate.kurtosis > max(each.estimate.units / 4, 10)
    return ["too few paths fell within a bump of the payoff's kinks, so the error bar is not to be trusted"] * bool(few)
