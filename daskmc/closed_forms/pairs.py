"""The formula, if there is one, for a product on a model."""

from typing import Any

import numpy as np

from daskmc.closed_forms import extremes
from daskmc.closed_forms.dynamics import GeometricMean, law_of_ratio
from daskmc.closed_forms.fourier import converged
from daskmc.closed_forms.inputs import side_of
from daskmc.contracts.base import Product
from daskmc.contracts.standard import Standard
from daskmc.core.errors import InputError
from daskmc.core.grid import SAME_TIME, Grid
from daskmc.engine.problem import Problem
from daskmc.models.base import Model

_CONTINUOUS_STEPS = 256


def price(model: Any, product: Any) -> float:
    """The price in continuous time, whatever the model's `scheme`. Raises `InputError` where there is no formula."""
    model, product = Model.build(model), Product.build(product)
    model = Problem.of(model, product).model
    if not (isinstance(product, Standard) and product.pays_as_its_type):
        raise _no_formula("for a payoff of your own", "product.type", product.kind)
    return (
        _paid_at_maturity(model, product)
        * model.discount(product.maturity + product.lag)
        / model.discount(product.maturity)
    )


def _paid_at_maturity(model: Model, product: Any) -> float:
    if model.dividends_to_come:
        model = _after_its_dividends(model, product)
    if model.stand_in() is not model:
        raise _no_formula("for a quanto whose asset has a random vol", "model.type", model.kind)
    if product.type == "forward" and product.underlying in (None, "basket"):
        forwards = np.exp(model.log_forward(np.array([product.maturity])))[0]
        return model.discount(product.maturity) * float(
            product.basket_weights(model.assets) @ forwards - product.strike
        )
    if not model.offers.has_law:
        raise _no_formula(
            "under this model; those with formulas are black_scholes, merton, heston and bates",
            "model.type",
            model.kind,
        )
    if not product.is_on_one_asset(model.assets):
        raise _no_formula(
            "for an option on a basket, or on the worst or best of several",
            "product.underlying",
            product.underlying or "basket",
        )
    if product.type not in _FORMULAS:
        raise _no_formula(
            f"for this product; those with formulas are {', '.join(_FORMULAS)}", "product.type", product.type
        )
    return float(_FORMULAS[product.type](model, product))


def _after_its_dividends(model: Model, product: Any) -> Model:
    """Once an escrow is spent, the spot is what was outside it."""
    if model.dividend_model != "escrowed":
        raise _no_formula('with cash dividends, unless dividend_model = "escrowed"', "model.dividend_model", "spot")
    first = product.dates().min(initial=product.maturity)
    if product.is_watched_throughout or product.type == "lookback" or model.ex_dates(np.inf)[-1] > first + SAME_TIME:
        raise _no_formula("for a product that sees the spot before a cash dividend", "product.type", product.type)
    return model.without_cash_dividends()


def _no_formula(where: str, field: str, value: Any) -> InputError:
    return InputError(f"there is no closed form {where}", field, value)


def _on_final_level(model: Any, product: Any) -> float:
    grid = Grid.through(product.dates())
    _, law = law_of_ratio(model, grid, _final_spot(model, grid), GeometricMean.constant(model, grid))

    def option(side: float, strike: float) -> Any:
        return converged(law.option(side, strike), law.forward)

    if product.type == "straddle":
        value = option(1, product.strike) + option(-1, product.strike)
    elif product.type == "call_spread":
        value = option(1, product.low_strike) - option(1, product.high_strike)
    elif product.type == "digital":
        value = product.cash * converged(law.chance(side_of("option", product.option), product.strike), 1.0)
    else:
        value = option(side_of("option", product.option), product.strike)
    return model.discount(product.maturity) * value


