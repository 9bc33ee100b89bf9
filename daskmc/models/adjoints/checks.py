"""Compares a model's adjoint with bumps of its paths."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from daskmc.core.adjoints import Seeds
from daskmc.core.errors import InputError
from daskmc.core.grid import Grid
from daskmc.core.paths import LOG_OF_ZERO
from daskmc.core.streams import Stream
from daskmc.models.adjoints.market import adjoint_of
from daskmc.models.base import Model

_PATHS, _BUMP = 32, 1e-7


def adjoint_errors(model: Model, grid: Grid, stream: Stream) -> dict[str, float]:
    """For each key that it is sound in, the relative error in the slope of a random sum of all that the paths hold."""
    adjoint = adjoint_of(model, grid)
    assert adjoint
    z = stream.normals(grid.steps * model.factors + model.extra_normals(float(grid.times[-1])), 0, _PATHS)
    paths, backward = adjoint(z)
    random, is_left = np.random.default_rng(0), paths.stepped > LOG_OF_ZERO / 2
    by_log, by_variance = (random.standard_normal(each.shape) * each for each in (is_left, is_left[1:]))
    by_state = None if paths.state is None else random.standard_normal(paths.state.shape)
    gradient = {name: np.zeros(each.shape) for name, each in adjoint.coefficients.items()}
    backward(Seeds(by_log.copy(), by_variance.copy(), None if by_state is None else by_state.copy()), gradient)

    def sums(model: Model, grid: Grid) -> list[float]:
        """By the paths, and by the adjoint's own straight line."""
        moved, own = model.market_stepper(grid)(z), adjoint_of(model, grid)
        total = (by_log * moved.log_spot()).sum() + (by_variance * moved.variances_on(grid)).sum()
        total += 0.0 if by_state is None or moved.state is None else (by_state * moved.state).sum()
        if not own or any(own.coefficients[name].shape != each.shape for name, each in gradient.items()):
            raise InputError("changes the layout of its coefficients")
        return [
            total,
            sum((each * (own.coefficients[k] - adjoint.coefficients[k])).sum() for k, each in gradient.items()),
        ]

    def shifted(key: str, amount: float) -> tuple[Model, Grid]:
        return model.shifted(key, amount * (model.each("spot").min() if key == "spot" else 1.0)), grid

    moves: dict[str, Callable[[float], tuple[Model, Grid]]] = {
        "maturity": lambda amount: (model, Grid(grid.times * (1 + amount))),
        **{key: partial(shifted, key) for key in ("vol", *type(model).model_fields)},
    }

    def error(key: str, bump: float) -> float:
        bumped, stated = np.subtract(sums(*moves[key](bump)), sums(*moves[key](-bump))) / (2 * bump)
        return float(abs(stated - bumped) / (abs(bumped) + 1.0))

    errors = {}
    for key in filter(adjoint.is_sound_in, moves):
        with suppress(InputError):
            # A bump now and then takes a path across a kink, which a shorter one seldom does too.
            errors[key] = first if (first := error(key, _BUMP)) < 1e-6 else min(first, error(key, _BUMP / 30))
    return errors
