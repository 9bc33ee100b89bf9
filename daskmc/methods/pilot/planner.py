"""From an integrand to a plan: smoothing, then a shift for a rare payoff, or else directions and controls."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daskmc.contracts.products.digital import Digital
from daskmc.core.arrays import Array
from daskmc.core.streams import Stream
from daskmc.engine.draws import Draws, PseudoDraws
from daskmc.engine.estimate import HEAVY_TAIL
from daskmc.engine.integrands import Combination, Evaluator, Integrand, tile_width
from daskmc.engine.plans import Estimand, Plan
from daskmc.engine.problem import Problem
from daskmc.methods.fits.reweighting import One
from daskmc.methods.pilot import candidates, tails, trials
from daskmc.methods.pilot.observe import observe, tiles
from daskmc.methods.samplers import directions, layout, shifts
from daskmc.methods.samplers.importance import ShiftedDraws, draws_for
from daskmc.methods.samplers.mixtures import MixedDraws
from daskmc.methods.samplers.sobol import SobolDraws, points_per_scramble
from daskmc.methods.smoothing.payoffs import Smoothed, smoothed

_FEWEST_PATHS_FOR_A_PILOT = 2048
_SCRAMBLES = 96
_UNTRIED_DIRECTIONS = 16
_WORTHWHILE_SHIFT, _DECISIVE_SHIFT = 3.0, 100.0
_ENOUGH_TO_HEDGE = 0.02  # of the paths


def make_plan(integrand: Integrand, paths: int, stream: Stream, limit_controls: bool) -> Plan:
    if integrand.certain or not integrand.dim:
        return Plan.whole(PseudoDraws(stream, integrand.dim), paths, Estimand(integrand), "auto: mc")
    return _Planner(integrand, paths, stream).plan(limit_controls)


class _Shifted(NamedTuple):
    plan: Plan
    gain: float
    score: float


class _Planner:
    def __init__(self, integrand: Integrand, paths: int, stream: Stream) -> None:
        self.dim, self.paths, self.stream, self.pilot = integrand.dim, paths, stream, stream.child("pilot")
        self.points = points_per_scramble(paths, _SCRAMBLES)
        self.sample = min(max(paths // 32, 512), 4096)
        self.payoff = _smoothed_if_random(integrand, self.pilot)

    def plan(self, limit_controls: bool) -> Plan:
        scouted = observe([self.payoff], tiles(PseudoDraws(self.pilot.child("scout"), self.dim), self.sample))[0]
        out_of_reach = tails.is_out_of_reach(self.payoff, self.paths, self.pilot.child("probe"))
        # What is rare may be a payment, or a departure from the usual one.
        base = 0.0 if tails.is_rare(scouted) else float(np.median(scouted))
        shifted = self._shifted(base) if out_of_reach or tails.is_rare(scouted - base) else None
        can_try = self.paths >= _FEWEST_PATHS_FOR_A_PILOT and np.ptp(scouted) > 0
        if shifted and not (can_try and shifted.gain < _DECISIVE_SHIFT and (scouted != base).mean() > _ENOUGH_TO_HEDGE):
            return shifted.plan
        if can_try:
            plan, choice = self._tried(limit_controls)
            # Only a hedge tames a tail as a shift does; any other low score may just have missed the tail.
            if shifted and not ("hedge" in choice.weights and choice.score < shifted.score):
                return shifted.plan
        else:
            plan = self._laid_out(self._draws(layout.principal(self.payoff, _UNTRIED_DIRECTIONS)[0]))
        if out_of_reach and np.ptp(scouted) and not plan.parts[0].estimand.controls:
            plan.warnings.append(HEAVY_TAIL)
        return plan

    def _shifted(self, base: float) -> _Shifted | None:
        unit = One(self.dim)
        departure = Combination([(1.0, self.payoff), (-base, unit)])
        shift = shifts.search(departure, directions.pilot_paths(self.paths), self.pilot.child("shift"))
        if shift is None or shift.gain < _WORTHWHILE_SHIFT:
            return None
        rows = np.vstack([shift.vectors, layout.principal(self.payoff, _UNTRIED_DIRECTIONS - 1)[0]])
        draws = draws_for(shift, self._draws(layout.orthonormal(rows[: self.dim])), self.stream)
        plan = self._laid_out(draws, [("a constant", unit, base)] if base else [], base)
        if not shift.trusted:
            plan.warnings.append(HEAVY_TAIL)
        return _Shifted(plan, shift.gain, trials.score_of_shift(departure, draws.for_learning(), self.sample))

    def _tried(self, limit_controls: bool) -> tuple[Plan, trials.Choice]:
        budget = min(max(self.paths // 32, 512), 2**14)
        leading = directions.leading(
            self.payoff, trials.MOST_DIRECTIONS, budget, self.pilot.child("directions"), _guide(self.payoff)
        )
        offered = candidates.gather(self.payoff, leading, self.paths, self.sample, self.pilot, limit_controls)
        choice = trials.best(
            self.payoff, offered, leading, self.paths, self.points, self.sample, self.pilot.child("trials")
        )
        controls = [(name, offered[name], weight) for name, weight in choice.weights.items()]
        plan = self._laid_out(self._draws(leading[: choice.directions]), controls)
        if controls:
            residual = Combination([(1.0, self.payoff), *((-weight, each) for _, each, weight in controls)])
            plan.tail_error = tails.tail_contribution(
                residual, leading[0], self.paths, self.payoff.continuous, self.pilot.child("probe")
            )
        return plan, choice

    def _draws(self, leading: Array) -> Draws:
        if not len(leading) or self.points == 1:
            return PseudoDraws(self.stream, self.dim)
        return SobolDraws.of(self.payoff, self.stream, leading, self.points)

    def _laid_out(self, draws: Draws, controls: Sequence[tuple[str, Integrand, float]] = (), usual: float = 0) -> Plan:
        estimand = Estimand(self.payoff, [each for _, each, _ in controls], [weight for _, _, weight in controls])
        plan = Plan.whole(draws, self.paths, replace(estimand, usual=usual))
        techniques = []
        if isinstance(self.payoff, Smoothed):
            techniques.append("smoothing")
            z = self.pilot.child("plain").normals(self.dim, 0, min(tile_width(self.dim), 256))
            plan.plain_variance = self.payoff.plain_variance(z)
        if isinstance(draws, ShiftedDraws | MixedDraws):
            techniques.append("importance")
            draws = draws.plain
        if isinstance(draws, SobolDraws):
            count = draws.directions.count
            techniques.append(f"sobol on {count} direction{'s' * (count > 1)}")
        plan.method = "auto: " + (", ".join([*techniques, *(name for name, _, _ in controls)]) or "mc")
        return plan


def _smoothed_if_random(integrand: Integrand, stream: Stream) -> Integrand:
    """Smoothing that leaves nothing random is a closed form, which has no error bar to give."""
    if not isinstance(integrand, Problem) or integrand.dim == 1 or (smooth := smoothed(integrand)) is None:
        return integrand
    values = smooth(stream.child("smooth").normals(integrand.dim, 0, min(tile_width(integrand.dim), 64)))
    return smooth if np.ptp(values) > 1e-9 * abs(values).max() else integrand


def _guide(payoff: Integrand) -> directions.Function | None:
    """A digital has no gradient, so the level that decides it shows the directions."""
    if isinstance(payoff, Problem) and isinstance(payoff.product, Digital):
        return lambda z: Evaluator([payoff]).on(z).readings(payoff)
    return None