def _asian(model: Any, product: Any) -> float:
    if product.average != "geometric":
        raise _no_formula("for this average, only for the geometric one", "product.average", product.average)
    grid = Grid.through(product.dates())
    if product.fixings != "continuous":
        return _asian_on(model, product, grid)
    # The trapezoidal average errs by the square of the step, which extrapolation removes.
    coarse, fine = (_asian_on(model, product, grid.split(_CONTINUOUS_STEPS * parts)) for parts in (1, 2))
    return max(fine + (fine - coarse) / 3, 0.0)


def _asian_on(model: Any, product: Any, grid: Grid) -> float:
    weights, past = product.averaging_weights(grid)
    average = GeometricMean(weights[:, None], float(np.exp(weights @ model.log_forward(grid.times)[:, 0] + past)))
    if product.strike is None:
        (unit, law), strike = law_of_ratio(model, grid, _final_spot(model, grid), average), 1.0
    else:
        (unit, law), strike = law_of_ratio(model, grid, average, GeometricMean.constant(model, grid)), product.strike
    value = converged(law.option(side_of("option", product.option), strike), law.forward)
    return model.discount(product.maturity) * unit * float(value)


def _final_spot(model: Any, grid: Grid) -> GeometricMean:
    weights = np.zeros((grid.steps + 1, 1))
    weights[-1] = 1.0
    return GeometricMean(weights, float(np.exp(model.log_forward(grid.times[-1:])[0, 0])))


def _watched(model: Any, product: Any) -> float:
    if getattr(product, "touched", False):
        raise _no_formula("for a barrier that was touched; what is left is a european or cash", "product.touched", True)
    if product.fixings != "continuous":
        raise _no_formula('for these fixings, only for "continuous" ones', "product.fixings", product.fixings)
    if not _has_constant_coefficients(model, product.maturity):
        raise _no_formula(f"for a {product.type} except under black_scholes with flat curves", "model.type", model.kind)
    # Only the totals to maturity matter, so it is priced as if a year away, with no discounting.
    grid = Grid.through(product.dates())
    today, final = model.log_forward(np.array([0.0, product.maturity]))[:, 0]
    market = {
        "spot": np.exp(today),
        "rate": 0,
        "dividend": today - final,
        "vol": np.sqrt(model.offers.step_variances(grid).sum()),
    }
    market["maturity"] = 1
    if product.type == "lookback":
        return model.discount(product.maturity) * _lookback(product, market, float(np.exp(final)))
    if product.follows_grid:
        raise _no_formula("for a rebate that is paid at the hit", "product.rebate_at", product.rebate_at)
    terms = {key: getattr(product, key) for key in ("option", "strike", "barrier", "direction", "knock", "rebate")}
    return model.discount(product.maturity) * extremes.barrier(**market, **terms)


def _lookback(product: Any, market: dict[str, Any], forward: float) -> float:
    if product.past_extreme is None:
        return extremes.lookback(**market, option=product.option, strike=product.strike)
    # The extreme is the mark so far, and an option on going further.
    side, marks = product.side, [market["spot"], product.past_extreme, *[product.strike] * (product.strike is not None)]
    mark = side * max(side * each for each in marks)
    further = extremes.lookback(**market, option="call" if side > 0 else "put", strike=mark)
    return further + side * (mark - (forward if product.strike is None else product.strike))


def _has_constant_coefficients(model: Any, horizon: float) -> bool:
    """Whether it is Black-Scholes with one drift and one volatility up to the horizon, whatever curves give them."""
    if not model.offers.lognormal:
        return False
    grid = Grid.through(np.array([horizon])).split(97)
    by_step = np.diff(model.log_forward(grid.times), axis=0), model.offers.step_variances(grid)
    return all(np.abs(values - values[:1]).max(initial=0.0) < 1e-13 for values in by_step)


_FORMULAS = dict.fromkeys(["european", "digital", "straddle", "call_spread"], _on_final_level) | {
    "asian": _asian,
    "barrier": _watched,
    "lookback": _watched,
}
