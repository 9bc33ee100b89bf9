"""A call or a put with early exercise, which has sharper policies and bounds than other rights do."""

import numbers
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import PlainValidator, StrictBool

from daskmc.contracts.base import Market, Product, Valuer
from daskmc.contracts.boundaries import Analysis
from daskmc.contracts.graph import Node, Op
from daskmc.contracts.products.european import European
from daskmc.contracts.sheet import Sheet
from daskmc.contracts.standard import Option, Standard, intrinsic, schedule_dates
from daskmc.contracts.tracing import Trade
from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import Real, Schedule, optional, whole
from daskmc.core.grid import SAME_TIME, Grid
from daskmc.core.user_functions import UserFunction

MAX_EXERCISES = 4096
# Continuous exercise is compared with exercise on every fourth and every sixteenth step.
STEP_MULTIPLE = 16


def _basis(value: Any) -> int | UserFunction:
    if isinstance(value, numbers.Real):
        return whole(1, 10)(value)
    if callable(value) or (isinstance(value, str) and ":" in value):
        return UserFunction.build(value)
    raise InputError('must be a degree, a function, or its name as "module:function"')


class Exercisable(Standard):
    """The right to a call's or a put's payoff on any one of some dates."""

    uses_payoff: ClassVar[bool] = False
    schedule_keys: ClassVar[tuple[str, ...]] = ("exercises",)

    option: Option
    strike: Real
    exercises: Schedule = "continuous"
    basis: Annotated[int | UserFunction | None, PlainValidator(optional(_basis))] = None
    training_paths: Annotated[int | None, PlainValidator(optional(whole(64, 2**22)))] = None
    upper_bound: StrictBool = False

    def validate_together(self) -> None:
        super().validate_together()
        if self.exercises == ():
            raise InputError("must not be empty", "exercises", self.exercises)
        if len(self.dates()) > MAX_EXERCISES + 1:
            raise InputError(f'must be at most {MAX_EXERCISES:,} dates, or "continuous"', "exercises", self.exercises)

    @classmethod
    def after_past_dates(
        cls, table: Mapping[str, Any], times: list[float], levels: list[float] | None
    ) -> dict[str, Any]:
        return {"exercises": table["exercises"] or 1}

    @property
    def at_any_time(self) -> bool:
        return self.exercises == "continuous"

    @property
    def includes_today(self) -> bool:
        return self.at_any_time or bool(self.dates()[0] <= SAME_TIME)

    def dates(self) -> Array:
        return np.union1d(schedule_dates(self.exercises, self.maturity), [self.maturity])

    def default_steps(self, market: Market) -> int:
        if not self.at_any_time:
            return 1
        if market.offers.lognormal and market.assets == 1:
            return STEP_MULTIPLE * round(min(max(16 * self.maturity, 8), 64))
        # Other policies are noisier, and lose more by many decisions than they gain by many dates.
        return STEP_MULTIPLE * round(min(max(4 * self.maturity, 4), 16))

    def has_step_bias(self, market: Market) -> bool:
        return self.at_any_time

    def write(self, trade: Trade, underlying: Underlying, grid: Grid) -> None:
        *early, last = np.unique(self.dates()).tolist()
        for time in early:
            trade.may_end_with_lag(
                time, intrinsic(self.option, trade.level(underlying, time), self.strike), "holder", self.lag
            )
        trade.pay(last + self.lag, intrinsic(self.option, trade.level(underlying, last), self.strike))

    def vanilla_right(self, market: Market) -> Self:
        return self

    @property
    def needs_policy(self) -> bool:
        return True

    @property
    def kind(self) -> str:
        return vars(type(self)).get("type", "option with early exercise")

    def valuer_on(self, market: Market, grid: Grid) -> Valuer:
        raise InputError("needs an exercise policy, which only price, sweep, greeks and risk fit", "product", self.kind)

    def log_discounts(self, market: Market, times: Array) -> Array:
        """Of what exercise at these times pays."""
        return market.log_discount(times + self.lag)

    def held_to_maturity(self) -> Product:
        return European(**{key: value for key, value in self.given().items() if key in European.model_fields})


def as_vanilla_right(sheet: Sheet, assets: int) -> Exercisable | None:
    """If a sheet in normal form gives the holder the same payoff on each of its dates, and pays nothing else."""
    analysis, rights, final = Analysis(sheet), sheet.rights, sheet.flows[-1]
    graph, times = analysis.graph, [right.time for right in rights]
    is_bare = len(sheet.flows) - len(rights) in (0, 1) and len(sheet.ends) == len(rights) <= MAX_EXERCISES
    if not (is_bare and sheet.nodes(Op.DECISION) and analysis.boundaries and all(right.side > 0 for right in rights)):
        return None
    kink = analysis.boundaries[-1]
    if kink.jumps or kink.level is None or not kink.underlying or len(kink.weights) > 1 or times != sorted(set(times)):
        return None
    [weight], underlying = kink.weights.values(), kink.underlying
    weights = underlying.all_weights(assets) * abs(weight)
    keys: dict[str, Any] = {"option": "call" if weight > 0 else "put", "strike": kink.level * abs(weight)}
    if not underlying.side:
        keys["weights"] = weights.round(10).tolist()
    elif (weights == 1).all():
        keys["underlying"] = "best_of" if underlying.side > 0 else "worst_of"
    else:
        return None

    def is_the_payoff(amount: Node, time: float) -> bool:
        """Or the same without its floor, below which no holder would use a right."""
        floored = graph.ops[amount] is Op.MAX and len(graph.args[amount]) == 2 and graph.zero in graph.args[amount]
        gain = max(graph.args[amount]) if floored else amount
        found = analysis.boundary(gain, jumps=False)
        alike = (found.underlying, found.weights, found.constant) == (underlying, {time: weight}, kink.constant)
        return alike and found.gap == gain and not found.others and (floored or time < kink.time)

    amounts = [(right.amount, right.time) for right in rights]
    if len(sheet.flows) > len(rights):
        held = graph.rebuilt(
            [final.amount], lambda new, node, _: new.zero if graph.ops[node] is Op.DECISION else None, graph
        )
        amounts.append((held[1][0], final.time))
    if (
        rights[-1].flow != len(rights) - 1
        or final.time != kink.time
        or not all(is_the_payoff(*each) for each in amounts)
    ):
        return None
    return Exercisable(**keys, maturity=final.time, exercises=tuple(sorted({*times, final.time})))
