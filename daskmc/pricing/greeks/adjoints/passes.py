"""Runs the backward passes for all the sensitivities that they can give, and puts an error on each."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from daskmc.core.streams import Stream
from daskmc.engine.draws import Draws, PseudoDraws
from daskmc.engine.estimate import Estimate
from daskmc.engine.plans import Estimand, Plan
from daskmc.engine.problem import Problem
from daskmc.engine.run import Run
from daskmc.engine.tally import Payoffs
from daskmc.methods import limit
from daskmc.methods.base import Averaging
from daskmc.methods.multilevel import grids
from daskmc.pricing.greeks import reuse, steps
from daskmc.pricing.greeks.adjoints import batches
from daskmc.pricing.greeks.adjoints.batches import Batches, Leg
from daskmc.pricing.greeks.adjoints.gradients import Backward
from daskmc.pricing.greeks.adjoints.outputs import Correction, Mixing, Output, Outputs
from daskmc.pricing.greeks.adjoints.recipes import LEFT_OVER, Recipe
from daskmc.pricing.greeks.bump_errors import FLOOR, after_extrapolation
from daskmc.pricing.greeks.estimators import Builder
from daskmc.pricing.greeks.inputs import Input
from daskmc.pricing.greeks.measured import Measured

# The shares of a run's paths that measure the bias of a blur, and that of a grid which is not extrapolated from.
_FOR_THE_BLUR, _FOR_THE_STEPS = 1 / 8, 1 / 12
_FEWEST_PATHS, _FEW_PAYING = 256, 50
# What differences of the coefficients lose, as a share of the price over the input's scale.
_ROUNDING = 1e-8
_THIN = "too few paths paid other than the usual amount, so the error bar is only a rough bound"


class AdjointPass:
    """`problems` are the grids to extrapolate from, or one alone. `builder` is for the first, as are `recipe`, `base`
    and the price's `plan`. With `checks_steps`, a finer grid measures the bias of the only one.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        recipe: Recipe,
        base: Backward,
        inputs: Sequence[Input],
        builder: Builder,
        checks_steps: bool,
    ) -> None:
        self._recipe, self._base, self._builder, self._inputs = recipe, base, builder, inputs
        self._mixing, self._extrapolates = Mixing(inputs, base), len(problems) > 1
        finer = grids.refined(base.problem, 2) if checks_steps else None
        self._problems = [*problems, *filter(None, [finer])]
        others = [recipe.on_grid_of(each) for each in self._problems[1:]]
        if recipe.widths is not None:
            others.append(replace(recipe, weights=LEFT_OVER).on_grid_of(base.problem))
        self._outputs = [self._outputs_of(*each) for each in [(recipe, base), *others] if each]
        numbers = set.intersection(*(each.served for each in self._outputs))
        self.served = self._mixing.served(numbers) if len(self._outputs) > len(others) else []
        self._unmeasured_bias = None if base.problem.has_step_bias else 0.0
        self._seconds = [each for each in self.served if each.order == 2]
        self._weights = self._mixing.matrix(self.served, len(self._seconds)) if self.served else None

    def _outputs_of(self, recipe: Recipe, backward: Backward) -> Outputs:
        builder = self._builder

        def bump(moving: Input) -> float:
            return builder.wide_bump(moving, continuous=True) * builder.scales(moving)

        return Outputs(recipe, backward, self._mixing.numbers, builder.scales, bump)

    def __call__(
        self, plan: Plan, method: Averaging, default: Problem, run: Run, stream: Stream
    ) -> dict[Input, Measured]:
        """`default` is the problem on its default grid, which sizes the work."""
        paths, chunk_size = self._builder.paths, run.chunk_size
        outputs: list[Output] = [*self._mixing.numbers, *map(Correction, self._seconds)]
        legs = [each.legs(outputs) for each in self._outputs]
        main = batches.run(legs[0], self._with_own_controls(plan), chunk_size)
        found, shifting = self._estimates(main), method if main.payoffs.reweighted else None

        def aside(own: list[Leg], draws: Draws, count: int) -> list[Estimate]:
            count, problem = max(count, _FEWEST_PATHS), own[0].backward.problem
            plan = Plan.whole(reuse.spread_evenly(draws, method, problem, count), count, Estimand(problem))
            return self._estimates(batches.run(own, plan, chunk_size))

        left_by_the_blur = []
        if self._recipe.widths is not None:
            draws = plan.draws if shifting else PseudoDraws(stream.child("blur"), plan.draws.dim)
            left_by_the_blur = aside(legs.pop(), draws, int(_FOR_THE_BLUR * paths))
        errors = self._errors(found, left_by_the_blur, main.payoffs)
        work = paths * limit.plain_cost(default)
        shares = steps.SHARES if self._extrapolates else [_FOR_THE_STEPS * 2]
        changes = [
            aside([*upper, *(Leg(each.backward, -each.rows, coupling.coarse_normals) for each in lower)], draws, count)
            for (coupling, draws, count), upper, lower in zip(
                steps.levels(self._problems, work, shifting, stream, shares), legs[1:], legs, strict=False
            )
        ]
        doubts = self._doubts(main.payoffs)
        measured = {}
        for wanted, error, *levels in zip(self.served, errors, found, *changes, strict=False):
            estimate, bias = self._in_the_limit(wanted, levels)
            if doubts or wanted.bucket is not None or estimate.stderr <= error:
                estimate = replace(estimate, warnings=doubts)
            if math.isfinite(estimate.stderr):
                measured[wanted] = Measured(estimate, error, self._recipe.estimator, bias)
        return measured

    def _estimates(self, found: Batches) -> list[Estimate]:
        assert self._weights is not None
        return found.estimates(self._weights)

    def _with_own_controls(self, plan: Plan) -> Plan:
        """The same Greeks of the method's classical controls come before the price's own."""
        builder, own = self._builder, []
        is_plain = self._recipe.direction is None and builder.problem.continuous
        if is_plain and (leg := builder.plain(builder.problem)) and leg[1]:
            whole = dict.fromkeys(replace(each, bucket=None) for each in self.served if each.order == 1)
            own = [control for each in whole for control in builder(each).difference.controls]
            own = [each for each in own if each.dim <= plan.draws.dim]
        parts = [
            each.with_estimand(replace(each.estimand, controls=[*own, *each.estimand.controls])) for each in plan.parts
        ]
        return replace(plan, parts=parts)

    def _errors(self, found: Sequence[Estimate], left_by_the_blur: Sequence[Estimate], payoffs: Payoffs) -> list[float]:
        """Beside the sampling error: rounding, a path's worth for a kink that none met, a blur and a bump."""
        scales, paths, widths = self._builder.scales, payoffs.count, self._recipe.widths
        size = abs(payoffs.origin * payoffs.weight + payoffs.total) / paths
        size += math.sqrt(payoffs.variance) if payoffs.lowest < 0 else 0.0
        size = max(size, 1.5 * self._base.problem.scale) if self._doubts(payoffs) else size
        share, errors = _ROUNDING + (self._recipe.direction is None) / paths, []
        corrections = dict(zip(self._seconds, found[len(self.served) :], strict=True))
        gross: dict[tuple[str, int | None], float] = defaultdict(float)
        for wanted, estimate in zip(self.served, found, strict=False):
            gross[wanted.name, wanted.asset] += abs(estimate.mean)
        for at, (wanted, estimate) in enumerate(zip(self.served, found, strict=False)):
            value = abs(estimate.mean)
            usual = size / scales(wanted.other or wanted) if wanted.bucket is None else gross[wanted.name, wanted.asset]
            error = FLOOR * value + share * (value + usual)
            if widths is not None:
                # Where its measurement is mostly noise, the next term of the series stands in.
                varying = 0.0 if wanted.bucket is not None else min(math.sqrt(payoffs.variance), size) / scales(wanted)
                left, expected = (
                    left_by_the_blur[at],
                    (widths.max() / scales.spreads.min()) ** 4 * (2 * value + varying / 2),
                )
                error += max(2 * _beyond_its_noise(left), min(abs(left.mean) + left.stderr, expected))
            if wanted.order == 2:
                stencil = self._outputs[0].stencils[wanted]
                step = abs(stencil.step) / scales(wanted)
                error = (FLOOR + step**4 / 10) * value + share * usual / abs(stencil.step)
                error += after_extrapolation(stencil, value, corrections[wanted], step)
            errors.append(error)
        return errors

    def _doubts(self, payoffs: Payoffs) -> tuple[str, ...]:
        """A blur gives every path a little of a jump that none comes near."""
        is_remote = self._recipe.widths is not None and not payoffs.reweighted and payoffs.largest_share > 0.25
        is_thin = payoffs.paying < min(_FEW_PAYING, payoffs.count) or payoffs.constant or is_remote
        return (_THIN,) if is_thin and self._recipe.direction is None else ()

    def _in_the_limit(self, wanted: Input, levels: list[Estimate]) -> tuple[Estimate, float | None]:
        if self._extrapolates:
            return steps.in_the_limit(self._problems, levels)
        if len(levels) == 1:
            return levels[0], self._unmeasured_bias
        # With a bias of first order, halving the steps takes away half. A bucket's change is mostly noise.
        return levels[0], 2 * (abs(levels[1].mean) if wanted.bucket is None else _beyond_its_noise(levels[1]))


def _beyond_its_noise(estimate: Estimate) -> float:
    return max(abs(estimate.mean) - 1.5 * estimate.stderr, 0.0)
