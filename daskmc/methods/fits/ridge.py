"""Splines along learned directions: projection pursuit (Friedman and Stuetzle, 1981)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.fields import whole
from daskmc.engine.integrands import Integrand, Tile
from daskmc.engine.problem import problem_behind
from daskmc.methods.fits import tails
from daskmc.methods.fits.base import Fit, NoFit, paths_for, spread_of
from daskmc.methods.fits.sample import Sample
from daskmc.methods.fits.splines import STIFFNESSES, Spline, fit_spline
from daskmc.methods.fits.subspace import OptionalSpan, Subspace, likely_directions

_FEWEST_PATHS = 64
_PATHS_PER_NORMAL = 16
_MOST_TURNS = 16
# Another ridge must remove this share of the variance that is left, beyond what noise would.
_WORTH_A_RIDGE = 0.08
# How far out a spline bends freely. The first may have a distant strike to follow; later ones see mostly noise there.
_FIRST, _LATER = 2.0, 1.0


class Ridge(Fit):
    """A sum of up to `ridges` splines, each in one learned combination of the normals. Its mean is exact.

    With `directions`, a matrix, the combinations are of its rows alone.
    """

    type: ClassVar[str] = "ridge"

    ridges: Annotated[int, PlainValidator(whole(1, 64))] = 4
    directions: OptionalSpan = None

    def check(self, integrand: Integrand) -> None:
        if self.directions:
            self.directions.check(integrand)

    def training_paths(self, dim: int) -> int:
        return paths_for(len(self.directions) if self.directions else min(dim, 512))

    def train(self, sample: Sample) -> Integrand:
        if sample.count < _FEWEST_PATHS:
            raise NoFit(f"{sample.count:,} training paths cannot fit a spline")
        target = sample.targets()
        spread = spread_of(target)
        residual = (target - target.mean()) / spread
        space = Subspace(sample, self._basis(sample, residual))
        terms = pursue(space, residual, self.ridges)
        splines = [Spline(spread * term.spline.heights) for term in terms]
        splines[0] = Spline(splines[0].heights + target.mean())
        control = Ridges(space.in_normals(np.array([term.direction for term in terms])), splines)
        changes = tails.measured_tails(control, control.directions[0], sample)
        if changes is None:
            control.mean_error = tails.tail_error(splines[0], sample)
            return control
        return Ridges(control.directions, [Spline(splines[0].heights + changes), *splines[1:]])

    def _basis(self, sample: Sample, target: Array) -> Array | None:
        if self.directions:
            return self.directions.matrix
        if problem_behind(sample.integrand) is None or sample.dim <= min(sample.count // _PATHS_PER_NORMAL, 512):
            return None
        return likely_directions(sample, min(sample.count // _PATHS_PER_NORMAL, 128), target)


class Ridges(Integrand):
    def __init__(self, directions: Array, splines: Sequence[Spline]) -> None:
        self.directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self.dim, self.splines = directions.shape[1], splines
        self.mean = sum(spline.mean for spline in splines)

    @property
    def work(self) -> float:
        return 0.1 * self.dim + len(self.splines) * (0.03 * self.dim + 1)

    def read(self, tile: Tile) -> Array:
        return np.dot(self.directions, tile.z)

    def value(self, readings: Array) -> Array:
        return np.sum([spline(y) for spline, y in zip(self.splines, readings, strict=True)], axis=0)


@dataclass(frozen=True)
class _Term:
    direction: Array
    y: Array
    spline: Spline
    stiffness: float
    values: Array
    loss: float

    @classmethod
    def along(cls, direction: Array, y: Array, target: Array, supple: float, stiffnesses: tuple[float, ...]) -> "_Term":
        length = np.linalg.norm(direction)
        spline, stiffness = fit_spline(y / length, target, supple, stiffnesses)
        values = spline(y / length)
        return cls(direction / length, y / length, spline, stiffness, values, float(np.square(target - values).sum()))


def pursue(space: Subspace, target: Array, most: int, insist: bool = False) -> list[_Term]:
    """Add ridges for as long as they pay, or regardless if it is to `insist`; then fit each again beside the others."""
    terms: list[_Term] = []
    residual, noise = target, 4 * (space.dim + 16) / len(target)
    while len(terms) < (most if space.dim > 1 else 1):
        term = _turned(space, residual, _first_guess(space, residual), _LATER if terms else _FIRST)
        if terms and not insist and term.loss > (1 - _WORTH_A_RIDGE - noise) * (residual @ residual):
            break
        terms.append(term)
        residual = residual - term.values
    for index, term in enumerate(terms if len(terms) > 1 else []):
        terms[index] = _turned(space, residual + term.values, term.direction, _LATER if index else _FIRST)
        residual = residual + term.values - terms[index].values
    return terms


def _first_guess(space: Subspace, target: Array) -> Array:
    """The mean slope or, for a target that is even like a straddle's, the direction of most curvature."""
    slope = space.weighted_sum(target) / len(target)
    if not slope.any():
        raise NoFit("the payoff has no slope to fit")
    if slope @ slope > 0.25 * target.var():
        return slope
    bend: Array = slope / np.linalg.norm(slope) + space.weighted_sum(target**2) / (target @ target)
    for _ in range(8):
        bend = space.weighted_sum(target * space.along(bend))
        bend /= np.linalg.norm(bend) + 1e-300
    guesses = [guess for guess in (slope, bend) if guess.any()]
    return min(guesses, key=lambda guess: _Term.along(guess, space.along(guess), target, _LATER, STIFFNESSES[2:3]).loss)


def _turned(space: Subspace, target: Array, start: Array, supple: float) -> _Term:
    """Turn the direction by conjugate Gauss-Newton steps, fitting the spline again after each."""
    term = _Term.along(
        start, space.along(start), target, supple, STIFFNESSES[1:2] if supple == _FIRST else STIFFNESSES[2:3]
    )
    turn, moved, last_norm, slow = np.zeros(space.dim), np.zeros(len(target)), np.inf, 0
    for _ in range(_MOST_TURNS if space.dim > 1 else 0):
        slopes, residual = term.spline.slope(term.y), target - term.values
        gradient = space.weighted_sum(slopes * residual)
        gradient -= (gradient @ term.direction) * term.direction
        if not (norm := float(gradient @ gradient)) > 0:
            break
        memory = min(norm / last_norm, 0.5)
        turn, moved, last_norm = gradient + memory * turn, space.along(gradient) + memory * moved, norm
        effect = slopes * moved
        step = effect @ residual / (effect @ effect)
        tried = _Term.along(term.direction + step * turn, term.y + step * moved, target, supple, (term.stiffness,))
        slow = slow + 1 if tried.loss > 0.99 * term.loss else 0
        term = tried if tried.loss < term.loss else term
        if slow == 2:
            break
    return _Term.along(term.direction, term.y, target, supple, STIFFNESSES)
