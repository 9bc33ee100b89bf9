"""What barriers and lookbacks share: watching the underlying at fixings, or all the time."""

import math

import numpy as np

from daskmc.contracts.base import Market, Product, check_schedule, schedule_dates
from daskmc.contracts.bridges import Bridges
from daskmc.core.arrays import Array, Indices
from daskmc.core.errors import InputError
from daskmc.core.fields import Schedule
from daskmc.core.grid import Grid
from daskmc.core.kernels.elementary import exp_array
from daskmc.core.paths import Paths


class Monitored(Product):
    """A product that watches the underlying today and at its `fixings`."""

    fixings: Schedule

    def validate_together(self) -> None:
        super().validate_together()
        check_schedule("fixings", self.fixings, self.maturity)
        if self.fixings == ():
            raise InputError("must not be empty", "fixings", self.fixings)

    def dates(self) -> Array:
        return np.append(schedule_dates(self.fixings, self.maturity), self.maturity)

    def has_step_bias(self, market: Market) -> bool:
        if self.fixings != "continuous":
            return False
        return not (self.is_on_one_asset(market.assets) and market.offers.bridge_is_exact)

    def default_steps(self, market: Market) -> int:
        if not self.has_step_bias(market):
            return 1
        # The bridge is least accurate where the lead passes from one asset to another.
        least = 256 if self._follows_a_leader(market.assets) else 128
        return min(max(math.ceil(64 * self.maturity), least), 1024)

    def watched_rows(self, grid: Grid) -> Indices:
        return np.append(0, grid.rows(schedule_dates(self.fixings, self.maturity)))

    def extreme_at(self, paths: Paths, rows: Indices, side: float) -> Array:
        """The highest (side 1) or lowest (side −1) level at some rows of the grid."""
        furthest = np.max if side > 0 else np.min
        if paths.in_logs and not self._is_a_sum(paths.stepped.shape[1]):
            return exp_array(furthest(self.level_of(paths.stepped[rows]), axis=0))
        return furthest(self.level(paths, rows), axis=0)

    def bridges(self, paths: Paths, grid: Grid, correlation: Array) -> Bridges:
        """The underlying as one Brownian bridge a step: in logs where the model steps those and it is no basket."""
        assets = paths.stepped.shape[1]
        variances = _step_variances(paths, grid)
        if self._is_a_sum(assets):
            spots, weights = paths.spot(), self.basket_weights(assets)
            exposures = weights[:, None] * np.where(spots[:-1] == 0, 0.0, spots[:-1] * np.sqrt(variances))
            total = np.einsum("sap,sap->sp", correlation @ exposures, exposures)
            return Bridges(weights @ spots, np.maximum(total, 0.0), in_logs=False)
        if not paths.in_logs:
            variances = variances * np.square(paths.stepped[:-1])
        ends = self.level_of(paths.stepped)
        if assets == 1:
            return Bridges(ends, variances[:, 0], paths.in_logs)
        # Each step takes the mean variance of the assets that lead at its two ends.
        leads = paths.stepped == ends[:, None]
        shares = leads[:-1].view(np.uint8) + leads[1:].view(np.uint8)
        return Bridges(ends, (shares * variances).sum(axis=1) / shares.sum(axis=1), paths.in_logs)

    def _follows_a_leader(self, assets: int) -> bool:
        return assets > 1 and self.underlying in ("worst_of", "best_of")

    def _is_a_sum(self, assets: int) -> bool:
        return not (self.is_on_one_asset(assets) or self._follows_a_leader(assets))


def _step_variances(paths: Paths, grid: Grid) -> Array:
    """As (step, asset, path or 1). Where the model gives none, each path's realised variance stands in."""
    if paths.step_variance is not None:
        variances = np.asarray(paths.step_variance())
        return np.broadcast_to(variances, np.broadcast_shapes(variances.shape, (grid.steps, paths.stepped.shape[1], 1)))
    squares = np.nan_to_num(np.square(np.diff(paths.log_spot(), axis=0)), posinf=0.0)
    return (grid.dt / grid.times[-1])[:, None, None] * squares.sum(axis=0)
