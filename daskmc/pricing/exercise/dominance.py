"""What is known of the exercise region whatever the volatility."""

import numpy as np

from daskmc.contracts.products.exercisable import Exercisable
from daskmc.core.arrays import Array, Mask
from daskmc.models.base import Model


def may_be_optimal(model: Model, product: Exercisable, times: Array) -> Mask:
    """For each date before maturity, whether exercise is allowed and Jensen's inequality does not rule it out."""
    allowed = np.arange(len(times) - 1) >= (0 if product.includes_today else 1)
    sign, concave = (1, "worst_of") if product.option == "call" else (-1, "best_of")
    if not model.offers.martingale or (product.underlying == concave and model.assets > 1):
        return allowed
    discounting = np.diff(product.log_discounts(model, times))
    growth = np.diff(model.log_forward(times), axis=0) + discounting[:, None]
    spots_gain = (sign * product.basket_weights(model.assets) * growth >= -1e-14).all(axis=1)
    return allowed & ~(spots_gain & (sign * product.strike * discounting <= 0))


def is_exercised_when_deep(model: Model, product: Exercisable, times: Array) -> Mask:
    """For each date before maturity, whether a path deep enough in the money is sure to be exercised.

    There a put is cash and a call is the asset, so it is, if that is worth less on every later date.
    """
    if not model.offers.martingale or not product.is_on_one_asset(model.assets):
        return np.zeros(len(times) - 1, bool)
    worth = product.log_discounts(model, times) + (model.log_forward(times)[:, 0] if product.option == "call" else 0)
    return worth[:-1] > np.maximum.accumulate(worth[::-1])[::-1][1:] + 1e-14
