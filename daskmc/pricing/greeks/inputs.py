"""The inputs that a price is differentiated by, and the problem after one of them has moved."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daskmc.contracts.base import Product
from daskmc.contracts.graph import Graph, Node, Op, nudged
from daskmc.contracts.products.contract import Derived
from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, suggest
from daskmc.core.grid import INSTANT, SAME_TIME, Grid
from daskmc.engine.problem import Problem
from daskmc.market.curves import Move
from daskmc.models.base import Model
from daskmc.pricing.greeks.options import GreekOptions

MAX_SENSITIVITIES = 320
# Time is no key of a model. `maturity` stretches the product's dates with it, and `dates` moves them all alike.
TIME_KEYS = ("maturity", "dates")
_KEY_OF = {"delta": "spot", "gamma": "spot", "vega": "vol", "rho": "rate", "theta": "maturity", "decay": "dates"}


@dataclass(frozen=True)
class Input:
    """A derivative of some `order` by a key, for one asset or for all."""

    name: str
    key: str
    asset: int | None = None
    order: int = 1
    is_parameter: bool = False  # the key itself moves, and not the level of volatility that "vol" stands for

    @property
    def sign(self) -> float:
        return -1.0 if self.key in TIME_KEYS else 1.0

    @property
    def column(self) -> str:
        return self.name.replace("model.", "d_") + ("" if self.asset is None else f"_{self.asset}")

    def moved(self, problem: Problem, amount: float) -> Problem:
        """Raises `InputError` if the move leaves what is valid, or takes today's spot across a barrier."""
        if not amount:
            return problem
        if self.key in TIME_KEYS:
            moved = _retimed(problem, amount, together=self.key == "dates")
        else:
            moved = Problem(self.moved_model(problem.model, amount), problem.product, problem.grid)
        moved.model.check(moved.grid)
        if self.key == "spot" and _sides(moved) != _sides(problem):
            raise InputError("cannot move without crossing a barrier", "model.spot", problem.model.spot)
        return moved

    def moved_model(self, model: Model, amount: float) -> Model:
        if self.key == "correlation" and isinstance(model.correlation, tuple):
            return model.replace(correlation=model.correlation + amount * (1 - np.eye(len(model.correlation))))
        if self.key == "vol" and self.is_parameter:
            return model.replace(**model.moved("vol", Move(add=amount), self.asset))
        return model.shifted(self.key, amount, self.asset)

    def on_same_paths(self, problem: Problem, amount: float) -> Problem | None:
        """A move of the spot as a change of scale in the sheet, which needs no paths of its own."""
        model, asset = problem.model, self.asset or 0
        if self.key != "spot" or not amount or not model.offers.scales_with_spot or problem.sheet.nodes(Op.DECISION):
            return None
        sheet, growth = problem.product.traced(model, problem.grid), 1 + amount / float(model.each("spot")[asset])
        if not all(watch.underlying.is_one_spot for watch in sheet.watches):
            return None

        def scaled(new: Graph, node: Node, _: list[Node]) -> Node | None:
            op, data = sheet.graph.ops[node], sheet.graph.data[node]
            moves = (op is Op.SPOT and data[1] == asset) or (op is Op.EXTREME and data.underlying.assets == (asset,))
            return new.linear([(new.add(op, (), data), growth)]) if moves else None

        return Problem(model, Derived(source=sheet.rebuilt(scaled)), problem.grid)


