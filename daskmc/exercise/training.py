"""Longstaff and Schwartz's backward induction.

It regresses realised cash flows on in-the-money paths. Each cash flow is taken net of a martingale's gains up to its
exercise, which leaves the conditional mean as it was and removes most of the noise.
"""

import numpy as np

from daskmc.arrays import Array, Indices, Mask
from daskmc.engine import scheduling
from daskmc.exercise import sample
from daskmc.exercise.dominance import worth_a_look
from daskmc.exercise.european import EuropeanValue
from daskmc.exercise.frozen import Policy
from daskmc.exercise.hedges import HEDGE_DEGREE, fit_hedge, period_gains
from daskmc.exercise.polynomials import Polynomials, Terms, least_squares, standardisation
from daskmc.exercise.rules import Interval, Regression, UserBasis
from daskmc.exercise.scenes import View
from daskmc.kernels.elementary import log_array
from daskmc.problem import Problem
from daskmc.products.american import American
from daskmc.products.base import intrinsic
from daskmc.streams import Stream

_PATHS_PER_TERM = 12
_FEWEST_IN_THE_MONEY = 4
_ROUNDING = 1e-12


def train(problem: Problem, product: American, times: Array, stream: Stream, effort: int = 1) -> Policy:
    with np.errstate(all="ignore"):
        return _Induction(problem, product, times, stream, effort).run()


