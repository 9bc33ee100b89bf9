"""Estimates all the sensitivities of a problem in one pass over the normals."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from daskmc.core.streams import Stream
from daskmc.engine import execute
from daskmc.engine.estimate import Estimate, summarise
from daskmc.engine.plans import Plan
from daskmc.engine.problem import Problem
from daskmc.engine.run import Run
from daskmc.methods import limit
from daskmc.methods.base import Averaging
from daskmc.methods.driver import takes_the_limit
from daskmc.methods.smoothing.integrands import Smoothed
from daskmc.methods.smoothing.lines import Lines
from daskmc.pricing.greeks import reuse, steps
from daskmc.pricing.greeks.bump_errors import missed_jump_error, truncation_error
from daskmc.pricing.greeks.estimators import Builder, Sensitivity
from daskmc.pricing.greeks.inputs import Input
from daskmc.pricing.greeks.options import GreekOptions
from daskmc.pricing.greeks.scales import Scales


@dataclass(frozen=True)
class Measured:
    """A sensitivity's sampled mean, and the errors that it may have beside the sampling error."""

    estimate: Estimate
    bump_error: float
    estimator: str
    bias: float | None  # of the time steps


@dataclass(frozen=True)
class Pass:
    method: Averaging
    inputs: Sequence[Input]
    options: GreekOptions
    run: Run

    def grids(self, problem: Problem) -> list[Problem]:
        """Several, if it extrapolates from them to steps of no length."""
        problems = limit.starting_grids(problem) if takes_the_limit(self.method, problem, self.run) else []
        return problems[-3:] if len(problems) > 1 else [problem]

    def __call__(self, problem: Problem, paths: int, stream: Stream) -> tuple[Estimate, list[Measured]]:
        """The price on the coarsest grid, and each of the sensitivities."""
        base, *finer = problems = self.grids(problem)
        price_plan = reuse.price_plan(self.method, base, paths, stream, self.options.estimator == "auto")
        scales = Scales.of(problem)
        by_grid = [self._sensitivities(each, price_plan, paths) for each in problems]
        plans = [price_plan, *_plans(by_grid[0], price_plan, stream)]
        tallies = execute.tallies(plans, self.run.chunk_size or reuse.chunk_size(plans, paths))
        estimates = map(summarise, plans, tallies)

        price, payoffs = next(estimates), tallies[0].payoffs
        # Gains and losses may cancel in the price, but their rounding errors do not.
        size = abs(price.mean) + (math.sqrt(payoffs.variance) if payoffs.lowest < 0 else 0.0)
        measured = []
        for each in by_grid[0]:
            estimate, correction = next(estimates), next(estimates) if each.correction else None
            exposure = min(size / scales.spread(each.wanted), problem.scale)
            bump_error = truncation_error(each, estimate.mean, correction, size, exposure)
            missed = missed_jump_error(each, estimate, payoffs.weight != payoffs.count, bump_error)
            bias = None if problem.has_step_bias else 0.0
            measured.append(Measured(estimate, math.hypot(bump_error, missed), each.estimator, bias))
        if not finer:
            return price, measured
        work, weighted = paths * limit.plain_cost(problem), self.method if payoffs.reweighted else None
        changes = steps.changes(problems, by_grid, work, weighted, stream, self.run.chunk_size)
        limits = [
            steps.in_the_limit(problems, [each.estimate, *own]) for each, own in zip(measured, changes, strict=True)
        ]
        return price, [
            replace(each, estimate=found, bias=bias) for each, (found, bias) in zip(measured, limits, strict=True)
        ]

    def _sensitivities(self, problem: Problem, price_plan: Plan, paths: int) -> list[Sensitivity]:
        payoff, smooth = price_plan.parts[0].estimand.payoff, None
        if isinstance(payoff, Smoothed) and (lines := Lines.of(problem)):
            smooth = partial(reuse.smooth_form, payoff.direction if payoff.problem is problem else lines.best)
        plain = reuse.plain_form(self.method, problem)
        build = Builder(
            Scales.of(problem), self.options, paths, price_plan.draws.unit, plain, smooth, payoff.continuous
        )
        return [build(wanted) for wanted in self.inputs]


def _plans(sensitivities: Sequence[Sensitivity], price_plan: Plan, stream: Stream) -> Iterator[Plan]:
    for each in sensitivities:
        for difference in filter(None, [each.difference, each.correction]):
            yield reuse.plan_for(difference, price_plan, stream)
