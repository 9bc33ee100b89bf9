"""Options on geometric averages under Black-Scholes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskmc.closed_forms.inputs import arrays, plain, side_of
from daskmc.closed_forms.laws import Lognormal
from daskmc.contracts.products.asian import Asian
from daskmc.contracts.standard import schedule_dates
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.models.black_scholes import BlackScholes


def geometric_asian(
    *,
    option: str,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    fixings: Any,
    dividend: ArrayLike = 0.0,
) -> Any:
    """A fixed-strike option on the geometric average at a count or a list of `fixings`, or "continuous" ones."""
    s, k, t, r, q, sigma = arrays(spot=spot, strike=strike, maturity=maturity, rate=rate, dividend=dividend, vol=vol)
    mean_time, overlap = _fixing_moments(fixings, t)
    log_growth = (r - q - 0.5 * sigma**2) * mean_time + 0.5 * sigma**2 * overlap
    law = Lognormal(s * np.exp(log_growth), sigma**2 * overlap)
    return plain(np.exp(-r * t) * law.option(side_of("option", option), k)[0])


def geometric_basket(
    *,
    option: str,
    spot: Any,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    vol: Any,
    correlation: Any,
    dividend: Any = 0.0,
    weights: Any = None,
) -> Any:
    """A European option on Π spot^weight, with equal weights that sum to 1 by default.

    `spot` and `weights` have one value for each asset, and so may `vol` and `dividend`.
    """
    k, t, r = arrays(strike=strike, maturity=maturity, rate=rate)
    model = BlackScholes(spot=spot, rate=0, vol=vol, dividend=dividend, correlation=correlation)
    [powers] = arrays(weights=np.full(model.assets, 1 / model.assets) if weights is None else weights)
    if powers.shape != (model.assets,):
        raise InputError(f"must have one value for each of {model.assets} assets", "weights", weights)
    spots, dividends, vols = arrays(spot=model.each("spot"), dividend=dividend, vol=vol)
    variance_rate = max(float((powers * vols) @ model.correlation_matrix() @ (powers * vols)), 0.0)
    growth = r * powers.sum() - powers @ (dividends + 0.5 * vols**2) + 0.5 * variance_rate
    law = Lognormal(np.exp(powers @ np.log(spots) + growth * t), variance_rate * t)
    return plain(np.exp(-r * t) * law.option(side_of("option", option), k)[0])


def _fixing_moments(fixings: Any, maturity: Array) -> tuple[Array, Array]:
    """The mean of the fixing times, and the mean over all pairs of the earlier one."""
    schedule = Asian(option="call", maturity=float(maturity.min()), fixings=fixings).fixings
    if schedule == "continuous":
        return maturity / 2, maturity / 3
    times, unit = (schedule_dates(schedule, 1), maturity) if isinstance(schedule, int) else (np.array(schedule), 1.0)
    pairs = 2 * np.arange(len(times), 0, -1) - 1
    return unit * times.mean(), unit * (pairs @ times) / len(times) ** 2
