"""Carries the variance reduction that a method chose for the price over to its sensitivities."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.streams import Stream
from daskmc.engine import chunks
from daskmc.engine.draws import Draws, PseudoDraws
from daskmc.engine.integrands import Combination
from daskmc.engine.plans import Estimand, Plan
from daskmc.engine.problem import Problem
from daskmc.methods.base import Averaging
from daskmc.methods.controls.base import Control
from daskmc.methods.pilot.candidates import weighted
from daskmc.methods.samplers import layout
from daskmc.methods.samplers.sobol import SobolDraws, points_per_scramble
from daskmc.methods.smoothing.integrands import Smoothed, smoothed
from daskmc.methods.smoothing.lines import within_gaussian_factors
from daskmc.pricing.greeks.estimators import Difference, Form, Leg

# Their means follow a bump. That of a user's control is a number, which does not.
_MOVING_CONTROLS = ("forward", "geometric", "vanilla")
_UNITS_PER_CONTROL, _WEIGHTING_PATHS = 12, 1024
_SCRAMBLES, _DIRECTIONS = 64, 32


def price_plan(method: Averaging, problem: Problem, paths: int, stream: Stream, may_smooth: bool) -> Plan:
    [plan] = method.plan([problem], paths, stream)
    if is_smoothed(plan) and not may_smooth:
        # Its draws leave out the direction that matters most to the payoff itself.
        [plan] = method.plan([Combination([(1.0, problem)])], paths, stream)
    return plan


def plan_if_smoothed(
    method: Averaging, problem: Problem, direction: Array, price: Plan, paths: int, stream: Stream
) -> Plan:
    """For Greeks that are smoothed although the price is not. A method that chooses does so again."""
    if method.type != "auto" or (smooth := smoothed(problem, direction)) is None:
        return price
    values = smooth(stream.child("smooth").normals(problem.dim, 0, 32))
    if np.ptp(values) > 1e-9 * abs(values).max():
        return method.plan([smooth], paths, stream)[0]
    return Plan.whole(PseudoDraws(stream, problem.dim), paths, Estimand(smooth), "auto: smoothing")


def spread_evenly(draws: Draws, method: Averaging, problem: Problem, paths: int) -> Draws:
    """Sobol points in place of pseudo-random ones, if the method may choose."""
    points = points_per_scramble(paths, _SCRAMBLES)
    if method.type != "auto" or type(draws) is not PseudoDraws or points == 1 or draws.dim != problem.dim:
        return draws
    return SobolDraws.of(problem, draws.stream, layout.principal(problem, _DIRECTIONS)[0], points)


def without_a_hedge(price: Plan, method: Averaging, problem: Problem, paths: int) -> Plan:
    """A method that chooses may have picked a hedge for the price. It costs a price, and does nothing for a slope."""
    *techniques, last = price.method.removeprefix("auto: ").split(", ")
    if method.type != "auto" or last != "hedge":
        return price
    estimand, draws = price.parts[0].estimand, spread_evenly(price.draws, method, problem, paths)
    kept = replace(estimand, controls=estimand.controls[:-1], coefficients=estimand.coefficients[:-1])
    return Plan.whole(
        draws, paths, kept, "auto: " + (", ".join(["sobol"] * (draws != price.draws) + techniques) or "mc")
    )


def is_smoothed(plan: Plan) -> bool:
    return isinstance(plan.parts[0].estimand.payoff, Smoothed)


def smooth_form(direction: Array | None, problem: Problem) -> Leg | None:
    payoff = None if direction is None else smoothed(problem, within_gaussian_factors(direction, problem))
    return None if payoff is None else (payoff, payoff.controls())


def plain_form(method: Averaging, problem: Problem) -> Form:
    """The payoff, with the method's classical controls."""
    controls = [each for each in getattr(method, "controls", ()) if each.type in _MOVING_CONTROLS]
    if (
        method.type == "auto"
        and any(len(each.weights) > 1 for each in problem.analysis.boundaries)
        and problem.model.offers.exact
    ):
        controls = [Control.build("geometric")]
    return partial(_with_controls, controls)


def _with_controls(controls: Sequence[Control], problem: Problem) -> Leg:
    if problem.certain:
        return problem, []
    found = list(problem.product.martingale_controls(problem) or [])
    for control in controls:
        with suppress(InputError, ArithmeticError):
            found += control.integrands(problem)
    return problem, found


def plan_for(difference: Difference, price: Plan, stream: Stream) -> Plan:
    """On the price's draws and folds, regressed on the difference's own controls and then on the price's."""
    payoff, draws = difference.payoff, price.draws
    units = sum(part.stop - part.start for part in price.parts) // draws.unit
    # The price's controls are functions of just its own normals.
    fits = payoff.dim <= draws.dim
    own, parts = difference.controls, []
    if isinstance(smooth := price.parts[0].estimand.payoff, Smoothed) and fits:
        # Those of a smoothed payoff are many and much alike, so they are weighted beforehand.
        known = {"forwards": [*own, *smooth.controls()]}
        own = list(weighted(payoff, known, PseudoDraws(stream.child("weights"), draws.dim), _WEIGHTING_PATHS).values())
    for part in price.parts:
        controls = [*own, *(part.estimand.controls if fits else ())][: max(units // _UNITS_PER_CONTROL - 1, 0)]
        estimand = Estimand(payoff, controls, [0.0] * len(controls), "always" if controls else "no")
        parts.append(part.with_estimand(estimand))
    return Plan(draws if fits else Extended(draws, stream.child("more rows"), payoff.dim), parts)


@dataclass(unsafe_hash=True)
class Extended(Draws):
    """With pseudo-random rows added, for a bump that makes room for more jumps."""

    draws: Draws
    stream: Stream
    dim: int

    def __post_init__(self) -> None:
        self.unit = self.draws.unit

    @property
    def source(self) -> Stream | None:
        return self.draws.source

    def normals(self, start: int, count: int) -> tuple[Array, Array | None]:
        z, weights = self.draws.normals(start, count)
        return np.vstack([z, self.stream.normals(self.dim - len(z), start, count)]), weights

    def for_learning(self) -> Draws:
        return Extended(self.draws.for_learning(), self.stream.child("learning"), self.dim)


def chunk_size(plans: Sequence[Plan], paths: int) -> int:
    """Smaller than a price's, by about the number of readings that a path needs."""
    readings = {part.key for plan in plans for _, part in plan.parts[0].estimand.payoff.parts}
    return chunks.default_chunk_size((plans[0].draws.dim + 3) * (1 + len(readings) // 3), paths)
