"""Controls that are sums of claims on each asset's last spot."""

from collections.abc import Hashable

import numpy as np

from daskmc.core.arrays import Array
from daskmc.engine.integrands import Tile
from daskmc.engine.problem import Problem
from daskmc.methods.controls.analytic import AnalyticControl, summed_weights

# Beyond this many assets, a pilot run is too small to weight each one well.
_MOST_APART = 12


class OnFinalSpots(AnalyticControl):
    """Σ amount × (side × (spot − strike))⁺ over the assets. With no strike, a claim is the spot itself."""

    def __init__(
        self, problem: Problem, amounts: Array, strikes: Array, side: float, means: Array, errors: Array
    ) -> None:
        super().__init__(problem, amounts @ means, abs(amounts) @ errors)
        self._assets = np.flatnonzero(amounts)
        self._amounts, self._strikes, self._side = amounts[self._assets], strikes[self._assets, None], side
        # A few spots are read once for all the controls. Many are reduced at once, to keep the readings small.
        self._shares_spots = len(amounts) <= _MOST_APART

    @property
    def key(self) -> Hashable:
        return (self.simulator, "final spots") if self._shares_spots else self

    @property
    def work(self) -> float:
        return 0.5 + 0.6 * len(self._assets)

    def read(self, tile: Tile) -> Array:
        spots = tile.paths(self.simulator).spot(slice(-1, None))[0]
        return spots if self._shares_spots else self._total(spots)

    def value(self, readings: Array) -> Array:
        return self._total(readings) if self._shares_spots else readings

    def _total(self, spots: Array) -> Array:
        claims = spots[self._assets]
        claims -= self._strikes
        claims = (np.maximum if self._side > 0 else np.minimum)(claims, 0.0, out=claims)
        return (self._side * self._amounts) @ claims


def holdings(problem: Problem) -> Array:
    """The amount of each asset in each control, as (control, asset): a basket whole, or else the assets apart."""
    assets = problem.model.assets
    if (weights := summed_weights(problem)) is not None:
        return weights[None]
    return np.eye(assets) if assets <= _MOST_APART else np.full((1, assets), 1 / assets)


def final_forwards(problem: Problem) -> Array:
    return np.exp(problem.model.log_forward(problem.grid.times[-1:])[0])
