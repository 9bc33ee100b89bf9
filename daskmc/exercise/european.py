"""The European option's value along a path: under Black-Scholes, a martingale that follows the American's closely."""

import numpy as np

from daskmc.arrays import Array, Indices
from daskmc.grid import Grid
from daskmc.kernels.elementary import exp
from daskmc.kernels.jit import kernel
from daskmc.kernels.normal import cdf
from daskmc.models.base import Model
from daskmc.models.black_scholes import BlackScholes
from daskmc.products.american import American


class EuropeanValue:
    """Discounted to today."""

    def __init__(self, model: BlackScholes, product: American, times: Array) -> None:
        log_forward = model.log_forward(times)[:, 0]
        variances = np.append(model.step_variances(Grid(times))[:, 0], 0.0)
        self._shifts = log_forward[-1] - log_forward - np.log(product.strike)
        self._deviations = np.sqrt(np.cumsum(variances[::-1])[::-1])
        self._sign = 1.0 if product.option == "call" else -1.0
        self._size = product.strike * model.discount(product.maturity)

    @classmethod
    def if_known(cls, model: Model, product: American, times: Array) -> "EuropeanValue | None":
        plain = type(model) is BlackScholes and model.exact and not model.deterministic
        if plain and product.is_on_one_asset(model.assets) and product.strike > 0 and len(times) > 1:
            return cls(model, product, times)  # type: ignore[arg-type]
        return None

    def __call__(self, dates: Indices | int, log_spots: Array) -> Array:
        """On one date, or on one for each path."""
        deviations = np.full(len(log_spots), self._deviations[dates])
        return self._size * _black(log_spots + self._shifts[dates], deviations, self._sign)


@kernel
def _black(log_moneyness: Array, deviations: Array, sign: float) -> Array:
    out = np.empty(len(log_moneyness))
    for i in range(len(out)):
        x, deviation = log_moneyness[i], max(deviations[i], 1e-100)
        d = x / deviation + 0.5 * deviation
        out[i] = sign * (exp(x) * cdf(sign * d) - cdf(sign * (d - deviation)))
    return out
