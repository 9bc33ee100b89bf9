"""When to exercise."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from daskmc.contracts.standard import intrinsic
from daskmc.core.arrays import Array, Indices, Mask
from daskmc.core.errors import PayoffError
from daskmc.core.kernels.jit import kernel
from daskmc.core.user_functions import UserFunction
from daskmc.pricing.exercise.polynomials import Polynomials
from daskmc.pricing.exercise.states import ExerciseStates


class Rule(Protocol):
    def bounded(self, states: ExerciseStates) -> tuple[Array, Array, Array]:
        """Values of (date, path) before maturity, and each date's low and high: it stops strictly between them."""


@dataclass(frozen=True, eq=False)
class Interval:
    """With one variable, the exercise region of a call or a put is a range of the underlying."""

    lows: Array
    highs: Array

    def bounded(self, states: ExerciseStates) -> tuple[Array, Array, Array]:
        if states.paths.in_logs and states.view.product.is_on_one_asset(states.assets):
            lows, highs = np.log(np.maximum([self.lows, self.highs], 1e-300))
            return states.paths.stepped[states.rows][:-1, 0], np.where(self.lows > 0, lows, -np.inf), highs
        return states.level[:-1], self.lows, self.highs


@dataclass(frozen=True, eq=False)
class UserBasis:
    """The gain from holding on, in a basis of the user's."""

    function: UserFunction
    times: Array
    # By date: the centres, scales and coefficients. The constant term is the first.
    fits: dict[int, tuple[Array, Array, Array]]

    def columns(self, date: int, spots: Array, state: Array | None) -> Array:
        """From arrays of (…, path) to (term, path)."""
        spot = spots[0] if len(spots) == 1 else spots.T
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(float(self.times[date]), spot, None if state is None else state.T))
        if values.dtype.kind not in "biuf" or values.ndim != 2 or len(values) != len(spot):
            wanted = f"real numbers of ({len(spot)} paths, terms)"
            raise PayoffError(f"the basis {self.function.name} returned the shape {values.shape}, not {wanted}")
        if not np.isfinite(values).all():
            raise PayoffError(f"the basis {self.function.name} returned NaN or infinity for some paths")
        return np.ascontiguousarray(values.T, dtype=float)

    def __call__(self, states: ExerciseStates) -> Array:
        gains = np.zeros(states.level[:-1].shape)
        for date, (centre, scale, coefficients) in self.fits.items():
            columns = self.columns(date, states.spots[date], None if states.state is None else states.state[date])
            gains[date] = coefficients[0] + (coefficients[1:] * scale) @ (columns - centre[:, None])
        return gains


@dataclass(frozen=True, eq=False)
class Regression:
    """Stops in the money where the fitted gain from holding on is negative."""

    gain: Polynomials | UserBasis

    def bounded(self, states: ExerciseStates) -> tuple[Array, Array, Array]:
        product = states.view.product
        gains = self.gain(states) if isinstance(self.gain, UserBasis) else self.gain(states.variables[:-1])[:, 0]
        gains *= intrinsic(product.option, states.level[:-1], product.strike) > 0
        return gains, np.full(len(gains), -np.inf), np.zeros(len(gains))


def exercised(rule: Rule, states: ExerciseStates) -> Mask:
    """Whether each path would stop on each date before maturity, had it not stopped already."""
    values, lows, highs = rule.bounded(states)
    return (lows[:, None] < values) & (values < highs[:, None])


def first_stops(rule: Rule, states: ExerciseStates, start: int) -> Indices:
    """The first date after `start` on which each path stops, or else maturity."""
    values, lows, highs = rule.bounded(states)
    return _first_inside(np.ascontiguousarray(values), lows, highs, start)


@kernel
def _first_inside(values: Array, lows: Array, highs: Array, start: int) -> Indices:
    dates, paths = values.shape
    stops = np.full(paths, dates)
    for date in range(dates - 1, start, -1):
        row, low, high = values[date], lows[date], highs[date]
        for i in range(paths):
            stops[i] = date if (row[i] > low) & (row[i] < high) else stops[i]
    return stops
