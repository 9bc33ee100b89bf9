"""European options valued along a path: under Black-Scholes, martingales that follow the American's value closely."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daskmc.contracts.products.exercisable import Exercisable
from daskmc.core.arrays import Array, Indices, Mask
from daskmc.core.grid import Grid
from daskmc.core.kernels.elementary import exp, exp_array
from daskmc.core.kernels.jit import kernel
from daskmc.core.kernels.normal import cdf
from daskmc.models.base import Model

# How far beyond the exercise frontier a ladder's strikes lie, in deviations of the log spot up to maturity.
_RUNGS = np.array([0.0, 0.2, 0.5, 1.0, 2.0])
_DEEP = 0.7
# In deviations of the log spot up to maturity.
_FAR = 1.5


@dataclass(frozen=True, eq=False)
class Ladder:
    """Options struck in the exercise region, and the asset, held in amounts that mimic the early-exercise premium."""

    log_strikes: Array
    amounts: Array


class Europeans:
    """Values are discounted to today, on one date or on one for each path."""

    def __init__(self, model: Any, product: Exercisable, times: Array) -> None:
        log_forward = model.log_forward(times)[:, 0]
        variances = np.append(model.offers.step_variances(Grid(times))[:, 0], 0.0)
        self._growth = log_forward[-1] - log_forward
        self._deviations = np.sqrt(np.cumsum(variances[::-1])[::-1])
        self._sign = 1.0 if product.option == "call" else -1.0
        self._log_strike = np.log([product.strike])
        self._discount = model.discount(product.maturity + product.lag)

    @staticmethod
    def are_known(model: Model, product: Exercisable) -> bool:
        plain = (offers := model.offers).lognormal and offers.exact and not offers.deterministic
        if not (plain and product.is_on_one_asset(model.assets) and product.strike > 0 and product.maturity > 0):
            return False
        # Where the drift carries the spot far out of the money, they are all but worthless while the American is not.
        assert offers.step_variances
        times, sign = np.array([0.0, product.maturity]), 1.0 if product.option == "put" else -1.0
        growth, variance = np.diff(model.log_forward(times)[:, 0])[0], offers.step_variances(Grid(times))[0, 0]
        return bool(sign * growth < _FAR * variance**0.5)

    @classmethod
    def if_known(cls, model: Model, product: Exercisable, times: Array) -> "Europeans | None":
        return cls(model, product, times) if cls.are_known(model, product) else None

    def twin(self, dates: Indices | int, log_spots: Array) -> Array:
        """The option without its early exercise."""
        return self._options(dates, log_spots, self._log_strike)[0]

    def rungs(self, dates: Indices | int, log_spots: Array, log_strikes: Array) -> Array:
        """A ladder's options and then the asset, as (rung, path)."""
        asset = self._discount * exp_array(log_spots + self._growth[dates])
        return np.vstack([self._options(dates, log_spots, log_strikes), asset])

    def strikes_beyond(self, frontier: float, date: int) -> Array:
        return np.log(frontier) + self._sign * _RUNGS * self._deviations[date]

    def are_deep(self, date: int, spots: Array, frontier: float) -> Mask:
        """Whether spots are so far beyond the frontier that few will cross it by the next date."""
        step = np.sqrt(max(self._deviations[date] ** 2 - self._deviations[date + 1] ** 2, 0.0))
        return self._sign * (spots - frontier * np.exp(self._sign * _DEEP * step)) > 0

    def starts_for_training(self, count: int) -> Array:
        """Spots from the strike to well into the money, where today's frontier may be."""
        return np.exp(self._log_strike + self._sign * np.linspace(0, 2.5, count) * self._deviations[0])

    def _options(self, dates: Indices | int, log_spots: Array, log_strikes: Array) -> Array:
        deviations = np.full(len(log_spots), self._deviations[dates])
        return _black(log_spots + self._growth[dates], deviations, log_strikes, self._sign, self._discount)


@kernel
def _black(log_forwards: Array, deviations: Array, log_strikes: Array, sign: float, discount: float) -> Array:
    out = np.empty((len(log_strikes), len(log_forwards)))
    for index in range(len(log_strikes)):
        row, log_strike = out[index], log_strikes[index]
        size = sign * discount * exp(log_strike)
        for i in range(len(row)):
            x, deviation = log_forwards[i] - log_strike, max(deviations[i], 1e-100)
            d = x / deviation + 0.5 * deviation
            row[i] = size * (exp(x) * cdf(sign * d) - cdf(sign * (d - deviation)))
    return out
