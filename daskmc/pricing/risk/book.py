"""A portfolio laid out on one grid, and its paths under a real-world drift."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from daskmc.contracts.base import Product
from daskmc.contracts.program import Channels
from daskmc.core.arrays import Array, Indices
from daskmc.core.errors import InputError
from daskmc.core.fields import PerAsset
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths
from daskmc.core.streams import Stream
from daskmc.engine import scheduling
from daskmc.engine.integrands import tile_width
from daskmc.engine.problem import Simulator, grid_for, model_for
from daskmc.models.base import Model
from daskmc.pricing.risk.holdings import Holding, Snapshot
from daskmc.pricing.risk.options import STOCK, Position

# Each extreme is bridged on its own between steps, which is right for two together only if the steps are short.
_STEPS_FOR_SEVERAL_BRIDGES = 64
_MOST_LOG_GROWTH = 100


@dataclass(frozen=True, eq=False)
class Book:
    """A path's normals are the model's, and then for each step, one for each extreme that is watched."""

    model: Model
    grid: Grid
    drift: PerAsset | None
    shares: Array  # of each asset's stock
    quantities: Sequence[float]
    holdings: Sequence[Holding]

    @classmethod
    def of(
        cls, model: Model, positions: Sequence[Position], times: Array, drift: PerAsset | None, steps: int | None
    ) -> "Book":
        shares, held = np.zeros(model.assets), [each for each in positions if each.product != STOCK]
        for each in positions:
            shares[each.asset or 0] += each.quantity * (each.product == STOCK)
        products: list[Any] = [each.product for each in held]
        dates = np.concatenate([times, *(np.append(product.dates(), product.last_time) for product in products)])
        model, watched = (
            _shared_model(model, products, float(dates.max())),
            any(p.is_watched_throughout for p in products),
        )
        grid = grid_for(model, dates, steps, _steps_wanted(model, products, float(dates.max())), watched)
        holdings = [Holding(model, product, grid) for product in products]
        return cls(model, grid, drift, shares, [each.quantity for each in held], holdings)

    @cached_property
    def discounts(self) -> Array:
        return np.exp(self.model.log_discount(self.grid.times))

    @cached_property
    def dim(self) -> int:
        return self._model_rows + self._rows_per_step * self.grid.steps

    def simulator(self, row: int) -> Simulator:
        """Its spots have the real-world drift up to this row of the grid, and the forwards' after it."""
        if self.drift is None or not row:
            return Simulator(self.model, self.grid)
        model, times = self.model, self.grid.times
        growth = model.log_growth(times)
        premium = np.outer(times, np.full(model.assets, self.drift)) - growth
        growth += premium[np.minimum(np.arange(len(times)), row)]
        if model.dividends_to_come:
            # A forward curve would have the cash dividends in it, so the drift goes into the yield.
            key, values = "dividend", -(growth + model.log_discount(times)[:, None])[1:] / times[1:, None]
        else:
            key, values = "forward_curve", model.each("spot") * np.exp(growth[1:])
        curves = [{"times": times[1:], "values": each} for each in values.T]
        changes = {"dividend": 0.0, key: curves if curves[1:] else curves[0]}
        return Simulator(model.replace(**changes | ({"quanto": None} if model.is_quanto else {})), self.grid)

    def check_drift(self) -> None:
        if self.drift is None:
            return
        if isinstance(self.drift, tuple) and len(self.drift) != self.model.assets:
            raise InputError(f"must have one value for each of {self.model.assets} assets", "risk.drift", self.drift)
        plain = self.model.without_cash_dividends()
        if plain.stand_in() is not plain:
            raise InputError("does not apply to a quanto whose asset has a random vol", "risk.drift", self.drift)
        if plain.offers.mean_is_forward and not plain.offers.martingale:
            raise InputError("does not apply to a spot that reverts to its forward", "risk.drift", self.drift)
        if np.abs(self.drift).max() * self.grid.times[-1] > _MOST_LOG_GROWTH:
            reason = f"changes a spot more than e^{_MOST_LOG_GROWTH}-fold in {self.grid.times[-1]:g} years"
            raise InputError(reason, "risk.drift", self.drift)
        try:
            real = self.simulator(self.grid.steps)
            real.model.check(self.grid)
        except InputError as error:
            raise InputError(f"gives a model that cannot be run ({error})", "risk.drift", self.drift) from None
        z, end = np.zeros((self.dim, 8)), self.grid.times[-1:]
        moved = not np.allclose(real.model.log_forward(end), self.model.log_forward(end), rtol=0, atol=1e-9)
        if moved and np.array_equal(real(z).stepped, self.simulator(0)(z).stepped):
            raise InputError("needs a model whose stepper takes its drift from log_forward", "risk.drift", self.drift)

    def normals_after(self, row: int) -> Indices:
        """Those that belong to the steps after a row."""
        steps, factors, own = self.grid.steps, self.model.factors, self._rows_per_step
        return np.append(
            np.arange(row * factors, steps * factors), self._model_rows + np.arange(row * own, steps * own)
        )

    def tiles(self, stream: Stream, start: int, stop: int) -> Iterator[Array]:
        width = tile_width(self.dim)
        for at in range(start, stop, width):
            scheduling.stop_if_abandoned()
            yield stream.normals(self.dim, at, min(width, stop - at))

    def snapshots(self, index: int, rows: tuple[int, ...], paths: Paths, z: Array) -> dict[int, Snapshot]:
        """Of one holding, on some rows of the grid."""
        return self.holdings[index].snapshots(rows, paths, z[self._model_rows :], self._channels)

    @cached_property
    def _model_rows(self) -> int:
        return Simulator(self.model, self.grid).dim

    @cached_property
    def _channels(self) -> Channels:
        return list(dict.fromkeys(channel for each in self.holdings for channel in each.sheet.channels))

    @property
    def _rows_per_step(self) -> int:
        return len(self._channels)


def _shared_model(model: Model, products: Sequence[Product], horizon: float) -> Model:
    """An escrow holds the dividends up to an expiry, and so gives each expiry a model of its own."""
    if not (products and model.dividends_to_come and model.dividend_model == "escrowed"):
        return model.until(horizon)
    shared, *others = (model_for(model, product) for product in products)
    if any(each.cash_dividends != shared.cash_dividends for each in others):
        reason = 'needs the same dividends before every position\'s maturity; use "spot", or one run for each maturity'
        raise InputError(reason, "model.dividend_model", model.dividend_model)
    return shared


def _steps_wanted(model: Model, products: Sequence[Product], horizon: float) -> int:
    wanted = [
        min(math.ceil(steps * horizon / product.last_time), max(steps, 1024))
        for product in products
        if product.last_time and (steps := product.default_steps(model)) > 1
    ]
    bridged = len({watch.channel for product in products for watch in product.sheet(model).watches})
    return max([_STEPS_FOR_SEVERAL_BRIDGES if bridged > 1 else 1, *wanted])