class _Induction:
    """`cash` is each path's discounted cash flow under the policy so far, and `net` is that less the martingale.

    Under Black-Scholes the martingale is the European value, and `net` is the early-exercise premium.
    """

    def __init__(self, problem: Problem, product: American, times: Array, stream: Stream, effort: int) -> None:
        model, dates = problem.model, len(times) - 1
        self.product, self.times, self.certain = product, times, model.deterministic or not dates
        self.open = worth_a_look(model, product, times)
        self.discounts = np.exp(model.log_discount(times))
        self.european = EuropeanValue.if_known(model, product, times)
        self.view = View.of(model, product, problem.simulator(stream.child("pilot").normals(problem.dim, 0, 256)))

        wanted = 2**14 if self.european else 2**15
        paths = product.training_paths or sample.bounded_paths(problem, dates, wanted, effort)
        hedged = not (self.european or self.certain)
        self.sample = sample.draw(problem, self.view, times, 64 if self.certain else paths, stream, hedged)
        self.levels, variables = self.sample.variables[:, 0], self.sample.variables.shape[1]

        self.hedge = None
        if (shocks := self.sample.shocks) is not None:
            self.hedge = Polynomials.zero(Terms.up_to(HEDGE_DEGREE, variables), dates, variables, shocks.shape[1])
        self.gain = (
            Polynomials.zero(Terms.up_to(product.basis, variables), dates, variables, 1)
            if isinstance(product.basis, int)
            else UserBasis(product.basis, times, {})
        )
        self.interval = Interval(np.zeros(dates), np.zeros(dates)) if variables == 1 else None
        self.frontier = np.append(np.full(dates, np.nan), product.strike)
        self.cash = self._payoffs(dates)
        self.net = 0 * self.cash if self.european else self.cash.copy()

    def run(self) -> Policy:
        for date in reversed(range(len(self.times) - 1)):
            scheduling.stop_if_abandoned()
            self._hedge(date)
            if date and self.open[date]:
                self._decide(date)
        holding_value = float(self.net.mean() + self._european(0, self.levels[0, :1])[0])
        now = float(self._payoffs(0)[0])
        return Policy(
            times=self.times,
            view=self.view,
            rule=self.interval or Regression(self.gain),
            hedge=self.hedge,
            exercises_today=bool(self.open[:1].any() and now > max(holding_value, 0)),
            is_optimal=self.certain or not self.open.any(),
            frontier=self.frontier,
            paths=len(self.cash),
            holding_value=holding_value,
            plain_variance=float(self.cash.var(ddof=1)),
        )

    def _payoffs(self, date: int) -> Array:
        return self.discounts[date] * intrinsic(self.product.option, self.levels[date], self.product.strike)

    def _european(self, date: int, levels: Array) -> Array:
        return self.european(date, log_array(levels)) if self.european else np.zeros(len(levels))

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
            return
        levels, payoffs = self.levels[date][chosen], payoffs[chosen]
        on_exercise = payoffs - self._european(date, levels)
        gains = self._fitted_gains(date, chosen, on_exercise) + _ROUNDING * payoffs
        stop = self._inside_interval(self.interval, date, levels, gains) if self.interval else gains < 0
        stopped = chosen[stop]
        self.cash[stopped], self.net[stopped] = payoffs[stop], on_exercise[stop]
        if not self.interval and stop.any():
            # Other variables move the frontier. This is the one level that would exercise as many paths.
            share = stop.mean()
            self.frontier[date] = np.quantile(levels[:4096], share if self.product.option == "put" else 1 - share)

    def _fitted_gains(self, date: int, chosen: Indices, on_exercise: Array) -> Array:
        """What holding on is worth over exercising, on the chosen paths."""
        net = self.net[chosen]
        # The premium is smoother than the gain, and never negative.
        target, known = (net, -on_exercise) if self.european else (net - on_exercise, 0.0)
        if isinstance(self.gain, UserBasis):
            columns = self._user_columns(self.gain, date, chosen)
            centre, scale = standardisation(columns)
            design = np.vstack([np.ones(len(chosen)), (columns - centre[:, None]) * scale[:, None]])
            coefficients = _fit_near_frontier(design, target, known)
            self.gain.fits[date] = centre, scale, coefficients
        else:
            variables = self.sample.variables[date].take(chosen, axis=1)
            centre, scale = self.gain.centres[date], self.gain.scales[date] = standardisation(variables)
            design = self.gain.terms.design(variables, centre, scale)[: max(len(chosen) // _PATHS_PER_TERM, 1)]
            coefficients = self.gain.coefficients[date, 0, : len(design)] = _fit_near_frontier(design, target, known)
        fitted = coefficients @ design
        return known + (np.maximum(fitted, 0) if self.european else fitted)

    def _user_columns(self, basis: UserBasis, date: int, chosen: Indices) -> Array:
        spots, state = self.sample.spots, self.sample.state
        assert spots is not None
        return basis.columns(date, spots[date][:, chosen], None if state is None else state[date][:, chosen])

    def _inside_interval(self, interval: Interval, date: int, levels: Array, gains: Array) -> Mask:
        """Record the range of levels over which exercise gains most, and say which paths lie in it."""
        order = np.argsort(levels)
        ordered, saved = levels[order], np.append(0.0, np.cumsum(-gains[order]))
        stop = int(np.argmax(saved - np.minimum.accumulate(saved)))
        if stop:
            start, strike, is_put = int(np.argmin(saved[:stop])), self.product.strike, self.product.option == "put"
            ends = (-np.inf, strike) if is_put else (strike, np.inf)
            low = ordered[start - 1 : start + 1].mean() if start else ends[0]
            high = ordered[stop - 1 : stop + 1].mean() if stop < len(levels) else ends[1]
            interval.lows[date], interval.highs[date], self.frontier[date] = low, high, high if is_put else low
        return (interval.lows[date] < levels) & (levels < interval.highs[date])


def _fit_near_frontier(design: Array, target: Array, known: Array | float) -> Array:
    """Only the sign of the gain matters, so a second fit gives most weight to where the first found it small."""
    coefficients = least_squares(design, target)
    gains = known + coefficients @ design
    near = float(np.median(abs(gains[:1024])))
    if not near:
        return coefficients
    roots = 1 / np.sqrt(1 + (gains / near) ** 2)
    return least_squares(design * roots, target * roots)
