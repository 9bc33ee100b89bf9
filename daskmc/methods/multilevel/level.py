"""An estimate that grows: by more paths under its plan, or by a new plan where a larger run is the better buy."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from daskmc.core.limits import MAX_CHUNKS
from daskmc.core.streams import Stream
from daskmc.engine import execute
from daskmc.engine.estimate import Estimate, summarise
from daskmc.engine.integrands import Integrand
from daskmc.engine.plans import Estimand, Part, Plan
from daskmc.engine.problem import Problem
from daskmc.engine.tally import Tally
from daskmc.methods.base import Averaging
from daskmc.methods.mc import MC
from daskmc.methods.multilevel import limit_controls
from daskmc.methods.samplers.antithetic import Antithetic

# A variance from a small sample is not to be staked on further than this.
_MOST_GROWTH = 64
# Up to the first growth a plan is always kept, and past the second what it has done is not worth keeping.
_KEEP, _DISCARD = 3, 8
# The variance of a sample that few paths dominate may be this many times what it seems.
_CAUTION = 4.0
_FEW_PAYING = 50
# Of the size of a payment: what the grids may differ by on one path.
_UNSEEN_SHARE = 0.5
_FEWEST_UNITS = 24
# A new plan that needs this many times the work of the old one is dropped.
_MUCH_WORSE = 3


class Level:
    """The mean of `integrand` by `method`. `problem` is the finest that it evaluates.

    With `watch`, it also averages that problem's payoff on the same paths. Its first plan is laid out for the paths
    that are `expected` in the end, if those are more than it starts with.
    """

    plan: Plan
    tally: Tally
    estimate: Estimate
    payoff: Estimate

    def __init__(
        self,
        problem: Problem,
        integrand: Integrand,
        method: Averaging,
        stream: Stream,
        watch: bool = False,
        expected: int = 0,
    ) -> None:
        self.problem, self.integrand, self.method, self.stream = problem, integrand, method, stream
        self.watch = watch and not self.is_alone
        self.paths, self._expected = 0, expected  # `paths` are those in the estimate
        self.spent = 0.0  # work, that of discarded plans included
        self._next_path = 0
        self._payoff_tally: Tally | None = None
        self._earlier: list[tuple[int, float]] = []  # the paths and variance of each discarded plan
        self._replaced: Level | None = None  # as it was, while a new plan is on trial
        self._work_of_rejected = 0.0

    @property
    def is_alone(self) -> bool:
        """Whether it prices its grid, and not the change from another."""
        return self.integrand is self.problem

    @property
    def cost(self) -> float:
        """Of one path, in units of a normal draw."""
        return self.plan.draws.dim + sum(each.work for each in self.plan.parts[-1].estimand.integrands)

    @property
    def is_doubtful(self) -> bool:
        units, payoffs = self.tally.units, self.tally.payoffs
        if payoffs.constant:
            return False  # its error is already a bound
        few = payoffs.paying < min(_FEW_PAYING, payoffs.count)
        return few or (units.count >= 200 and units.kurtosis > units.count / 10)

    @property
    def variance(self) -> float:
        """Of the estimate, on the safe side."""
        return self.estimate.stderr**2 * (_CAUTION if self.is_doubtful else 1.0)

    @property
    def work_per_precision(self) -> float:
        """The work that would bring its variance to 1."""
        return self.variance * self.paths * self.cost

    def order_for(self, growth: float) -> "Order":
        """The next step towards dividing its variance by `growth`."""
        if self.is_doubtful:
            growth = max(growth / _CAUTION, min(growth, 2))  # more paths may well clear the doubt
        if 2 * growth * self.estimate.fixed_error**2 > self.variance and not self.plan_is_final:
            growth = max(growth, 2 * _DISCARD)  # only a larger plan, with a longer reach, can help
        if not self._is_worth_a_new_plan(growth):
            # A bound on what no path has met falls faster than a variance does.
            growth = min(growth**0.5 if self.tally.payoffs.constant else growth, _MOST_GROWTH)
            return Order(self, math.ceil(self.paths * max(growth - 1, 0.05)), afresh=False)
        # Falling short costs nothing, since the new plan can be extended.
        return Order(self, math.ceil(self.paths * min(0.8 * growth ** (1 / self.rate), _MOST_GROWTH**1.5)), afresh=True)

    def order_for_size(self, paths: int) -> "Order":
        afresh = self._is_worth_a_new_plan(paths / self.paths)
        return Order(self, paths if afresh else paths - self.paths, afresh)

    @property
    def rate(self) -> float:
        """The power of a plan's size by which its variance falls: above 1 where strata and scrambles grow with it."""
        if self.plan.draws.unit <= 2:
            return 1.0
        if not self._earlier:
            return 1.5
        paths, variance = self._earlier[-1]
        if not (variance and self.variance and self.paths > paths):
            return 1.0
        return min(max(math.log(variance / self.variance) / math.log(self.paths / paths), 1.0), 2.0)

    @property
    def plan_is_final(self) -> bool:
        return self.method in (MC(), MC(sampler=Antithetic())) or self.work_per_precision < self._work_of_rejected

    def _is_worth_a_new_plan(self, growth: float) -> bool:
        if growth <= _KEEP or self.plan_is_final:
            return False
        return growth > _DISCARD or growth ** (1 / self.rate) < growth - 1

    def start(self, paths: int, most: float) -> list[Plan]:
        if self.paths:
            self._earlier.append((self.paths, self.variance))
            self._replaced = copy.copy(self)
        planned = paths if self.paths else max(paths, self._expected)
        [self.plan] = self.method.plan([self.integrand], planned, self.stream.child("plan", len(self._earlier)))
        limit_controls.fix_weights(self.plan)
        first, last, unit = self.plan.parts[0], self.plan.parts[-1], self.plan.draws.unit
        if planned > paths:
            most = min(most, max(paths, _FEWEST_UNITS * unit))
        if last.stop - first.start > most:
            stop = max((first.start + int(most)) // unit * unit, last.start + 2 * unit)
            self.plan.parts[-1] = replace(last, stop=min(stop, last.stop))
        self.paths, self._payoff_tally = 0, None
        return self._plans(self.plan.parts)

    def extend(self, paths: int, most: float) -> list[Plan]:
        unit = self.plan.draws.unit
        count = unit * int(min(-(-paths // unit), most // unit if most < math.inf else most))
        # No control was fitted on paths that come after all of the plan's.
        part = Part(self._next_path, self._next_path + count, self.plan.parts[-1].estimand)
        return self._plans([part]) if count > 0 else []

    def _plans(self, parts: list[Part]) -> list[Plan]:
        self._next_path = parts[-1].stop
        plans = [Plan(self.plan.draws, parts)]
        if self.watch:
            plans.append(Plan(self.plan.draws, [part.with_estimand(Estimand(self.problem)) for part in parts]))
        return plans

    def take(self, tally: Tally, payoff: Tally | None = None) -> None:
        self.spent += tally.payoffs.count * self.cost
        self.tally = self.tally + tally if self.paths else tally
        self.paths = self.tally.payoffs.count
        self.payoff = self.estimate = summarise(self.plan, self.tally)
        if self.problem.model.jumps and not self.is_alone and self.is_doubtful:
            # Two grids may differ only on the rare path that jumps across a barrier and back within a step. A sample
            # with no such path would seem to need no more paths, so its error allows for one.
            unseen = _UNSEEN_SHARE * self.problem.scale / self.paths
            self.estimate = replace(self.estimate, stderr=math.hypot(self.estimate.stderr, unseen))
        if payoff is not None:
            self._payoff_tally = payoff if self._payoff_tally is None else self._payoff_tally + payoff
            self.payoff = summarise(Plan.whole(self.plan.draws, 0, Estimand(self.problem)), self._payoff_tally)
        old, self._replaced = self._replaced, None
        if old and not old.tally.payoffs.constant and self.work_per_precision > _MUCH_WORSE * old.work_per_precision:
            vars(self).update(vars(old), spent=self.spent, _work_of_rejected=self.work_per_precision)


@dataclass(frozen=True)
class Order:
    """Paths to add to a level or, if `afresh`, the size of a new plan to replace what it has."""

    level: Level
    paths: int
    afresh: bool = True

    @property
    def gain(self) -> int:
        """How many more paths the level will have."""
        return self.paths - self.level.paths if self.afresh else self.paths

    def scaled(self, share: float) -> "Order":
        """The order that adds only a share of those paths."""
        gain = int(self.gain * share)
        afresh = self.afresh and gain > _KEEP * self.level.paths
        return Order(self.level, self.level.paths + gain if afresh else gain, afresh)


def run_round(orders: Sequence[Order], chunk_size: int | None, room: float = math.inf) -> bool:
    """Run the levels together, each as a graph of its own, adding at most `room` paths. False if none could grow."""
    spare = room - sum(order.gain for order in orders)
    batches = []
    for order in orders:
        grow = order.level.start if order.afresh else order.level.extend
        if plans := grow(order.paths, order.paths + max(spare, 0) / len(orders)):
            batches.append((order.level, plans))
    if not batches:
        return False
    if chunk_size:
        chunk_size = max(chunk_size, sum(order.paths for order in orders) // MAX_CHUNKS)
    tallies = iter(execute.tallies([plan for _, plans in batches for plan in plans], chunk_size))
    for level, plans in batches:
        level.take(*(next(tallies) for _ in plans))
    return True
