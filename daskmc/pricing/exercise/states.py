"""What the holder sees of a tile of paths on each date, as a few variables that a regression can use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskmc.contracts.products.exercisable import Exercisable
from daskmc.core.arrays import Array, Indices
from daskmc.core.grid import Grid
from daskmc.core.kernels.jit import kernel
from daskmc.core.paths import Paths, Rows
from daskmc.models.base import Model

_MOST_RANKS = 5
_MOST_STATES = 4


@dataclass(frozen=True, eq=False)
class StateVariables:
    """What is fixed in training about how paths are seen."""

    product: Exercisable
    vols: Array  # of each asset, roughly
    traits: Array  # (trait, asset): what tells the assets apart, besides their spots and their state
    correlation: Array
    holds_spots: bool  # whether the hedge also holds the assets themselves

    @classmethod
    def of(cls, model: Model, product: Exercisable, pilot: Paths, grid: Grid) -> "StateVariables":
        spots = pilot.spot(slice(-1, None))[0]
        vols = spots.std(axis=1) / np.maximum(abs(spots.mean(axis=1)), 1e-300)
        vols = vols / vols.max() if vols.max() > 1e-12 else np.ones(model.assets)
        carry = np.diff(model.log_forward(np.array([0, product.maturity])), axis=0)[0]
        keys = [key for key in model.per_asset_keys if key not in ("spot", "dividend")]
        values = [getattr(model, key) for key in keys]
        vols_differ = any(isinstance(value, tuple) and len(set(value)) > 1 for value in values)
        traits = [carry] * bool(np.ptp(carry) > 1e-12) + [vols] * vols_differ
        return cls(
            product,
            vols,
            np.reshape(traits, (-1, model.assets)),
            model.correlation_matrix(),
            _holds_spots(model, pilot, grid),
        )

    @property
    def is_ranked(self) -> bool:
        return len(self.vols) > 1 and self.product.underlying in ("best_of", "worst_of")


def _holds_spots(model: Model, pilot: Paths, grid: Grid) -> bool:
    """For the models whose moves a step's first normal does not explain, and that keep each spot's mean exactly."""
    unexplained = model.jumps or (model.factors > model.assets and pilot.state is None)
    return unexplained and model.offers.is_martingale_on(grid)


class ExerciseStates:
    """Arrays of (date, …, path), each made when first asked for. Date 0 is today."""

    def __init__(self, view: StateVariables, paths: Paths, rows: Rows) -> None:
        self.view, self.paths, self.rows = view, paths, rows
        self.assets = len(view.vols)

    @cached_property
    def spots(self) -> Array:
        return self.paths.spot(self.rows)

    @cached_property
    def state(self) -> Array | None:
        return None if self.paths.state is None else self.paths.state[self.rows]

    @cached_property
    def level(self) -> Array:
        return np.ascontiguousarray(self.view.product.level_of(self.spots))

    @cached_property
    def variables(self) -> Array:
        """The underlying comes first, and the rest in their order of importance."""
        if self.assets == 1:
            others = self._states()
        elif self.view.is_ranked:
            gaps = self.ranked_spots[:, 1:] - self.level[:, None]
            traits = [trait[self.order[:, :1]] for trait in self.view.traits]
            others = [gaps[:, :2], *self._states(), *traits, gaps[:, 2:]]
        else:
            others = [*self._states(), *self._basket_makeup()]
        return np.concatenate([self.level[:, None], *others], axis=1) if others else self.level[:, None]

    @cached_property
    def order(self) -> Indices:
        """The assets nearest to setting a best-of or worst-of, the leader first."""
        dates, assets, paths = self.spots.shape
        order = np.zeros((dates, min(assets, _MOST_RANKS), paths), np.int64)
        _rank((1.0 if self.view.product.underlying == "best_of" else -1.0) * self.spots, order)
        return order

    @cached_property
    def ranked_spots(self) -> Array:
        return self.ranked(self.spots)

    def ranked(self, values: Array, ranks: int = _MOST_RANKS) -> Array:
        """Values of (date, asset, path), for the first dates, in the assets' order on each date."""
        out = np.empty((len(values), min(ranks, self.order.shape[1]), values.shape[2]))
        _pick(np.ascontiguousarray(values), self.order, out)
        return out

    @cached_property
    def holdings(self) -> Array:
        """What each asset adds to a basket."""
        return self.view.product.basket_weights(self.assets)[:, None] * self.spots

    @cached_property
    def _gross(self) -> Array:
        return np.maximum(abs(self.holdings).sum(axis=1, keepdims=True), 1e-300)

    def _basket_makeup(self) -> list[Array]:
        if self.assets <= 3:
            return [self.holdings[:, 1:] / self._gross]
        exposures = self.view.vols[:, None] * self.holdings
        variance = (exposures * (self.view.correlation @ exposures)).sum(axis=1, keepdims=True)
        return [np.sqrt(abs(variance)) / self._gross, self.view.traits @ self.holdings / self._gross]

    def _states(self) -> list[Array]:
        if self.state is None:
            return []
        # Prices are more nearly polynomial in a volatility than in a variance.
        first = self.state[:, : self.assets]
        roots = np.copysign(np.sqrt(abs(first)), first)
        if self.assets == 1 or first.shape[1] < self.assets:
            return [roots[:, :_MOST_STATES], self.state[:, self.assets : _MOST_STATES]]
        if self.view.is_ranked:
            return [self.ranked(roots, 2)]
        return [(roots * abs(self.holdings)).sum(axis=1, keepdims=True) / self._gross]


@kernel
def _rank(scores: Array, order: Indices) -> None:
    """The indices of the highest scores, which are used up."""
    dates, assets, paths = scores.shape
    best = np.empty(paths)
    for date in range(dates):
        for rank in range(order.shape[1]):
            leader = order[date, rank]
            best[:] = -np.inf
            for asset in range(assets):
                score = scores[date, asset]
                for i in range(paths):
                    leader[i] = asset if score[i] > best[i] else leader[i]
                    best[i] = max(best[i], score[i])
            for i in range(paths):
                scores[date, leader[i], i] = -np.inf


@kernel
def _pick(values: Array, order: Indices, out: Array) -> None:
    dates, ranks, paths = out.shape
    for date in range(dates):
        for rank in range(ranks):
            for i in range(paths):
                out[date, rank, i] = values[date, order[date, rank, i], i]
