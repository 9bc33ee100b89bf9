"""Longstaff and Schwartz's backward induction.

It regresses realised cash flows on in-the-money paths. Each cash flow is taken net of a martingale's gains up to its
exercise, which leaves the conditional mean as it was and removes most of the noise.
"""

import math

import numpy as np

from daskmc.contracts.products.exercisable import Exercisable
from daskmc.contracts.standard import intrinsic
from daskmc.core.arrays import Array, Indices, Mask
from daskmc.core.kernels.elementary import log_array
from daskmc.core.streams import Stream
from daskmc.core.user_functions import UserFunction
from daskmc.engine import scheduling
from daskmc.engine.problem import Problem
from daskmc.pricing.exercise import sample
from daskmc.pricing.exercise.dominance import is_exercised_when_deep, may_be_optimal
from daskmc.pricing.exercise.european import Europeans, Ladder
from daskmc.pricing.exercise.frontiers import RangeFinder
from daskmc.pricing.exercise.frozen import Policy
from daskmc.pricing.exercise.hedges import HEDGE_DEGREE, fit_hedge, period_gains
from daskmc.pricing.exercise.polynomials import Polynomials, Terms, standardisation
from daskmc.pricing.exercise.regressions import fit_beside_rungs, fit_near_frontier
from daskmc.pricing.exercise.rules import Regression, UserBasis
from daskmc.pricing.exercise.states import StateVariables

DEFAULT_DEGREE = 5
_PATHS_PER_TERM = 12
_FEWEST_IN_THE_MONEY = 4
_FEWEST_FOR_A_LADDER = 100
_FEWEST_FOR_SLOPES = 2000
_ROUNDING = 1e-12


def train(problem: Problem, product: Exercisable, times: Array, stream: Stream, effort: int = 1) -> Policy:
    with np.errstate(all="ignore"):
        return _Induction(problem, product, times, stream, effort).run()


