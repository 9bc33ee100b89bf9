"""The paths that a policy is fitted on."""

from dataclasses import dataclass

import numpy as np

from daskmc.contracts.products.exercisable import Exercisable
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, PayoffError
from daskmc.core.paths import Paths
from daskmc.core.streams import Stream
from daskmc.core.user_functions import UserFunction
from daskmc.engine import scheduling
from daskmc.engine.integrands import tile_width
from daskmc.engine.problem import Problem
from daskmc.models.base import Model
from daskmc.pricing.exercise.european import Europeans
from daskmc.pricing.exercise.hedges import Shocks
from daskmc.pricing.exercise.states import ExerciseStates, StateVariables

_USUAL_NUMBERS = 2**24
_MOST_NUMBERS = 2**28
_FEWEST_PATHS = 2**11


@dataclass(frozen=True)
class Sample:
    """Arrays of (date, …, path). Spots and state are kept only for a basis of the user's."""

    variables: Array
    shocks: Array | None = None
    spots: Array | None = None
    state: Array | None = None


def _numbers_per_path(model: Model, product: Exercisable, dates: int) -> int:
    """A bound on what a sample holds."""
    held = 1 if Europeans.are_known(model, product) else min(3 * model.factors + 2 * model.jumps, 20)
    return (dates + 1) * (held + (2 * model.factors if isinstance(product.basis, UserFunction) else 0))


def default_paths(model: Model, product: Exercisable, dates: int, effort: int) -> int:
    """As many of the paths wanted as fit in about 128 MB, or in up to four times that for more effort."""
    wanted = 2**14 if Europeans.are_known(model, product) else 2**15
    room = _USUAL_NUMBERS * min(effort, 4) // _numbers_per_path(model, product, dates)
    return max(min(wanted * effort, room), _FEWEST_PATHS)


def check_size(model: Model, product: Exercisable, dates: int) -> None:
    paths, most = product.training_paths or _FEWEST_PATHS, _MOST_NUMBERS // _numbers_per_path(model, product, dates)
    if paths > most:
        reason = f"at most {most:,} fit in the limit of 2 GB on {dates:,} dates"
        raise InputError(reason, "product.training_paths", paths)


def draw(problem: Problem, view: StateVariables, times: Array, paths: int, stream: Stream, hedged: bool) -> Sample:
    rows = problem.grid.rows(times)
    shocks = Shocks(problem.model, problem.grid, rows, view.holds_spots)
    arrays: dict[str, Array] = {}
    width = tile_width(problem.dim)
    for at in range(0, paths, width):
        scheduling.stop_if_abandoned()
        z = stream.normals(problem.dim, at, min(width, paths - at))
        states = ExerciseStates(view, _finite(problem.simulator(z)), rows)
        pieces = {"variables": states.variables, "shocks": shocks(states, z) if hedged else None}
        if isinstance(view.product.basis, UserFunction):
            pieces |= {"spots": states.spots, "state": states.state}
        for name, piece in pieces.items():
            if piece is not None:
                if not at:
                    arrays[name] = np.empty((*piece.shape[:2], paths))
                arrays[name][:, :, at : at + width] = piece
    return Sample(**arrays)


def _finite(paths: Paths) -> Paths:
    if not (abs(paths.spot(slice(-1, None))) < 1e100).all():
        raise PayoffError("the spot reached NaN or infinity on some paths; check the size of the model's inputs")
    return paths
