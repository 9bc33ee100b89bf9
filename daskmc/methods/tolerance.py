"""Runs that choose their own size."""

import math
from dataclasses import replace

from daskmc.methods.base import Averaging, to_result
from daskmc.problem import Problem
from daskmc.result import Result
from daskmc.run import Run

_FIRST_PATHS = 2**13
_MOST_NORMALS = 10**11


def price_to_tolerance(method: Averaging, problem: Problem, run: Run) -> Result:
    cap = run.paths or _MOST_NORMALS // (problem.dim + 3)
    paths, attempt = min(_FIRST_PATHS, cap), 0
    while True:
        [estimate] = method.estimate([problem], paths, run.stream.child("round", attempt), run.chunk_size)
        result = to_result(estimate, run, problem.grid.steps, None if problem.has_step_bias else 0.0)
        width, wanted = estimate.half_width(run.confidence), run.tolerance(estimate.mean)
        if width <= wanted:
            return result
        if paths >= cap:
            return replace(result, warnings=[*result.warnings, f"the cap of {cap:,} paths came before tol"])
        growth = 1.2 * (width / wanted) ** 2 if wanted else 64
        paths, attempt = min(math.ceil(paths * min(max(growth, 1.5), 256)), cap), attempt + 1
