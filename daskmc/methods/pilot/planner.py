"""From an integrand to a plan: smoothing, then a shift for a rare payoff, or else directions and controls."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daskmc.contracts.program import Program
from daskmc.core.arrays import Array
from daskmc.core.streams import Stream
from daskmc.engine.draws import Draws, PseudoDraws
from daskmc.engine.estimate import HEAVY_TAIL
from daskmc.engine.integrands import Combination, Integrand, tile_width
from daskmc.engine.plans import Estimand, Plan
from daskmc.engine.problem import Problem
from daskmc.methods.fits.reweighting import One
from daskmc.methods.pilot import candidates, tails, trials
from daskmc.methods.pilot.observe import observe, tiles
from daskmc.methods.samplers import directions, layout, shifts
from daskmc.methods.samplers.importance import ShiftedDraws, draws_for
from daskmc.methods.samplers.mixtures import MixedDraws
from daskmc.methods.samplers.sobol import SobolDraws, points_per_scramble
from daskmc.methods.smoothing.integrands import Smoothed, smoothed
from daskmc.methods.smoothing.lines import Lines

_FEWEST_PATHS_FOR_A_PILOT = 2048
# A smoothed payoff's scrambles have nearly normal means, so it can have fewer and longer ones.
_SCRAMBLES, _SCRAMBLES_IF_SMOOTH = 96, 24
_LONG_RUN = 2**16
_UNTRIED_DIRECTIONS = 16
_WORTHWHILE_SHIFT, _DECISIVE_SHIFT = 3.0, 100.0
_FEWEST_STEPS_TO_BEAT_SMOOTHING, _BEST_HEDGE = 24, 50.0
_ENOUGH_TO_HEDGE = 0.02  # of the paths


def make_plan(integrand: Integrand, paths: int, stream: Stream, limit_controls: bool) -> Plan:
    if integrand.certain or not integrand.dim:
        return Plan.whole(PseudoDraws(stream, integrand.dim), paths, Estimand(integrand), "auto: mc")
    smooth = _smoothed_if_random(integrand, stream.child("pilot"))
    plan, score = _Planner(smooth or integrand, paths, stream).plan(limit_controls)
    # Smoothing some payments bares the jumps that they offset in others. And it rules out a hedge.
    if smooth and score < np.inf and (not smooth.continuous or _may_gain_from_a_hedge(smooth, score, plan)):
        other, its_score = _Planner(integrand, paths, stream).plan(limit_controls)
        return other if its_score < score else plan
    return plan


def _may_gain_from_a_hedge(smooth: Smoothed, score: float, plan: Plan) -> bool:
    """A hedge leaves at least about one step's share of the variance."""
    problem = smooth.problem
    at_best = (plan.plain_variance or 0.0) / (_BEST_HEDGE * problem.grid.steps) * (2 * problem.dim + problem.work)
    return problem.grid.steps >= _FEWEST_STEPS_TO_BEAT_SMOOTHING and at_best < score


class _Shifted(NamedTuple):
    plan: Plan
    gain: float
    score: float


class _Planner:
    def __init__(self, integrand: Integrand, paths: int, stream: Stream) -> None:
        self.dim, self.paths, self.stream, self.pilot = integrand.dim, paths, stream, stream.child("pilot")
        is_smooth = isinstance(integrand, Smoothed) and integrand.continuous and paths >= _LONG_RUN
        self.points = points_per_scramble(paths, _SCRAMBLES_IF_SMOOTH if is_smooth else _SCRAMBLES)
        self.sample = min(max(paths // 32, 512), 4096)
        self.payoff = integrand

    def plan(self, limit_controls: bool) -> tuple[Plan, float]:
        """With its variance × work per path, or infinity if that was not tried."""
        scouted = observe([self.payoff], tiles(PseudoDraws(self.pilot.child("scout"), self.dim), self.sample))[0]
        out_of_reach = tails.is_out_of_reach(self.payoff, self.paths, self.pilot.child("probe"))
        # What is rare may be a payment, or a departure from the usual one.
        base = 0.0 if tails.is_rare(scouted) else float(np.median(scouted))
        shifted = self._shifted(base) if out_of_reach or tails.is_rare(scouted - base) else None
        can_try = self.paths >= _FEWEST_PATHS_FOR_A_PILOT and np.ptp(scouted) > 0
        if shifted and not (can_try and shifted.gain < _DECISIVE_SHIFT and (scouted != base).mean() > _ENOUGH_TO_HEDGE):
            return shifted.plan, np.inf
        if can_try:
            plan, choice = self._tried(limit_controls)
            # Only a hedge tames a tail as a shift does; any other low score may just have missed the tail.
            if shifted and not ("hedge" in choice.weights and choice.score < shifted.score):
                return shifted.plan, np.inf
        else:
            plan = self._laid_out(self._draws(layout.principal(self.payoff, _UNTRIED_DIRECTIONS)[0]))
        if out_of_reach and np.ptp(scouted) and not plan.parts[0].estimand.controls:
            plan.warnings.append(HEAVY_TAIL)
        return plan, choice.score if can_try else np.inf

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
            plan.plain_variance = self.payoff.plain_variance(self.pilot.child("plain"), self.sample)
        if isinstance(draws, ShiftedDraws | MixedDraws):
            techniques.append("importance")
            draws = draws.plain
        if isinstance(draws, SobolDraws):
            count = draws.directions.count
            techniques.append(f"sobol on {count} direction{'s' * (count > 1)}")
        plan.method = "auto: " + (", ".join([*techniques, *(name for name, _, _ in controls)]) or "mc")
        return plan


def _smoothed_if_random(integrand: Integrand, stream: Stream) -> Smoothed | None:
    """Smoothing that leaves nothing random is a closed form, which has no error bar to give."""
    if not isinstance(integrand, Problem) or integrand.dim == 1 or (lines := Lines.of(integrand)) is None:
        return None
    if (smooth := smoothed(integrand, lines.best)) is None:
        return None
    values = smooth(stream.child("smooth").normals(integrand.dim, 0, min(tile_width(integrand.dim), 64)))
    return smooth if np.isfinite(values).all() and np.ptp(values) > 1e-9 * abs(values).max() else None


def _guide(payoff: Integrand) -> directions.Function | None:
    """A digital has no gradient, so the gap that decides it shows the directions."""
    if (
        not isinstance(payoff, Problem)
        or len(found := payoff.analysis.boundaries) != 1
        or not found[0].jumps
        or found[0].gap is None
    ):
        return None
    gap = Program(payoff.analysis.graph, [found[0].gap], payoff.model, payoff.grid, payoff.sheet.channels)
    return lambda z: gap(payoff.simulator(z), z[payoff.simulator.dim :])[0]
