"""A product's value at a later time, in each of many scenarios, where a formula gives it."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from daskmc.closed_forms import extremes
from daskmc.closed_forms.laws import Law, Lognormal, LognormalWithJumps
from daskmc.contracts.base import Product
from daskmc.contracts.standard import Standard
from daskmc.core.arrays import Array, Mask
from daskmc.core.grid import Grid
from daskmc.models.base import Model

# From a time before maturity, spots of (asset, path), and where no barrier has been touched, to the value in the money
# of that time.
Formula = Callable[[float, Array, Mask], Array]

_ON_THE_FINAL_SPOT = ("european", "digital", "straddle", "call_spread")


def formula_for(model: Model, product: Product) -> Formula | None:
    if not (isinstance(product, Standard) and product.pays_as_its_type):
        return None
    model = model.until(product.maturity)
    offers, kind, weights = model.offers, product.type, product.basket_weights(model.assets)
    is_a_sum = not product.underlying_of(model.assets).side
    on_one_spot = is_a_sum and np.count_nonzero(weights) == 1 and weights.max() > 0
    if kind == "forward" and is_a_sum and offers.martingale:
        return _Revalued(model, product).forward
    if kind in _ON_THE_FINAL_SPOT and on_one_spot and offers.step_variances:
        return _Revalued(model, product).option
    watched = kind == "barrier" and product.is_watched_throughout and not product.follows_grid
    watched = watched and not getattr(product, "touched", False)
    if watched and product.is_on_one_asset(model.assets) and offers.lognormal and offers.bridge_is_exact:
        return _Revalued(model, product).barrier
    return None


@dataclass(frozen=True)
class _Revalued:
    model: Any
    product: Any

    @cached_property
    def _asset(self) -> int:
        return int(self.product.basket_weights(self.model.assets).argmax())

    def forward(self, time: float, spots: Array, _: Mask) -> Array:
        return self._discount(time) * (self._forward_level(time, spots) - self.product.strike)

    def option(self, time: float, spots: Array, _: Mask) -> Array:
        product, law = self.product, self._law(time, self._forward_level(time, spots))
        value: Array
        if product.type == "straddle":
            value = law.option(1, product.strike)[0] + law.option(-1, product.strike)[0]
        elif product.type == "call_spread":
            value = law.option(1, product.low_strike)[0] - law.option(1, product.high_strike)[0]
        else:
            side = 1.0 if product.option == "call" else -1.0
            is_digital = product.type == "digital"
            value = (
                product.cash * law.chance(side, product.strike)[0]
                if is_digital
                else law.option(side, product.strike)[0]
            )
        return self._discount(time) * value

    def barrier(self, time: float, spots: Array, untouched: Mask) -> Array:
        product, discount = self.product, self._discount(time)
        terms = {key: getattr(product, key) for key in ("option", "strike", "barrier", "direction", "knock", "rebate")}
        # Only the totals to maturity matter, so it is priced as if a year away.
        market = {
            "maturity": 1,
            "rate": 0,
            "dividend": -np.log(self._growth(time)[0]),
            "vol": self._variance(time) ** 0.5,
        }
        values = discount * extremes.barrier(spot=np.clip(spots[0], 1e-100, 1e100), **terms, **market)
        touched = self.option(time, spots, untouched) if product.knock == "in" else discount * product.rebate
        return np.where(untouched & bool(product.sheet(self.model).watches), values, touched)

    def _growth(self, time: float) -> Array:
        return np.exp(np.diff(self.model.log_forward(np.array([time, self.product.maturity])), axis=0)[0])

    def _discount(self, time: float) -> float:
        return self.model.discount(self.product.maturity + self.product.lag) / self.model.discount(time)

    def _forward_level(self, time: float, spots: Array) -> Array:
        return (self.product.basket_weights(len(spots)) * self._growth(time)) @ spots

    def _variance(self, time: float) -> float:
        grid = Grid.through(np.array([time, self.product.maturity]))
        return float(self.model.offers.step_variances(grid)[-1, self._asset])

    def _law(self, time: float, forward: Array) -> Law:
        if not (laws := self.model.offers.poisson_jumps):
            return Lognormal(forward, self._variance(time))
        intensity, mean, vol = astuple(laws[self._asset])
        return LognormalWithJumps(forward, self._variance(time), intensity * (self.product.maturity - time), mean, vol)
