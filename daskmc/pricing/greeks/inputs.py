"""The inputs that a price is differentiated by, and the problem after one of them has moved."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from daskmc.contracts.base import Product
from daskmc.contracts.boundaries import SIDES
from daskmc.contracts.graph import Graph, Node, Op, nudged
from daskmc.contracts.products.contract import Derived, Written
from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.grid import INSTANT, SAME_TIME, Grid
from daskmc.engine.problem import Problem
from daskmc.market.curves import Move
from daskmc.models.base import Model
from daskmc.pricing.greeks import buckets

# Time is no key of a model. `maturity` stretches the product's dates with it, and `dates` moves them all alike.
TIME_KEYS = ("maturity", "dates")


@dataclass(frozen=True)
class Input:
    """A derivative of some `order` by a key, for one asset or for all, and for one `bucket` or for all.

    One of second order that has an `other` is once by each.
    """

    name: str
    key: str
    asset: int | None = None
    order: int = 1
    is_parameter: bool = False  # the key itself moves, and not the level of volatility that "vol" stands for
    bucket: int | None = None
    other: "Input | None" = None

    @property
    def sign(self) -> float:
        return -1.0 if self.key in TIME_KEYS else 1.0

    def in_buckets(self, model: Model) -> list["Input"]:
        layout = buckets.layout_of(model, self.key, self.asset)
        return [replace(self, bucket=at) for at in range(layout.count)] if layout.dims else [self]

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
        if self.bucket is not None:
            amounts = amount * (np.arange(buckets.layout_of(model, self.key, self.asset).count) == self.bucket)
            return model.replace(**buckets.changed(model, self.key, self.asset, amounts))
        if "." in self.key:
            return model.replace(**buckets.changed(model, self.key, self.asset, amount))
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


def drops_across_a_barrier(problem: Problem) -> bool:
    """Whether a watch ends on a dividend's drop. No bridge then follows to smooth the jump."""
    stops = np.array([watch.stop for watch in problem.sheet.watches if watch.level is not None])
    return bool((abs(stops[:, None] - problem.model.ex_dates(np.inf)) < 4 * INSTANT).any())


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
    above = [level_today(problem) >= nudged(level, -1.0) for level in kinks]
    return problem.sheet.today, above, _leaders_today(problem)


def values_today(graph: Graph, roots: list[Node], spots: Array) -> dict[Node, float]:
    """Of the nodes under some roots that today's spots settle."""

    def as_number(new: Graph, node: Node, _: list[Node]) -> Node | None:
        return new.constant(spots[graph.data[node][1]]) if graph.ops[node] is Op.SPOT else None

    early = [node for node in graph.live(roots) if not graph.known[node]]
    numbers, moved = graph.rebuilt(early, as_number)
    return {node: value for node, each in zip(early, moved, strict=True) if (value := numbers.value(each)) is not None}


def _leaders_today(problem: Problem) -> list[Node]:
    """Which argument wins each extreme that is of today's spots alone. The normal form has folded those away."""
    if not isinstance(problem.product, Written):
        return []
    graph = (sheet := problem.product.written).graph
    extremes = [node for node in graph.live(sheet.roots) if graph.ops[node] in SIDES and not graph.known[node]]
    today = values_today(graph, extremes, problem.model.each("spot"))
    rounded = {node: float(f"{value:.12g}") for node, value in today.items()}
    return [
        next((each for each in graph.args[node] if rounded.get(each) == rounded.get(node)), node) for node in extremes
    ]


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
