"""Estimates all the sensitivities of a problem in one pass over the normals."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from daskmc.core.streams import Stream
from daskmc.engine import chunks, execute
from daskmc.engine.estimate import Estimate, summarise
from daskmc.engine.plans import Plan
from daskmc.engine.problem import Problem
from daskmc.methods.base import Averaging
from daskmc.methods.smoothing.integrands import Smoothed
from daskmc.pricing.greeks import reuse
from daskmc.pricing.greeks.bump_errors import missed_jump_error, truncation_error
from daskmc.pricing.greeks.estimators import Builder, Sensitivity
from daskmc.pricing.greeks.inputs import Input
from daskmc.pricing.greeks.options import GreekOptions
from daskmc.pricing.greeks.scales import Scales


@dataclass(frozen=True)
class Measured:
    """A sensitivity's sampled mean, and the error that it may have beside the sampling error."""

    estimate: Estimate
    bump_error: float
    estimator: str


@dataclass(frozen=True)
class Pass:
    method: Averaging
    inputs: Sequence[Input]
    options: GreekOptions
    chunk_size: int | None

    def __call__(self, problem: Problem, paths: int, stream: Stream) -> tuple[Estimate, list[Measured]]:
        """The price, and each of the sensitivities."""
        price_plan = reuse.price_plan(self.method, problem, paths, stream, self.options.estimator == "auto")
        scales, payoff = Scales.of(problem), price_plan.parts[0].estimand.payoff
        smooth = partial(reuse.smooth_form, payoff.direction) if isinstance(payoff, Smoothed) else None
        build = Builder(
            scales,
            self.options,
            paths,
            price_plan.draws.unit,
            reuse.plain_form(self.method, problem),
            smooth,
            payoff.continuous,
        )
        sensitivities = [build(wanted) for wanted in self.inputs]
        plans = [price_plan, *_plans(sensitivities, price_plan, stream)]
        tallies = execute.tallies(plans, self.chunk_size or _chunk_size(plans, paths))
        estimates = map(summarise, plans, tallies)

        price, payoffs = next(estimates), tallies[0].payoffs
        # Gains and losses may cancel in the price, but their rounding errors do not.
        size = abs(price.mean) + (math.sqrt(payoffs.variance) if payoffs.lowest < 0 else 0.0)
        measured = []
        for each in sensitivities:
            estimate, correction = next(estimates), next(estimates) if each.correction else None
            exposure = min(size / scales.spread(each.wanted), problem.scale)
            bump_error = truncation_error(each, estimate.mean, correction, size, exposure)
            missed = missed_jump_error(each, estimate, payoffs.weight != payoffs.count, bump_error)
            measured.append(Measured(estimate, math.hypot(bump_error, missed), each.estimator))
        return price, measured


def _plans(sensitivities: Sequence[Sensitivity], price_plan: Plan, stream: Stream) -> Iterator[Plan]:
    for each in sensitivities:
        for difference in filter(None, [each.difference, each.correction]):
            yield reuse.plan_for(difference, price_plan, stream)


def _chunk_size(plans: Sequence[Plan], paths: int) -> int:
    """Smaller than a price's, by about the number of readings that a path needs."""
    readings = {part.key for plan in plans for _, part in plan.parts[0].estimand.payoff.parts}
    return chunks.default_chunk_size((plans[0].draws.dim + 3) * (1 + len(readings) // 3), paths)
