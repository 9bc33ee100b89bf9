"""Estimates all the sensitivities of a problem: by backward passes where they serve, and by bumps for the rest."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from daskmc.core.errors import InputError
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
from daskmc.pricing.greeks import resolution, reuse, steps
from daskmc.pricing.greeks.adjoints import recipes
from daskmc.pricing.greeks.adjoints.passes import AdjointPass
from daskmc.pricing.greeks.bump_errors import missed_jump_error, truncation_error
from daskmc.pricing.greeks.estimators import Builder, Sensitivity
from daskmc.pricing.greeks.inputs import Input
from daskmc.pricing.greeks.measured import Measured
from daskmc.pricing.greeks.options import GreekOptions
from daskmc.pricing.greeks.scales import Scales

MAX_BUMPED = 320
# Once all that a trade pays is known, only these keys have buckets that are not 0.
_DISCOUNTING = ("rate", "discount_curve")
_NOTHING = Measured(Estimate(0.0, 0.0, 2, 2, 1, 0.0), 0.0, "expired", 0.0)


@dataclass(frozen=True)
class Outcome:
    """Each input's result, and the run that gave them."""

    measured: dict[Input, Measured] = field(default_factory=dict)
    paths: int = 0
    method: str = ""
    steps: int = 0


@dataclass(frozen=True)
class Pass:
    """`jumps_only_on_exercise` is for a sheet whose only jumps are those of a policy that has been frozen."""

    method: Averaging
    inputs: Sequence[Input]
    options: GreekOptions
    run: Run
    jumps_only_on_exercise: bool = False

    def check(self, problem: Problem, about_to_run: bool) -> None:
        """Refuse at once what would take too many bumps. A run soon finds out for itself whether a jump is left."""
        if len(self.inputs) > MAX_BUMPED and not (problem.product.needs_policy or _is_settled(problem)):
            can = recipes.has_an_adjoint(problem) if about_to_run else recipes.chosen(problem, None, 0.1, False)
            self._check_count(len(self.inputs) - len(self._for_adjoints) * bool(can))

    def _check_count(self, count: int) -> None:
        if count > MAX_BUMPED:
            key = "parameters" if self.options.buckets else "names"
            reason = f"ask for {count:,} sensitivities that no adjoint gives here; the limit is {MAX_BUMPED} by bumps"
            raise InputError(reason, f"greeks.{key}", getattr(self.options, key))

    @property
    def _for_adjoints(self) -> list[Input]:
        """Left to choose, it takes a gamma that comes alone from bumps of the payoff, which cost less."""
        if self.options.estimator not in ("auto", "adjoint"):
            return []
        takes_gamma = self.options.estimator == "adjoint" or "cross_gamma" in self.options.names
        return [each for each in self.inputs if takes_gamma or each.name != "gamma"]

    @property
    def _has_many(self) -> bool:
        return self.options.buckets or len(self.inputs) > MAX_BUMPED

    def _surfaces(self, problem: Problem) -> resolution.Surfaces:
        return resolution.surfaces_in_buckets(problem.model, self.inputs)

    def _grids(self, problem: Problem) -> list[Problem]:
        """Several, if it extrapolates from them to steps of no length."""
        problems = limit.starting_grids(problem) if takes_the_limit(self.method, problem, self.run) else []
        return problems[-3:] if len(problems) > 1 else [problem]

    def __call__(self, problem: Problem, paths: int, stream: Stream) -> Outcome:
        plans: dict[Problem, Plan] = {}

        def plan_for(base: Problem) -> Plan:
            if base not in plans:
                may_smooth = self.options.estimator in ("auto", "adjoint")
                plans[base] = reuse.price_plan(self.method, base, paths, stream, may_smooth)
            return plans[base]

        problems, scales, found = self._grids(problem), Scales.of(problem), Outcome()
        if self._for_adjoints and recipes.has_an_adjoint(problem):
            is_resolved = bool(self._surfaces(problem)) and self.run.steps is None
            own = [resolution.through_the_knots(problem, self._surfaces(problem))] if is_resolved else problems
            found = self._by_adjoints(own, plan_for(own[0]), scales, paths, stream, is_resolved)
        if _is_settled(problem):
            idle = (each for each in self.inputs if each.bucket is not None and each.key not in _DISCOUNTING)
            found = Outcome(dict.fromkeys(idle, _NOTHING), paths, self.method.type, problem.grid.steps)
        if not (rest := [each for each in self.inputs if each not in found.measured]):
            return found
        self._check_count(len(rest))
        bumped = self._by_bumps(rest, problems, plan_for(problems[0]), scales, paths, stream)
        return replace(found if found.measured else bumped, measured=found.measured | bumped.measured)

    def _by_adjoints(
        self, problems: list[Problem], plan: Plan, scales: Scales, paths: int, stream: Stream, is_resolved: bool
    ) -> Outcome:
        base, payoff, inputs = problems[0], plan.parts[0].estimand.payoff, self._for_adjoints
        blur = self.options.bump * resolution.blur(self._surfaces(base), float(scales.spreads.min()), paths)
        direction = payoff.direction if isinstance(payoff, Smoothed) else None
        order = max(each.order for each in inputs)
        if not (choice := recipes.chosen(base, direction, blur, self.jumps_only_on_exercise, order)):
            return Outcome()
        # Bumps take the hedge that comes with a policy, and see the frontier's own move, so a few do better by them.
        if choice[0].keeps_decisions and self.options.estimator == "auto" and not self._has_many:
            return Outcome()
        if choice[0].widths is not None or choice[0].keeps_decisions:
            inputs = [each for each in inputs if each.order == 1]
        if choice[0].direction is not None and choice[0].direction is not direction:
            plan = reuse.plan_if_smoothed(self.method, base, choice[0].direction, plan, paths, stream)
        else:
            plan = reuse.without_a_hedge(plan, self.method, base, paths)
        plain, own_scales = reuse.plain_form(self.method, base), replace(scales, problem=base)
        builder = Builder(own_scales, self.options, paths, plan.draws.unit, plain)
        checks_steps = is_resolved and takes_the_limit(self.method, base, self.run)
        adjoints = AdjointPass(problems, *choice, inputs, builder, checks_steps) if inputs else None
        if not (adjoints and adjoints.served):
            return Outcome()
        self._check_count(len(self.inputs) - len(adjoints.served))
        measured = adjoints(plan, self.method, base if is_resolved else scales.problem, self.run, stream)
        measured = resolution.with_smear(measured, base) if checks_steps else measured
        return Outcome(measured, plan.parts[-1].stop - plan.parts[0].start, plan.method, problems[-1].grid.steps)

    def _by_bumps(
        self, inputs: list[Input], problems: list[Problem], price_plan: Plan, scales: Scales, paths: int, stream: Stream
    ) -> Outcome:
        problem = scales.problem
        by_grid = [self._sensitivities(inputs, each, price_plan, paths) for each in problems]
        plans = [price_plan, *_plans(by_grid[0], price_plan, stream)]
        tallies = execute.tallies(plans, self.run.chunk_size or reuse.chunk_size(plans, paths))
        estimates = map(summarise, plans, tallies)

        price, payoffs = next(estimates), tallies[0].payoffs
        # Gains and losses may cancel in the price, but their rounding errors do not.
        size = abs(price.mean) + (math.sqrt(payoffs.variance) if payoffs.lowest < 0 else 0.0)
        measured = []
        for each in by_grid[0]:
            estimate, correction = next(estimates), next(estimates) if each.correction else None
            if each.wanted.bucket is not None and not (estimate.mean or estimate.plain_variance or payoffs.constant):
                estimate = replace(estimate, stderr=0.0, warnings=())  # the paths never come to this bucket
            exposure = min(size / scales.spread(each.wanted), problem.scale)
            bump_error = truncation_error(each, estimate.mean, correction, size, exposure)
            missed = missed_jump_error(each, estimate, payoffs.weight != payoffs.count, bump_error)
            bias = None if problem.has_step_bias else 0.0
            measured.append(Measured(estimate, math.hypot(bump_error, missed), each.estimator, bias))
        if len(problems) > 1:
            work, weighted = paths * limit.plain_cost(problem), self.method if payoffs.reweighted else None
            changes = steps.changes(problems, by_grid, work, weighted, stream, self.run.chunk_size)
            for at, (found, own) in enumerate(zip(measured, changes, strict=True)):
                estimate, bias = steps.in_the_limit(problems, [found.estimate, *own])
                measured[at] = replace(found, estimate=estimate, bias=bias)
        return Outcome(dict(zip(inputs, measured, strict=True)), price.paths, price.method, problems[-1].grid.steps)

    def _sensitivities(self, inputs: list[Input], problem: Problem, price_plan: Plan, paths: int) -> list[Sensitivity]:
        payoff, smooth = price_plan.parts[0].estimand.payoff, None
        if isinstance(payoff, Smoothed) and (lines := Lines.of(problem)):
            smooth = partial(reuse.smooth_form, payoff.direction if payoff.problem is problem else lines.best)
        plain = reuse.plain_form(self.method, problem)
        build = Builder(
            Scales.of(problem), self.options, paths, price_plan.draws.unit, plain, smooth, payoff.continuous
        )
        return [build(wanted) for wanted in inputs]


def _is_settled(problem: Problem) -> bool:
    return problem.sheet.is_settled or not problem.grid.steps


def _plans(sensitivities: Sequence[Sensitivity], price_plan: Plan, stream: Stream) -> Iterator[Plan]:
    for each in sensitivities:
        for difference in filter(None, [each.difference, each.correction]):
            yield reuse.plan_for(difference, price_plan, stream)
