"""Prices a sheet that one side may end, and widens its interval on the side where the true price lies."""

from dataclasses import replace
from functools import partial

from daskmc.engine import scheduling
from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import DEFAULT_PATHS, Run
from daskmc.methods.base import Method
from daskmc.methods.driver import run_method
from daskmc.methods.mc import MC
from daskmc.pricing.exercise.rights import FittedRights, fit_rights

_MOST_EFFORT = 16
_SIDES = {(1.0,): "low", (-1.0,): "high", (-1.0, 1.0): "either"}


def price_with_rights(problem: Problem, method: Method, run: Run) -> tuple[Problem, Result]:
    """The ordinary problem that was priced in its place, and its result."""
    effort = min(max(run.path_count // DEFAULT_PATHS, 1), _MOST_EFFORT)
    fitted, warnings = _fitted(problem, run, 1 if run.has_tolerance else effort), []
    if run.has_tolerance:
        [rough] = run_method(MC(), [fitted.frozen], Run(paths=4096, seed=run.seed))
        wanted, effort = run.tolerance(abs(rough.price) - 3 * rough.stderr), 1
        while (loss := max(fitted.losses.values())) > wanted / 2 and effort < _MOST_EFFORT:
            fitted = _fitted(problem, run, effort := 4 * effort)
        if loss > 0.9 * wanted:
            warnings.append(f"the tolerance was not reached: the policy may still lose {loss:.2g} at its cap on work")
        run = run.replace(tol=wanted - loss if loss < 0.9 * wanted else loss / 4, rtol=None) if loss else run
    [result] = run_method(method, [fitted.frozen], run)
    side = _SIDES[tuple(sorted({right.side for right in problem.sheet.rights}))]
    facts = {"training_paths": fitted.paths, "policy_bias": max(fitted.losses.values()), "policy_bias_side": side}
    return fitted.frozen, replace(
        result,
        ci_low=result.ci_low - fitted.losses[-1.0],
        ci_high=result.ci_high + fitted.losses[1.0],
        bias=None if result.bias is None else result.bias + max(fitted.losses.values()),
        method=f"{result.method}, on a Longstaff-Schwartz policy",
        warnings=[*result.warnings, *warnings],
        details=result.details | facts,
    )


def _fitted(problem: Problem, run: Run, effort: int) -> FittedRights:
    return scheduling.run_tasks("policy", [partial(fit_rights, problem, run.stream.child("policy", effort), effort)])[0]
