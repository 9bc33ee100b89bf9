"""The mean of any function of independent standard normals."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, warn
from daskmc.core.fields import whole
from daskmc.core.limits import MAX_NORMALS_PER_PATH
from daskmc.core.user_functions import UserFunction
from daskmc.engine import chunks, scheduling
from daskmc.engine.estimate import Estimate
from daskmc.engine.integrands import Integrand, Tile
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.methods.base import Averaging, Method, to_result
from daskmc.pricing.stacking.api import Mean

_FIRST_PATHS = 2**14
_MOST_NORMALS = 10**10
# The variance of quasi-random points falls faster than 1 / paths, so a long leap would overshoot.
_MOST_GROWTH = 16


class BlackBox(Integrand):
    def __init__(self, function: UserFunction, dim: int) -> None:
        self.function, self.dim = function, dim

    @property
    def work(self) -> float:
        return 2.0 * self.dim + 2

    def read(self, tile: Tile) -> Array:
        # A copy, since the function may write on its argument.
        return self.function.per_path(tile.z.shape[1], tile.z.copy().T)


def integrate(function: Callable[..., Any] | str, dim: int, method: Any = "auto", **run: Any) -> Result:
    """E function(Z), for Z a vector of `dim` independent standard normals. The mean is the result's `price`.

    `function` gets an array of (path, dim) and returns one number for each path. The keywords are `paths`, or
    `tol` or `rtol`; `seed`, `chunk_size` and `confidence`.
    """
    started, sizes = time.perf_counter(), Run(**run)
    user_function = _named("function", UserFunction.build, function)
    integrand = BlackBox(user_function, _named("dim", whole(1, MAX_NORMALS_PER_PATH), dim))
    averaging = _checked(_named("method", Method.build, "auto" if method is None else method), integrand, sizes)
    with scheduling.one_blas_thread:
        if sizes.has_tolerance:
            estimate = _to_tolerance(averaging, integrand, sizes)
        else:
            [estimate] = averaging.estimate([integrand], sizes.path_count, sizes.stream, sizes.chunk_size)
    result = Mean(**vars(to_result(estimate, sizes, 0, 0.0)))
    warn(result.warnings)
    return replace(result, seconds=time.perf_counter() - started)


def _named(name: str, build: Callable[[Any], Any], given: Any) -> Any:
    try:
        return build(given)
    except InputError as error:
        raise (error.inside(name) if error.field else InputError(error.reason, name, given)) from None


def _checked(method: Method, integrand: Any, run: Run) -> Averaging:
    if not isinstance(method, Averaging):
        raise InputError("needs a model's time steps; use auto, mc or stackmc", "method", method.type)
    if run.steps is not None:
        raise InputError("applies to a model's paths, not to an integral", "steps", run.steps)
    if run.chunk_size and run.paths:
        chunks.check_chunk_size(run.chunk_size, run.paths)
    method.check(integrand, run)
    return method


def _to_tolerance(method: Averaging, integrand: Integrand, run: Run) -> Estimate:
    """Fresh runs of growing size, until one is narrow enough and has no doubt about its error bar."""
    cap = run.paths or _MOST_NORMALS // (integrand.dim + 3)
    paths = min(_FIRST_PATHS, cap)
    while True:
        [estimate] = method.estimate([integrand], paths, run.stream.child("round", paths), run.chunk_size)
        width, wanted = estimate.half_width(run.confidence), run.tolerance(estimate.mean)
        doubtful = any("not to be trusted" in warning for warning in estimate.warnings)
        if width <= wanted and not (doubtful and paths < min(cap, 64 * _FIRST_PATHS)):
            return estimate
        if paths >= cap:
            return replace(estimate, warnings=(*estimate.warnings, f"the cap of {cap:,} paths came before tol"))
        growth = 1.2 * min(width / wanted, _MOST_GROWTH) ** 2 if wanted else _MOST_GROWTH
        paths = min(math.ceil(max(paths, estimate.paths) * min(max(growth, 2), _MOST_GROWTH)), cap)
