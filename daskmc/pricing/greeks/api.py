"""Greeks of a job, and as the columns of a sweep."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from daskmc.core.errors import InputError, warn
from daskmc.engine import scheduling
from daskmc.engine.batch_means import SOURCES, SUFFIX
from daskmc.engine.problem import Problem
from daskmc.engine.run import DEFAULT_PATHS
from daskmc.methods.base import Averaging
from daskmc.pricing.greeks.bump_errors import with_errors
from daskmc.pricing.greeks.driver import Measured, Pass
from daskmc.pricing.greeks.estimators import check_estimator
from daskmc.pricing.greeks.inputs import Input, inputs_for
from daskmc.pricing.greeks.options import GreekOptions
from daskmc.pricing.greeks.results import Greek, Greeks
from daskmc.pricing.prices import price_together
from daskmc.pricing.request import Request

_KINK = "gamma: nothing is random and the payoff has a kink at or near today's spot, so it reflects only the bump"


def greeks_of(job: Request) -> Greeks:
    result = _compute(job)
    warn(result.warnings)
    return result


def column_names(job: Request) -> list[str]:
    """Checks the job, without doing any of its work."""
    return [wanted.column + suffix for wanted in _checked(job)[1].inputs for suffix in ("", "_stderr")]


def columns(job: Request) -> tuple[dict[str, Any], list[str]]:
    """The figures, and their warnings."""
    result = _compute(job)
    numbers = [np.column_stack([greek.value, greek.stderr]).ravel() for greek in result.values()]
    figures = dict(zip(column_names(job), np.concatenate(numbers).tolist(), strict=True))
    sources = {name + SUFFIX: each[SOURCES] for name, each in result._details.items() if SOURCES in each}
    return figures | sources, result.warnings


def _checked(job: Request) -> tuple[Problem, Pass]:
    options = job.options("greeks", GreekOptions)
    if not isinstance(job.method, Averaging):
        raise InputError("gives no Greeks; use auto, mc or stackmc", "method.type", job.method.type)
    problem = job.problem()
    check_estimator(problem, options.estimator)
    return problem, Pass(job.method, inputs_for(job.model, job.product, options), options, job.run)


def _compute(job: Request) -> Greeks:
    started = time.perf_counter()
    (problem, measure), run, paths = _checked(job), job.run, job.run.path_count
    if problem.product.needs_policy:
        from daskmc.pricing.exercise.policy import european_if_never_early

        problem = european_if_never_early(problem, run.steps)
    cautions = [*job.model.cautions(), *job.product.cautions_on(job.model)]
    if run.has_tolerance:
        problem, paths, cautions = _sized_by_the_price(job, problem)
    with scheduling.one_blas_thread:
        if problem.product.needs_policy:
            from daskmc.pricing.greeks.frontiers import over_policies

            price, measured = over_policies(measure, problem, paths, run)
        else:
            price, measured = measure(problem, paths, run.stream)
    by_name = _by_name(measure.inputs, measured, run.confidence)
    kink = [_KINK] if problem.certain and "gamma" in by_name and _spans_a_kink(by_name["gamma"]) else []
    return Greeks(
        by_name,
        confidence=run.confidence,
        paths=price.paths,
        method=price.method,
        steps=measure.grids(problem)[-1].grid.steps,
        seed=run.seed,
        seconds=time.perf_counter() - started,
        warnings=[*cautions, *_doubts(measure.inputs, measured), *kink],
        _details={wanted.column: each.estimate.details for wanted, each in zip(measure.inputs, measured, strict=True)},
    )


def _sized_by_the_price(job: Request, problem: Problem) -> tuple[Problem, int, list[str]]:
    """A tolerance is in money, so the Greeks take the steps and at least the paths with which the price meets it."""
    [result] = price_together([job.problem()], job.method, job.run)
    if result.levels is None and not problem.product.needs_policy and result.steps > problem.grid.steps:
        problem = Problem.of(job.model, problem.product, result.steps)
    return problem, max(result.paths, min(job.run.path_count, DEFAULT_PATHS)), result.warnings


def _by_name(inputs: Sequence[Input], measured: Sequence[Measured], confidence: float) -> dict[str, Greek]:
    found: dict[str, list[Greek]] = defaultdict(list)
    for wanted, each in zip(inputs, measured, strict=True):
        found[wanted.name].append(with_errors(each.estimate, each.bump_error, each.bias, confidence, each.estimator))
    return {name: Greek.across_assets(each) if len(each) > 1 else each[0] for name, each in found.items()}


def _doubts(inputs: Sequence[Input], measured: Sequence[Measured]) -> list[str]:
    """Each once, with the Greeks that it is about. Where the bump error is all the error, they are about rounding."""
    about: dict[str, list[str]] = defaultdict(list)
    for wanted, each in zip(inputs, measured, strict=True):
        if each.estimate.stderr > each.bump_error:
            for warning in each.estimate.warnings or _few_paths_straddle(each):
                about[warning].append(wanted.name)
    return [f"{', '.join(dict.fromkeys(names))}: {warning}" for warning, names in about.items()]


def _spans_a_kink(gamma: Greek) -> bool:
    """With nothing random, the differences of a smooth price agree to many digits."""
    size = np.abs(gamma.value)
    return bool(np.any((size > 2 * gamma.stderr) & (size < 100 * gamma.stderr)))


def _few_paths_straddle(each: Measured) -> list[str]:
    """A kurtosis of a quarter of the count means that about four units hold all the variance."""
    few = each.estimator == "finite_difference" and each.estimate.kurtosis > max(each.estimate.units / 4, 10)
    return ["too few paths fell within a bump of the payoff's kinks, so the error bar is not to be trusted"] * bool(few)
