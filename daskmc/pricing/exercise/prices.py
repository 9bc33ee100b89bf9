"""Prices options with early exercise by any method, and says how far below the true price that may be."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.special import ndtri

from daskmc.contracts.products.exercisable import Exercisable
from daskmc.contracts.standard import intrinsic
from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.methods.base import Method
from daskmc.methods.driver import run_method
from daskmc.pricing.exercise.biases import BiasBounds, bound_biases, bound_biases_to_tolerance
from daskmc.pricing.exercise.policy import (
    european_if_never_early,
    exercise_times,
    freeze_all,
    frozen_product,
)
from daskmc.pricing.exercise.result import ExerciseResult

AnyResult = TypeVar("AnyResult", bound=Result)

_LOWER_BOUND = "the price is a lower bound{}; give tol, or product.upper_bound = true, to measure by how much"


def price_with_exercise(problems: Sequence[Problem], method: Method, run: Run) -> list[tuple[Problem, Result]]:
    """For each problem, the ordinary one that was priced in its place, and its result."""
    reduced = [european_if_never_early(problem, run.steps) for problem in problems]
    ordinary = freeze_all(reduced, run)
    problems = [new if new.product.needs_policy else old for old, new in zip(problems, reduced, strict=True)]
    if run.has_tolerance:
        return [_to_tolerance(*pair, method, run) for pair in zip(problems, ordinary, strict=True)]
    results: dict[int, Result] = {}
    for dim in dict.fromkeys(each.dim for each in ordinary):
        alike = [index for index, each in enumerate(ordinary) if each.dim == dim]
        results.update(zip(alike, run_method(method, [ordinary[index] for index in alike], run), strict=True))
    return [(each, _explained(problems[index], each, results[index], run)) for index, each in enumerate(ordinary)]


def _has_policy(ordinary: Problem) -> bool:
    return isinstance(ordinary.product, Exercisable)


def _to_tolerance(problem: Problem, ordinary: Problem, method: Method, run: Run) -> tuple[Problem, Result]:
    if not _has_policy(ordinary):
        return ordinary, _explained(problem, ordinary, run_method(method, [ordinary], run)[0], run)
    bounds = bound_biases_to_tolerance(problem, ordinary, run)
    frozen, bias = bounds.frozen, bounds.bias
    policy = frozen_product(frozen).policy
    wanted = run.tolerance(max(policy.value - 3 * policy.spread / math.sqrt(policy.paths), policy.value / 2))
    # Paths cannot make up for a bias that takes all of the tolerance.
    left = wanted - bias if bias < 0.9 * wanted else bias / 4
    [result] = run_method(method, [frozen], run.replace(tol=left, rtol=None) if bias else run)
    result = _explained(problem, frozen, result, run, bounds)
    # The method knows only of its own share of the tolerance.
    warnings = [re.sub(r"^tol = \S+", "the tolerance", each) for each in result.warnings]
    total = result.ci_high - result.price + (result.bias or 0.0)
    if bias >= 0.9 * wanted and total > run.tolerance(result.price):
        warnings.append(f"the tolerance was not reached: the exercise bias was still {bias:.2g} at its cap on work")
    return frozen, replace(result, warnings=warnings)


def _explained(
    problem: Problem, ordinary: Problem, result: Result, run: Run, bounds: BiasBounds | None = None
) -> Result:
    product = problem.product
    if not (isinstance(product, Exercisable) and product.needs_policy):
        return result
    if not _has_policy(ordinary):
        times = exercise_times(product, problem.grid)
        frontier = np.append(np.full(len(times) - 1, np.nan), product.strike)
        result = replace(result, method=f"{result.method}, as a European option since early exercise never pays")
        bounds = BiasBounds(ordinary)
    else:
        policy = frozen_product(ordinary).policy
        times, frontier = policy.times, policy.frontier
        if product.includes_today:
            # The holder can have this today, whatever the noise says.
            level = product.level_of(problem.model.each("spot")[:, None])
            now = float(intrinsic(product.option, level, product.strike)[0]) * problem.model.discount(product.lag)
            result = _moved_to(result, now if policy.exercises_today else max(result.price, now))
        facts = {"training_paths": policy.paths, "exercises_today": policy.exercises_today}
        what = "exercised today" if policy.exercises_today else "on a Longstaff-Schwartz policy"
        result = replace(result, method=f"{result.method}, {what}", details=result.details | facts)
        if bounds is None and (product.upper_bound or policy.is_optimal):
            bounds = bound_biases(problem, ordinary, run)
    first = 0 if product.includes_today else 1
    columns = {"time": times[first:].tolist(), "level": frontier[first:].tolist()}
    explained = ExerciseResult.of(result, frontier_columns=columns)
    if bounds is None:
        details = result.details | {"bias_note": "not estimated: the price is a lower bound"}
        warning = _LOWER_BOUND.format(", with exercise only on the time steps" if product.at_any_time else "")
        return replace(explained, bias=None, details=details, warnings=[*result.warnings, warning])
    measured = product.upper_bound or bounds.bias or bounds.gap.outer_paths
    return _bracketed(explained, bounds) if measured else explained


def _moved_to(result: AnyResult, price: float) -> AnyResult:
    below, above = result.price - result.ci_low, result.ci_high - result.price
    return replace(result, price=price, ci_low=price - below, ci_high=price + above)


def _bracketed(result: ExerciseResult, bounds: BiasBounds) -> ExerciseResult:
    gap, shortfall, of_steps = bounds.gap, bounds.shortfall, result.bias
    upper = result.price + gap.mean + shortfall.mean + shortfall.error
    margin = math.hypot(result.ci_high - result.price, float(ndtri(0.5 + result.confidence / 2)) * gap.stderr)
    details: dict[str, float | str] = {
        "policy_gap": gap.mean,
        "between_dates": shortfall.mean,
        "outer_paths": gap.outer_paths,
        "inner_paths": gap.inner_paths,
    }
    if of_steps is None:
        details["bias_note"] = "time-step bias not estimated, nor in the bracket; give tol to have it covered"
    return replace(
        _moved_to(result, result.price + bounds.correction),
        bias=None if of_steps is None else of_steps + bounds.bias,
        upper_bound=upper,
        upper_stderr=math.hypot(result.stderr, gap.stderr),
        bracket=(float(result.ci_low - (of_steps or 0.0)), float(upper + margin + (of_steps or 0.0))),
        details=result.details | details,
    )
