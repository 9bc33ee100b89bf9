"""What is known of the exercise region whatever the volatility."""

import numpy as np

from daskmc.contracts.products.exercisable import Exercisable
from daskmc.core.arrays import Array, Mask
from daskmc.core.grid import Grid
from daskmc.models.base import Model


def may_be_optimal(model: Model, product: Exercisable, times: Array) -> Mask:
    """For each date before maturity, whether exercise is allowed and Jensen's inequality does not rule it out."""
    allowed = np.arange(len(times) - 1) >= (0 if product.includes_today else 1)
    sign, concave = (1, "worst_of") if product.option == "call" else (-1, "best_of")
    plain = model.without_cash_dividends()
    if not plain.offers.martingale or (product.underlying == concave and model.assets > 1):
        return allowed
    discounting = np.diff(product.log_discounts(model, times))
    holdings = sign * product.basket_weights(model.assets)
    gains = [holdings * (np.diff(each, axis=0) + discounting[:, None]) >= -1e-14 for each in _growths(model, times)]
    waiting_pays = np.all(gains, axis=(0, 2)) & (sign * product.strike * discounting <= 0)
    if dividends := model.dividends_to_come:
        # Over an instant, nothing counts but the drop.
        waiting_pays |= Grid(times).instants
        waiting_pays &= (holdings * dividends.amounts_at(times)[1:] <= 0).all(axis=1)
    return allowed & ~waiting_pays


def is_exercised_when_deep(model: Model, product: Exercisable, times: Array) -> Mask:
    """For each date before maturity, whether a path deep enough in the money is sure to be exercised.

    There a put is cash and a call is the asset, so it is, if that is worth less on every later date. Beside so large
    a spot no cash dividend counts, and a put on a spot of 0 can gain nothing by one.
    """
    plain = model.without_cash_dividends()
    has_escrow = plain is not model and model.dividend_model == "escrowed"
    if not plain.offers.martingale or not product.is_on_one_asset(model.assets) or has_escrow:
        return np.zeros(len(times) - 1, bool)
    worth = product.log_discounts(model, times) + (plain.log_growth(times)[:, 0] if product.option == "call" else 0)
    return worth[:-1] > np.maximum.accumulate(worth[::-1])[::-1][1:] + 1e-14


def _growths(model: Model, times: Array) -> list[Array]:
    """Between drops: that of the spots, and of an escrow."""
    has_escrow = model.dividends_to_come and model.dividend_model == "escrowed"
    plain = model.without_cash_dividends()
    return [plain.log_forward(times), *([model.log_carry(times)] if has_escrow else [])]
