"""Monte Carlo with a sampler and classical controls."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator, StrictBool

from daskmc.core.errors import InputError
from daskmc.core.fields import is_list
from daskmc.core.least_squares import solve_normal_equations
from daskmc.core.streams import Stream
from daskmc.engine import execute
from daskmc.engine.draws import Draws
from daskmc.engine.integrands import Integrand
from daskmc.engine.moments import near_their_means
from daskmc.engine.plans import Estimand, Plan
from daskmc.engine.problem import Problem
from daskmc.engine.run import Run
from daskmc.methods.base import Averaging
from daskmc.methods.controls.base import Control
from daskmc.methods.samplers.base import Sampler
from daskmc.methods.samplers.pseudo import Pseudo


def _controls(given: Any) -> tuple[Control, ...]:
    return tuple(map(Control.build, given if is_list(given) else [given]))


class Sampling(Averaging):
    """The options that `mc` and `stackmc` share."""

    sampler: Annotated[Sampler, PlainValidator(Sampler.build)] = Pseudo()
    controls: Annotated[tuple[Control, ...], PlainValidator(_controls)] = ()

    def check(self, problem: Problem, run: Run) -> None:
        for key, check in [("sampler", self.sampler.check), ("controls", self._control_integrands)]:
            try:
                check(problem)
            except InputError as error:
                raise error.inside(f"method.{key}") from None

    def _control_integrands(self, integrand: Integrand) -> list[Integrand]:
        if not self.controls or integrand.certain:
            return []
        if not isinstance(integrand, Problem):
            raise InputError("classical controls need a model and a product; use a fit instead")
        return [each for control in self.controls for each in control.integrands(integrand)]

    def classical_plans(self, integrands: Sequence[Integrand], paths: int, stream: Stream) -> list[Plan]:
        """Plans whose controls are weighted on a pilot run, so that the main run has no regression bias."""
        plans = [Plan.whole(self._draws(each, paths, stream), paths, Estimand(each), self.label) for each in integrands]
        pilot_paths = min(max(paths // 16, 1024), 16384)
        controlled, pilots = [], []
        for plan, integrand in zip(plans, integrands, strict=True):
            if controls := self._control_integrands(integrand):
                estimand = Estimand(integrand, controls, [0.0] * len(controls), refit="always")
                controlled.append(plan)
                pilots.append(Plan.pilot(plan.draws, pilot_paths, estimand))
        for plan, pilot, tally in zip(controlled, pilots, execute.tallies(pilots) if pilots else [], strict=True):
            estimand, moments = pilot.parts[0].estimand, tally.units
            usable = near_their_means(moments.count, moments.mean[1:], moments.products.diagonal()[1:])
            rows = 1 + np.flatnonzero(usable)
            if not usable.all():
                plan.warnings.append("a control was left out: it is constant, or far from its stated mean")
            if usable.any():
                weights = solve_normal_equations(moments.products[np.ix_(rows, rows)], moments.products[rows, 0])
                kept = [estimand.controls[row - 1] for row in rows.tolist()]
                plan.parts = [plan.parts[0].with_estimand(Estimand(estimand.payoff, kept, weights.tolist()))]
        return plans

    def _draws(self, integrand: Integrand, paths: int, stream: Stream) -> Draws:
        return (Pseudo() if integrand.certain else self.sampler).draws(integrand, paths, stream)


class MC(Sampling):
    """Monte Carlo: plain by default, or with a `sampler` and regression `controls`.

    With `weighted`, the paths are reweighted as little as possible for every control to reprice exactly.
    """

    type: ClassVar[str] = "mc"

    weighted: StrictBool = False

    def validate_together(self) -> None:
        if self.weighted and not self.controls:
            raise InputError("needs controls to reprice", "weighted", self.weighted)

    def plan(self, integrands: Sequence[Integrand], paths: int, stream: Stream) -> list[Plan]:
        plans = self.classical_plans(integrands, paths, stream)
        if self.weighted:
            # The weights of least squared change give the same price as a regression on the run itself.
            for plan in plans:
                [part] = plan.parts
                if (old := part.estimand).controls:
                    plan.parts = [part.with_estimand(Estimand(old.payoff, old.controls, old.coefficients, "always"))]
        return plans
