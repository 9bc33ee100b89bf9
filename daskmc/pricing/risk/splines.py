"""Functions of a few variables: natural cubic splines in the first, times a quadratic in the others."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, PPoly
from scipy.linalg import block_diag
from scipy.special import ndtr, ndtri

from daskmc.core.arrays import Array

# Knots of the first variable's own spline, and of each factor's weight. Each set is among the last one's.
_LADDER = ((3, 1), (4, 2), (5, 2), (7, 3), (9, 4), (13, 4), (25, 7))
_PATHS_PER_KNOT = 100
_PATHS_BEYOND_A_KNOT = 20
_MOST_SQUARED = 3


@dataclass(frozen=True, eq=False)
class Factors:
    """The other variables, standardised and kept within the sample's range, and products of the first few."""

    rows: list[int]
    lows: Array
    highs: Array
    centres: Array
    spreads: Array
    pairs: list[tuple[int, int]]

    @classmethod
    def of(cls, sample: Array, squared: bool) -> "Factors":
        rows = [row for row in range(1, len(sample)) if _varies(sample[row])]
        pairs = list(itertools.combinations_with_replacement(range(min(len(rows), _MOST_SQUARED * squared)), 2))
        lows, highs, centres, spreads = (
            each(sample[rows], axis=1)[:, None] for each in (np.min, np.max, np.mean, np.std)
        )
        return cls(rows, lows, highs, centres, spreads, pairs)

    def __call__(self, variables: Array) -> Array:
        linear = (np.clip(variables[self.rows], self.lows, self.highs) - self.centres) / self.spreads
        return np.vstack([linear, *(linear[a] * linear[b] for a, b in self.pairs)])


@dataclass(frozen=True, eq=False)
class Basis:
    """A function is given by its values at `knots`, and by each factor's weight at `factor_knots`."""

    knots: Array
    factor_knots: Array
    factors: Factors

    @classmethod
    def of(cls, sample: Array) -> "Basis":
        """As rich as a sample of (variable, path) can support."""
        room, (most, most_of_a_factor) = sample.shape[1] // _PATHS_PER_KNOT, _LADDER[-1]
        knots, factor_knots = _knots(sample[0], min(most, room)), _knots(sample[0], min(most_of_a_factor, room // 16))
        return cls(knots, factor_knots, Factors.of(sample if room > 1 else sample[:1], squared=room > 32))

    def ladder(self) -> list[Array]:
        """Ever richer subspaces, up to the whole: each maps its own coefficients to this basis's."""
        factors = len(self.factors.rows) + len(self.factors.pairs)
        thinned = {each: _thinned(self.factor_knots, each) for _, each in _LADDER if factors}
        return [block_diag(_thinned(self.knots, own), *[thinned.get(each)] * factors) for own, each in _LADDER]

    def terms(self, variables: Array) -> Array:
        """As (term, path)."""
        own, weights = (each(variables[0]).T for each in self._cardinal)
        return np.vstack([own, *(factor * weights for factor in self.factors(variables))])

    def surface(self, coefficients: Array, shift: float = 0.0) -> "Surface":
        own, weights = np.split(coefficients, [len(self.knots)])
        first, second = self._cardinal
        weight = _mixed(second, weights.reshape(-1, len(self.factor_knots)).T) if len(weights) else None
        return Surface(_mixed(first, own + shift), weight, self.factors)

    @cached_property
    def _cardinal(self) -> list[Any]:
        """For each set of knots, the splines that are 1 at one of them and 0 at the others."""
        return [_spline(knots, np.eye(len(knots))) for knots in (self.knots, self.factor_knots)]


@dataclass(frozen=True, eq=False)
class Surface:
    own: Any
    weights: Any
    factors: Factors

    def __call__(self, variables: Array) -> Array:
        values = self.own(variables[0])
        if self.weights is None:
            return values
        return values + np.einsum("pf,fp->p", self.weights(variables[0]), self.factors(variables))


def _mixed(cardinal: Any, values: Array) -> Any:
    return PPoly.construct_fast(cardinal.c @ values, cardinal.x)


def _varies(values: Array) -> bool:
    return bool(np.ptp(values) > 1e-9 * abs(values).max())


def _knots(values: Array, count: int) -> Array:
    """At quantiles that are even in their normal scores, so that the tails, where risk lies, have their share."""
    if count < 2 or not _varies(values):
        return values[:1]
    knots = np.quantile(values, ndtr(np.linspace(1, -1, count) * ndtri(_PATHS_BEYOND_A_KNOT / len(values))))
    return knots[np.append(True, np.diff(knots) > 1e-4 * np.ptp(values))]


def _thinned(knots: Array, count: int) -> Array:
    """From a spline's values at `count` of the knots to its values at them all."""
    kept = knots[np.linspace(0, len(knots) - 1, min(count, len(knots))).round().astype(int)]
    return _spline(kept, np.eye(len(kept)))(knots)


def _spline(knots: Array, values: Array) -> Any:
    """The natural spline through values of (knot, …), which goes straight on past its ends."""
    zero = np.zeros_like(values[0])
    if len(knots) == 1:
        return PPoly(values[None], [0.0, 1.0])
    inner, reach = CubicSpline(knots, values, bc_type="natural"), np.ptp(knots)
    first, last = inner(knots[[0, -1]], 1)
    before, after = np.array([zero, zero, first, values[0] - reach * first]), np.array([zero, zero, last, values[-1]])
    pieces = np.concatenate([before[:, None], inner.c, after[:, None]], axis=1)
    return PPoly(pieces, np.concatenate([[knots[0] - reach], knots, [knots[-1] + reach]]))
