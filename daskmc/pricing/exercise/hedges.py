"""A learned hedge: positions that are known on each date, times shocks of mean zero over the period that follows.

The shocks are made from the model's normals, so the gains have mean zero on any model, whatever the positions.
Where those miss much of a move, as under jumps, the spots' own moves from their forwards are shocks too.
"""

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.grid import Grid
from daskmc.core.least_squares import regress
from daskmc.models.base import Model
from daskmc.pricing.exercise.polynomials import Polynomials, standardisation
from daskmc.pricing.exercise.states import ExerciseStates

HEDGE_DEGREE = 4
_MOST_OTHER_FACTORS = 2
_PATHS_PER_COEFFICIENT = 150
_FEWEST_PATHS_PER_COEFFICIENT = 20


class Shocks:
    """Makes them from a tile's normals, as (period, shock, path)."""

    def __init__(self, model: Model, grid: Grid, rows: Indices, holds_spots: bool) -> None:
        self._model, self._grid, self._rows = model, grid, rows
        self._growth = np.exp(np.diff(model.log_forward(grid.times[rows]), axis=0))[:, :, None] if holds_spots else None
        self._correlate, self._correlation = model.correlator(), model.correlation_matrix()
        self._weights = np.sqrt(grid.dt / np.repeat(np.diff(grid.times[rows]), np.diff(rows)))

    def __call__(self, states: ExerciseStates, z: Array) -> Array:
        shocks = self._of_normals(states, z)
        if self._growth is None:
            return shocks
        surprises: Array = states.spots[1:] / self._growth - states.spots[:-1]
        if states.view.is_ranked:
            surprises = states.ranked(surprises, 2)
        else:
            surprises = (states.view.product.basket_weights(states.assets) @ surprises)[:, None]
        return np.concatenate([shocks, surprises], axis=1)

    def _of_normals(self, states: ExerciseStates, z: Array) -> Array:
        assets = self._model.assets
        normals = self._by_period(self._model.by_step(z, self._grid))
        moves, others = self._correlate(normals[:, :assets]), normals[:, assets:]
        # Other normals last beyond their step only through the state.
        others = others[:, : 0 if states.state is None else others.shape[1] // assets * assets]
        if assets == 1:
            shocks = [moves, moves * moves - 1, others[:, :_MOST_OTHER_FACTORS]]
            return states.spots[:-1] * np.concatenate(shocks, axis=1)
        make = self._of_ranks if states.view.is_ranked else self._of_basket
        return np.concatenate(make(states, moves, others[:, :assets]), axis=1)

    def _by_period(self, normals: Array) -> Array:
        if len(self._rows) == self._grid.steps + 1:
            return normals
        spans = zip(self._rows[:-1], self._rows[1:], strict=True)
        return np.array([np.einsum("s,sfp->fp", self._weights[a:b], normals[a:b]) for a, b in spans])

    def _of_ranks(self, states: ExerciseStates, moves: Array, others: Array) -> list[Array]:
        order = states.order[:-1]
        sizes, moves = states.ranked_spots[:-1] * states.view.vols[order], states.ranked(moves)
        pair = moves[:, :1] * moves[:, 1:2] - self._correlation[order[:, :1], order[:, 1:2]]
        shocks: list[Array] = [sizes * moves, sizes[:, :2] * (moves[:, :2] ** 2 - 1), sizes[:, :1] * pair]
        return [*shocks, sizes[:, :1] * states.ranked(others, 1)] if others.size else shocks

    def _of_basket(self, states: ExerciseStates, moves: Array, others: Array) -> list[Array]:
        exposures = states.view.vols[:, None] * states.holdings[:-1]
        move = (exposures * moves).sum(axis=1, keepdims=True)
        variance = (exposures * (self._correlation @ exposures)).sum(axis=1, keepdims=True)
        size = np.maximum(abs(exposures).sum(axis=1, keepdims=True), 1e-300)
        shocks: list[Array] = [move, (move * move - variance) / size]
        return [*shocks, (exposures * others).sum(axis=1, keepdims=True)] if others.size else shocks


def period_gains(hedge: Polynomials, variables: Array, shocks: Array, first: int = 0) -> Array:
    """What the hedge makes in each period from `first` on, as (period, path)."""
    return np.einsum("dsp,dsp->dp", hedge(variables, first), shocks)


def fit_hedge(
    hedge: Polynomials, date: int, variables: Array, shocks: Array, target: Array, strike: float, reach: float
) -> None:
    """Fill in one date's positions. `reach` is how far the underlying may yet move."""
    sizes = len(shocks) + 1
    terms = min(len(hedge.terms), len(target) // (_FEWEST_PATHS_PER_COEFFICIENT * sizes))
    if not terms:
        return
    # Each date's fit adds its error to the noise of all the earlier ones.
    sample = slice(max(_PATHS_PER_COEFFICIENT, 6 * len(hedge.centres)) * terms * sizes)
    centre, scale = standardisation(variables[:, sample])
    if scale[0] and 0 < 0.6 * reach < 1 / scale[0]:
        # Near maturity a position changes only close to the strike.
        leeway = 2 * (1 / scale[0] - 0.6 * reach)
        centre[0], scale[0] = np.clip(strike, centre[0] - leeway, centre[0] + leeway), 1 / (0.6 * reach)
    basis = hedge.terms.design(variables[:, sample], centre, scale)[:terms]
    # The first block takes up the value on this date, which would otherwise be noise to the others.
    design = np.empty((sizes, *basis.shape))
    design[0] = basis
    np.multiply(shocks[:, None, sample], basis, out=design[1:])
    coefficients = regress(design.reshape(sizes * terms, -1), target[sample], cutoff=1e-6)
    hedge.centres[date], hedge.scales[date] = centre, scale
    hedge.coefficients[date, :, :terms] = coefficients.reshape(sizes, terms)[1:]
