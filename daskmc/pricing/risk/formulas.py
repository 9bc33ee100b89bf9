"""A holding's value in each scenario, where a formula gives it."""

from collections.abc import Callable
from dataclasses import astuple
from functools import partial
from typing import Any

import numpy as np

from daskmc.closed_forms import extremes
from daskmc.closed_forms.laws import Law, Lognormal, LognormalWithJumps
from daskmc.core.arrays import Array
from daskmc.pricing.greeks.inputs import own_type
from daskmc.pricing.risk.holdings import Holding, Life

# From a life and a row to the value of a holding that is still open, in the money of that time.
Formula = Callable[[Life, int], Array]

_ON_THE_FINAL_SPOT = ("european", "digital", "straddle", "call_spread")


def formula_for(model: Any, product: Any) -> Formula | None:
    offers, kind = model.offers, own_type(product)
    weights = product.basket_weights(model.assets)
    is_a_sum = model.assets == 1 or product.underlying in (None, "basket")
    if kind == "forward" and is_a_sum and offers.martingale:
        return _forward
    on_one_spot = is_a_sum and np.count_nonzero(weights) == 1 and weights.max() > 0
    if kind in _ON_THE_FINAL_SPOT and on_one_spot and offers.step_variances:
        return _option
    watched = kind == "barrier" and product.fixings == "continuous" and product.is_on_one_asset(model.assets)
    if watched and offers.lognormal and offers.bridge_is_exact:
        return _barrier
    return None


def _to_maturity(holding: Holding, row: int) -> tuple[Array, float]:
    """Each asset's expected growth from this row, and the discount factor."""
    times = holding.grid.times[[row, holding.last_row]]
    growth, discount = np.diff(holding.model.log_forward(times), axis=0)[0], np.diff(holding.model.log_discount(times))
    return np.exp(growth), float(np.exp(discount[0]))


def _forward_level(life: Life, row: int) -> tuple[Array, float]:
    growth, discount = _to_maturity(life.holding, row)
    return (life.holding.product.basket_weights(len(growth)) * growth) @ life.spots(row), discount


def _variance_left(holding: Holding, row: int, asset: int) -> float:
    model: Any = holding.model
    return float(model.offers.step_variances(holding.problem.grid)[row:, asset].sum())


def _forward(life: Life, row: int) -> Array:
    forward, discount = _forward_level(life, row)
    return discount * (forward - life.holding.product.strike)


def _option(life: Life, row: int) -> Array:
    forward, discount = _forward_level(life, row)
    product, law = life.holding.product, _law(life.holding, row, forward)
    if product.type == "straddle":
        return discount * (law.option(1, product.strike)[0] + law.option(-1, product.strike)[0])
    if product.type == "call_spread":
        return discount * (law.option(1, product.low_strike)[0] - law.option(1, product.high_strike)[0])
    side = 1.0 if product.option == "call" else -1.0
    if product.type == "digital":
        return discount * product.cash * law.chance(side, product.strike)[0]
    return discount * law.option(side, product.strike)[0]


def _law(holding: Holding, row: int, forward: Array) -> Law:
    model, asset = holding.model, int(holding.product.basket_weights(holding.model.assets).argmax())
    variance = _variance_left(holding, row, asset)
    if not (laws := model.offers.poisson_jumps):
        return Lognormal(forward, variance)
    intensity, mean, vol = astuple(laws[asset])
    expected = intensity * (holding.product.maturity - holding.grid.times[row])
    return LognormalWithJumps(forward, variance, expected, mean, vol)


def _barrier(life: Life, row: int) -> Array:
    holding, product = life.holding, life.holding.product
    growth, discount = _to_maturity(holding, row)
    terms = {key: getattr(product, key) for key in ("option", "strike", "barrier", "direction", "knock", "rebate")}
    # Only the totals to maturity matter, so it is priced as if a year away.
    price = partial(extremes.barrier, **terms, maturity=1, rate=0, dividend=-np.log(growth[0]))
    values = discount * price(
        spot=np.clip(life.spots(row)[0], 1e-100, 1e100), vol=_variance_left(holding, row, 0) ** 0.5
    )
    return np.where(
        life.is_touched(row), _option(life, row) if product.knock == "in" else discount * product.rebate, values
    )