class _Induction:
    """`stops` has each path's exercise date under the policy so far, and `net` its cash flow less the martingale.

    Under Black-Scholes the martingale is the European value, and `net` is the early-exercise premium.
    """

    def __init__(self, problem: Problem, product: Exercisable, times: Array, stream: Stream, effort: int) -> None:
        model, dates = problem.model, len(times) - 1
        self.product, self.times, self.certain = product, times, model.offers.deterministic or not dates
        self.open = may_be_optimal(model, product, times)
        self.discounts = np.exp(product.log_discounts(model, times))
        self.europeans = Europeans.if_known(model, product, times)
        self.view = StateVariables.of(
            model, product, problem.simulator(stream.child("pilot").normals(problem.dim, 0, 256)), problem.grid
        )

        paths = 64 if self.certain else product.training_paths or sample.default_paths(model, product, dates, effort)
        self.sample = sample.draw(problem, self.view, times, paths, stream, not (self.europeans or self.certain))
        self.levels, variables = self.sample.variables[:, 0], self.sample.variables.shape[1]
        # The paths that start from today's spot. The others show the frontier on dates when those are far from it.
        self.home = slice(paths)
        if self.europeans and product.basis is None:
            self.home = slice(paths // 2)
            self.levels[:, paths // 2 :] *= self.europeans.starts_for_training(paths - paths // 2) / self.levels[0, 0]

        self.hedge = None
        if (shocks := self.sample.shocks) is not None:
            self.hedge = Polynomials.zero(Terms.up_to(HEDGE_DEGREE, variables), dates, variables, shocks.shape[1])
        self.gain = (
            UserBasis(product.basis, times, {})
            if isinstance(product.basis, UserFunction)
            else Polynomials.zero(Terms.up_to(product.basis or DEFAULT_DEGREE, variables), dates, variables, 1)
        )
        self.ranges = (
            RangeFinder(product, is_exercised_when_deep(model, product, times), paths) if variables == 1 else None
        )
        self.frontier = self.ranges.frontier if self.ranges else np.append(np.full(dates, np.nan), product.strike)
        self.stops = np.full(paths, dates)
        self.net = np.zeros(paths) if self.europeans else self._payoffs(dates)

    def run(self) -> Policy:
        for date in reversed(range(len(self.times) - 1)):
            scheduling.stop_if_abandoned()
            self._hedge(date)
            if date and self.open[date]:
                self._decide(date)
        self.net, self.stops = self.net[self.home], self.stops[self.home]
        ladder = self._hold_ladder()
        holding_value = float(self.net.mean() + self._twin(0, self.levels[0, :1])[0])
        spread, now = float(self.net.std()), float(self._payoffs(0)[0])
        can_exercise = bool(self.open[:1].any()) and now > 0
        exercises_today = can_exercise and now > holding_value
        today_is_clear = not can_exercise or abs(now - holding_value) > 5 * spread / math.sqrt(len(self.net))
        return Policy(
            times=self.times,
            view=self.view,
            rule=self.ranges.rule if self.ranges else Regression(self.gain),
            open=self.open,
            exercises_today=exercises_today,
            is_optimal=(self.certain or today_is_clear) and self._later_dates_are_clear(exercises_today),
            frontier=self.frontier,
            hedge=self.hedge,
            ladder=ladder,
            paths=self.levels.shape[1],
            value=now if exercises_today else holding_value,
            spread=spread,
        )

    def _later_dates_are_clear(self, exercises_today: bool) -> bool:
        if not self.open[1:].any() and not (self.product.at_any_time and self.open.any()):
            return True
        if self.certain:
            # The best time of all may fall between two steps.
            return not self.product.at_any_time or exercises_today or self.stops[0] == len(self.open)
        # Today's spot is well inside the exercise region if hardly a path leaves that by the next date.
        return exercises_today and len(self.open) > 1 and bool(np.mean(self.stops == 1) > 0.95)

    def _payoffs(self, date: int) -> Array:
        return self.discounts[date] * intrinsic(self.product.option, self.levels[date], self.product.strike)

    def _twin(self, date: int, levels: Array) -> Array:
        return self.europeans.twin(date, log_array(levels)) if self.europeans else np.zeros(len(levels))

    def _hedge(self, date: int) -> None:
        if self.hedge is None or self.sample.shocks is None:
            return
        variables, shocks = self.sample.variables[date], self.sample.shocks[date]
        reach = float(np.std(self.levels[-1, :2048] - self.levels[date, :2048]))
        fit_hedge(self.hedge, date, variables, shocks, self.net, self.product.strike, reach)
        self.net -= period_gains(self.hedge, variables[None], shocks[None], date)[0]

    def _decide(self, date: int) -> None:
        payoffs = self._payoffs(date)
        chosen = np.flatnonzero(payoffs > 0)
        if len(chosen) < _FEWEST_IN_THE_MONEY:
            if self.ranges:
                self.ranges.beyond_sample(date)
            return
        levels, payoffs = self.levels[date][chosen], payoffs[chosen]
        on_exercise = payoffs - self._twin(date, levels)

        def fit() -> Array:
            return self._fitted_gains(date, chosen, on_exercise) + _ROUNDING * payoffs

        def refit(some: Indices) -> Array:
            return self._local_gains(date, chosen[some], on_exercise[some]) + _ROUNDING * payoffs[some]

        if self.ranges:
            sharpens = self.product.basis is None and not self.certain
            stop = self.ranges.decide(date, levels, fit, refit if sharpens else None)
        else:
            stop = fit() < 0
            self.frontier[date] = self._typical_frontier(levels, stop)
        self.stops[chosen[stop]], self.net[chosen[stop]] = date, on_exercise[stop]

    def _typical_frontier(self, levels: Array, stop: Mask) -> float:
        """Other variables move the frontier. This is the one level that would exercise as many paths."""
        if not stop.any() or stop.all():
            return math.nan
        return float(np.quantile(levels[:4096], stop.mean() if self.product.option == "put" else 1 - stop.mean()))

    def _fitted_gains(self, date: int, chosen: Indices, on_exercise: Array) -> Array:
        """What holding on is worth over exercising, on the chosen paths."""
        net = self.net[chosen]
        # The premium is smoother than the gain, and never negative.
        target, known = (net, -on_exercise) if self.europeans else (net - on_exercise, 0.0)
        if isinstance(self.gain, UserBasis):
            columns = self._user_columns(self.gain, date, chosen)
            centre, scale = standardisation(columns)
            design = np.vstack([np.ones(len(chosen)), (columns - centre[:, None]) * scale[:, None]])
            coefficients = fit_near_frontier(design, target, known)
            self.gain.fits[date] = centre, scale, coefficients
        else:
            variables = self.sample.variables[date].take(chosen, axis=1)
            centre, scale = self.gain.centres[date], self.gain.scales[date] = standardisation(variables)
            design = self.gain.terms.design(variables, centre, scale)[: max(len(chosen) // _PATHS_PER_TERM, 1)]
            slopes = None
            if not self.ranges and scale[0] and len(chosen) > _FEWEST_FOR_SLOPES:
                variables[0] += 0.01 / scale[0]
                slopes = self.gain.terms.design(variables, centre, scale)[: len(design)] - design
            coefficients = fit_near_frontier(design, target, known, slopes)
            self.gain.coefficients[date, 0, : len(design)] = coefficients
        fitted = coefficients @ design
        return known + (np.maximum(fitted, 0) if self.europeans else fitted)

    def _user_columns(self, basis: UserBasis, date: int, chosen: Indices) -> Array:
        spots, state = self.sample.spots, self.sample.state
        assert spots is not None
        return basis.columns(date, spots[date][:, chosen], None if state is None else state[date][:, chosen])

    def _local_gains(self, date: int, paths: Indices, on_exercise: Array) -> Array:
        """A cubic through the gains of paths of nearly one level."""
        levels = self.levels[date, paths][None]
        centre, scale = standardisation(levels)
        x = (levels[0] - centre) * scale
        cubic = np.array([np.ones(len(x)), x, x * x, x * x * x])
        rungs = self._rung_gains(date, paths)[1] if self.europeans else np.empty((0, len(x)))
        return fit_beside_rungs(cubic, rungs, self.net[paths] - on_exercise)[: len(cubic)] @ cubic

    def _rung_gains(self, date: int, paths: Indices) -> tuple[Array, Array]:
        """The strikes of a ladder for this date, and what each rung gains from then until each path's exercise."""
        assert self.europeans
        seen = self.frontier[:-1][self.frontier[:-1] > 0]
        strikes = self.europeans.strikes_beyond(seen[-1] if len(seen) else self.product.strike, date)
        stops = self.stops[paths]
        after = self.europeans.rungs(stops, log_array(self.levels[stops, paths]), strikes)
        return strikes, after - self.europeans.rungs(date, log_array(self.levels[date, paths]), strikes)

    def _hold_ladder(self) -> Ladder | None:
        if not self.europeans or np.count_nonzero(self.net) < _FEWEST_FOR_A_LADDER:
            return None
        strikes, gains = self._rung_gains(0, np.arange(len(self.net)))
        amounts = fit_beside_rungs(np.ones((1, len(self.net))), gains, self.net)[1:]
        self.net -= amounts @ gains
        return Ladder(strikes, amounts)