def inputs_for(model: Model, product: Product, options: GreekOptions) -> list[Input]:
    """What the options ask for. Raises `InputError` for what this model or product cannot give."""

    def assets(per_asset: bool) -> Any:
        return range(model.assets) if per_asset and model.assets > 1 else [None]

    # A user's model need not say what its volatility is. Only asking for its vega by name is then an error.
    has_vol = "vol" in type(model).model_fields or type(model).vol_changes is not Model.vol_changes
    names = [name for name in options.names if has_vol or name != "vega" or "names" in options.model_fields_set]
    inputs = [
        Input(name, _KEY_OF[name], asset, 2 if name == "gamma" else 1)
        for name in names
        for asset in assets(name in ("delta", "gamma", "vega"))
    ]
    for key in options.parameters:
        if key not in type(model).model_fields:
            reason = f"{key!r} is no key of this model; {suggest(key, type(model).model_fields)}"
            raise InputError(reason, "greeks.parameters", options.parameters)
        inputs += [Input(f"model.{key}", key, asset, 1, True) for asset in assets(key in model.per_asset_keys)]
    if len(inputs) > MAX_SENSITIVITIES:
        reason = f"ask for {len(inputs):,} sensitivities on {model.assets:,} assets; the limit is {MAX_SENSITIVITIES}"
        raise InputError(reason, "greeks.names", options.names)
    for each in inputs:
        _check(each, model, product, options)
    return inputs


def _check(wanted: Input, model: Model, product: Product, options: GreekOptions) -> None:
    if wanted.key == "dates" and product.follows_grid:
        raise InputError("decay needs a count or a list of fixings; use theta", "greeks.names", options.names)
    if wanted.key in TIME_KEYS:
        return
    for amount in (1e-9, -1e-9):
        try:
            wanted.moved_model(model, amount)
        except InputError as error:
            refusal = error
        else:
            return
    if wanted.is_parameter:
        raise InputError(f"{wanted.key} cannot move: {refusal}", "greeks.parameters", options.parameters)
    raise InputError(f"this model has no {wanted.name} ({refusal}); leave it out", "greeks.names", options.names)


def first_date(product: Product) -> float:
    """The first date after today, or the maturity if it is watched all the time."""
    later = product.dates()[product.dates() > SAME_TIME]
    return (
        product.last_time if (product.is_watched_throughout and len(later) < 2) or not len(later) else float(later[0])
    )


def level_today(problem: Problem) -> float:
    underlying = problem.analysis.underlying or Underlying.asset(0)
    return float(underlying.of(problem.model.each("spot")[:, None])[0])


def _sides(problem: Problem) -> Any:
    if not getattr(problem.product, "includes_today", True):
        return None
    kinks = problem.product.kinks_today(problem.model)
    return problem.sheet.today, [level_today(problem) >= nudged(level, -1.0) for level in kinks]


def _retimed(problem: Problem, amount: float, together: bool) -> Problem:
    product, model = problem.product, problem.model
    start, pivot = _stretched_span(problem, together)
    if (start or model.dividends_to_come) and pivot + amount <= start + 4 * INSTANT:
        raise InputError("cannot move without crossing a dividend", "product.maturity", product.last_time)

    def later(times: Any) -> Array:
        return times + amount * np.clip((np.asarray(times) - start) / (pivot - start), 0.0, 1.0)

    retimed = product.retimed(later)
    if not np.allclose(retimed.dates(), later(product.dates()), rtol=1e-14, atol=SAME_TIME):
        raise InputError(
            "has dates that do not move with it, so it has no theta", "product.maturity", product.last_time
        )
    if dividends := model.dividends_to_come:
        model = model.replace(cash_dividends=dividends.retimed(later))
    return Problem(model, retimed, Grid(later(problem.grid.times)))


def _stretched_span(problem: Problem, together: bool) -> tuple[float, float]:
    """The times between which a bump is spread. Those before stay where they are, and those after move by all of it.

    Cash dividends come closer with every other date. As the maturity moves they stay, unless it stretches fixings,
    which must keep their places among them.
    """
    product = problem.product
    end, drops = product.last_time, problem.model.ex_dates(np.inf)
    if together:
        return 0.0, min([first_date(product), *np.maximum(drops[:1] - INSTANT, SAME_TIME)])
    dates = product.dates()[: 0 if getattr(product, "at_any_time", False) else None]
    is_its_own = abs(dates[:, None] - np.append(drops, end)).min(axis=1) > 2 * INSTANT
    return (0.0 if is_its_own.any() else float(drops[drops < end - 4 * INSTANT].max(initial=0.0))), end
