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
from daskmc.core.arrays import Array
from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.methods.base import Averaging, Method
from daskmc.methods.driver import run_method
from daskmc.pricing.exercise.biases import BiasBounds, bound_biases, bound_biases_to_tolerance
from daskmc.pricing.exercise.continuous import OnItsGrid, has_shortfall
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
    problems = [new if new.product.needs_policy else old for old, new in zip(problems, reduced, strict=True)]
    # The default method's interval is to hold the true price.
    whole = isinstance(method, Averaging) and method.extrapolates and run.steps is None
    price = _to_tolerance if run.has_tolerance else _on_given_paths
    pairs = zip(problems, freeze_all(reduced, run), strict=True)
    return [
        price(problem, ordinary, method, run, whole)
        if _has_policy(ordinary)
        else _as_european(problem, ordinary, method, run)
        for problem, ordinary in pairs
    ]


def _has_policy(ordinary: Problem) -> bool:
    return isinstance(ordinary.product, Exercisable)


def _as_european(problem: Problem, ordinary: Problem, method: Method, run: Run) -> tuple[Problem, Result]:
    [result], product = run_method(method, [ordinary], run), problem.product
    if not isinstance(product, Exercisable):
        return ordinary, result
    times = exercise_times(product, problem.grid)
    result = replace(result, method=f"{result.method}, as a European option since early exercise never pays")
    explained = _with_frontier(result, product, times, np.append(np.full(len(times) - 1, np.nan), product.strike))
    return ordinary, _bracketed(explained, BiasBounds(ordinary), False) if product.upper_bound else explained


def _on_given_paths(problem: Problem, frozen: Problem, method: Method, run: Run, whole: bool) -> tuple[Problem, Result]:
    product = frozen_product(frozen)
    is_bounded = whole or product.upper_bound or product.policy.is_optimal
    [priced] = run_method(method, [_to_price(frozen) if is_bounded else frozen], run)
    result = _explained(frozen, priced)
    if is_bounded:
        return frozen, _bracketed(result, bound_biases(problem, frozen, run, result if whole else None), whole)
    details = result.details | {"bias_note": "not estimated: the price is a lower bound"}
    warning = _LOWER_BOUND.format(", with exercise only on the time steps" if product.at_any_time else "")
    return frozen, replace(result, bias=None, details=details, warnings=[*result.warnings, warning])


def _to_tolerance(problem: Problem, frozen: Problem, method: Method, run: Run, whole: bool) -> tuple[Problem, Result]:
    # A tolerance is for the interval's half-width plus the bias, so a bias that is in the interval counts twice.
    counts = 1 + whole
    bounds = bound_biases_to_tolerance(problem, frozen, run, 1 / counts)
    frozen, policy = bounds.frozen, frozen_product(bounds.frozen).policy
    wanted = run.tolerance(max(policy.value - 3 * policy.spread / math.sqrt(policy.paths), policy.value / 2))
    # Paths cannot make up for a bias that takes all of the tolerance.
    left = next((wanted - n * bounds.bias for n in (counts, 1) if n * bounds.bias < 0.9 * wanted), bounds.bias / 4)
    [priced] = run_method(method, [_to_price(frozen)], run.replace(tol=left, rtol=None) if bounds.bias else run)
    result = _bracketed(_explained(frozen, priced), bounds, whole)
    # The method knows only of its own share of the tolerance.
    warnings = [re.sub(r"^tol = \S+", "the tolerance", each) for each in result.warnings]
    total = result.half_width + (0.0 if whole else result.bias or 0.0)
    if bounds.bias >= 0.9 * wanted and total > run.tolerance(result.price):
        reason = f"the exercise bias was still {bounds.bias:.2g} at its cap on work"
        warnings.append(f"the tolerance was not reached: {reason}")
    return frozen, replace(result, warnings=warnings)


def _to_price(frozen: Problem) -> Problem:
    return OnItsGrid(frozen.model, frozen.product, frozen.grid) if has_shortfall(frozen) else frozen


def _explained(frozen: Problem, result: Result) -> ExerciseResult:
    product = frozen_product(frozen)
    policy = product.policy
    if product.includes_today:
        # The holder can have this today, whatever the noise says.
        now = _worth_today(frozen)
        result = _moved_to(result, now if policy.exercises_today else max(result.price, now))
    facts = {"training_paths": policy.paths, "exercises_today": policy.exercises_today}
    what = "exercised today" if policy.exercises_today else "on a Longstaff-Schwartz policy"
    result = replace(result, method=f"{result.method}, {what}", details=result.details | facts)
    return _with_frontier(result, product, policy.times, policy.frontier)


def _worth_today(frozen: Problem) -> float:
    product = frozen_product(frozen)
    level = product.level_today(frozen.model)
    return float(intrinsic(product.option, level, product.strike)) * frozen.model.discount(product.lag)


def _with_frontier(result: Result, product: Exercisable, times: Array, frontier: Array) -> ExerciseResult:
    first = 0 if product.includes_today else 1
    return ExerciseResult.of(
        result, frontier_columns={"time": times[first:].tolist(), "level": frontier[first:].tolist()}
    )


def _moved_to(result: AnyResult, price: float) -> AnyResult:
    below, above = result.price - result.ci_low, result.ci_high - result.price
    return replace(result, price=price, ci_low=price - below, ci_high=price + above)


def _bracketed(result: ExerciseResult, bounds: BiasBounds, whole: bool) -> ExerciseResult:
    """If `whole`, the interval is the bracket."""
    gap, shortfall, of_steps = bounds.policy_loss, bounds.shortfall, result.bias or 0.0
    quantile = float(ndtri(0.5 + result.confidence / 2))
    sampling = result.ci_high - result.price - of_steps * result.details.get("interval_includes_bias", False)
    stderr = result.stderr if shortfall.stderr is None else shortfall.stderr
    sampling = sampling * stderr / result.stderr if result.stderr else max(sampling, quantile * stderr)
    upper = result.price + gap.mean + shortfall.mean + shortfall.error
    # On exact paths no policy is worth more than the option.
    is_a_floor = bounds.frozen.model.offers.exact
    low = result.price + max(shortfall.mean - shortfall.error, 0.0 if is_a_floor else -math.inf) - sampling - of_steps
    high = upper + math.hypot(sampling, quantile * gap.stderr) + of_steps
    details: dict[str, float | str] = {
        "policy_gap": bounds.gap.mean,
        "between_dates": shortfall.mean,
        "outer_paths": gap.outer_paths,
        "inner_paths": gap.inner_paths,
    }
    if result.bias is None:
        details["bias_note"] = "time-step bias not estimated, nor in the bracket; give tol to have it covered"
    moved = _moved_to(result, result.price + bounds.correction)
    low, high = min(low, moved.price - sampling), max(high, moved.price + sampling)
    if whole:
        moved = replace(moved, ci_low=low, ci_high=high)
        details["interval_includes_bias"] = result.bias is not None
    return replace(
        moved,
        stderr=stderr,
        bias=None if result.bias is None else of_steps + bounds.bias,
        upper_bound=upper,
        upper_stderr=math.hypot(stderr, gap.stderr),
        bracket=(float(low), float(high)),
        details=result.details | details,
    )
