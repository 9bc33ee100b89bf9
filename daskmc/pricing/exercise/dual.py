"""Andersen and Broadie's (2004) dual bound on what a policy loses.

Along an outer path, inner paths estimate the policy's value of holding on at each date. Those values make a martingale,
and the most that hindsight could gain against it is, on average, at least what the policy loses. Noise in the inner
estimates only raises the bound.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from daskmc.contracts.standard import intrinsic
from daskmc.core.arrays import Array, Indices, Mask
from daskmc.core.limits import MAX_NORMALS_PER_PATH
from daskmc.core.paths import Paths
from daskmc.core.streams import Stream
from daskmc.engine import execute, scheduling
from daskmc.engine.draws import PseudoDraws
from daskmc.engine.integrands import Integrand, Tile, tile_width
from daskmc.engine.plans import Estimand, Plan
from daskmc.engine.problem import Problem, Simulator
from daskmc.pricing.exercise.martingales import Hedged
from daskmc.pricing.exercise.rules import exercised
from daskmc.pricing.exercise.states import ExerciseStates

_FEWEST_OUTER = 128
_FEWEST_INNER, _MOST_INNER = 16, 2048
_WORK_PER_CHUNK = 2**26
_UNDERFLOW = 1e-300


@dataclass(frozen=True)
class Gap:
    """On average `mean` is at least what the policy loses. `noise` is what halving the inner paths adds to it."""

    mean: float = 0.0
    stderr: float = 0.0
    noise: float = 0.0
    outer_paths: int = 0
    inner_paths: int = 0  # for each outer path and date
    paths: int = 0  # inner paths in all

    @property
    def bias(self) -> float:
        return self.mean + 2 * self.stderr


def measure_gap(problem: Problem, paths: int, stream: Stream, thrifty: bool = False) -> Gap:
    """The gap of a frozen problem, for about `paths` inner paths in all. `thrifty` halves the fewest that it takes."""
    hedged = Hedged(problem.model, problem.product, problem.grid)
    policy = hedged.product.policy
    if policy.is_optimal or problem.model.offers.deterministic:
        return Gap()
    pilot = problem.simulator(stream.child("pilot").normals(problem.dim, 0, _FEWEST_OUTER))
    looks = max(float(_Outer(hedged, pilot).looks.sum()) / _FEWEST_OUTER, 1.0)
    most_inner = min(_MOST_INNER, max(MAX_NORMALS_PER_PATH // problem.dim, 2))
    fewest_inner, fewest_outer = _FEWEST_INNER // (1 + thrifty), _FEWEST_OUTER // (1 + thrifty)
    inner = 2 * (min(max(round(math.sqrt(paths / looks / 8)), fewest_inner), most_inner) // 2)
    outer = min(max(round(paths / looks / inner), fewest_outer), max(paths // inner, fewest_outer))

    regrets = [_Regret(hedged, inner, halved) for halved in (False, True)]
    plans = [Plan.whole(PseudoDraws(stream, each.dim), outer, Estimand(each)) for each in regrets]
    chunk_size = max(int(_WORK_PER_CHUNK / (looks * inner * (problem.dim + hedged.work))), 32, outer // 4096)
    whole, halves = (tally.units for tally in execute.tallies(plans, chunk_size))
    # A regret too rare to have been met, of about the size of the inner noise. Exercise today leaves room for none.
    missed = 0.0 if policy.exercises_today else policy.spread / math.sqrt(inner) / outer
    stderr = math.hypot(math.sqrt(whole.products[0, 0] / (outer - 1) / outer), missed)
    # Where no path is near the money, all that is left of a regret is the underflow of the normal's tails.
    mean, stderr = (each * (each > _UNDERFLOW) for each in (float(whole.mean[0]), stderr))
    return Gap(mean, stderr, float(halves.mean[0]) - mean, outer, inner, round(outer * inner * looks))


class _Outer:
    """Arrays of (date before maturity, path)."""

    def __init__(self, hedged: Hedged, paths: Paths) -> None:
        walk, product = hedged.walk, hedged.product
        self.paths, states = paths, walk.states(paths)
        self.payoffs = walk.discounts[:-1, None] * intrinsic(product.option, states.level[:-1], product.strike)
        self.stops = exercised(product.policy.rule, states)
        self.stops[0] = product.policy.exercises_today
        # No policy gains by exercising for less than a sure floor, so those dates need no inner paths.
        self.looks: Mask = self.stops | (product.policy.open[:, None] & (self.payoffs > self._floors(hedged, states)))

    def _floors(self, hedged: Hedged, states: ExerciseStates) -> Array | float:
        if (europeans := hedged.walk.europeans) is None:
            return 0.0
        dates, paths = self.payoffs.shape
        log_spots = states.paths.log_spot(hedged.walk.rows[:-1]).ravel()
        return europeans.twin(np.repeat(np.arange(dates), paths), log_spots).reshape(dates, paths)

    def regret(self, holding_values: Array) -> Array:
        gains = np.where(self.looks, holding_values - self.payoffs, 0.0)
        forgone = np.cumsum(gains * self.stops, axis=0)
        at_best_date = np.where(self.looks, forgone - gains, -np.inf).max(axis=0)
        return np.maximum(at_best_date, forgone[-1])


class _Regret(Integrand):
    """The normals are an outer path's, and then those of each inner path, which serve for all its dates."""

    def __init__(self, hedged: Hedged, inner: int, halved: bool) -> None:
        self._hedged, self._inner, self._halved = hedged, inner, halved
        self.dim = hedged.dim * (1 + inner)
        self._plain = Simulator(hedged.model.without_cash_dividends(), hedged.grid)
        self._jumps_are_separate = bool(
            self._plain.model.offers.poisson_jumps and self._plain.model.offers.scales_with_spot
        )

    @property
    def key(self) -> Hashable:
        return "regret", self._inner, self._hedged.key

    def read(self, tile: Tile) -> Array:
        """The regret with all the inner paths, and the mean of those with each half of them."""
        dim, width = self._hedged.dim, tile.z.shape[1]
        z = tile.z[:dim]
        fresh = np.ascontiguousarray(tile.z[dim:].reshape(dim, self._inner, width).transpose(0, 2, 1))
        outer = _Outer(self._hedged, self._hedged.simulator(z))
        plain = self._plain(z) if self._jumps_are_separate else None
        halves = np.zeros((2, *outer.payoffs.shape))
        at_once = max(2 * tile_width(dim) // self._inner, 1)
        for date, looks in enumerate(outer.looks):
            chosen = np.flatnonzero(looks)
            for at in range(0, len(chosen), at_once):
                scheduling.stop_if_abandoned()
                some = chosen[at : at + at_once]
                cash = self._inner_cash(date, z[:, some], fresh.take(some, axis=1), plain, some)
                halves[:, date, some] = cash.reshape(len(some), 2, -1).mean(axis=2).T
        return np.array([outer.regret(halves.mean(axis=0)), (outer.regret(halves[0]) + outer.regret(halves[1])) / 2])

    def value(self, readings: Array) -> Array:
        return readings[int(self._halved)]

    def _inner_cash(self, date: int, outer_z: Array, z: Array, outer: Paths | None, some: Indices) -> Array:
        """Inner paths repeat the outer one's normals up to the date, so any model can make them."""
        model, walk = self._hedged.model, self._hedged.walk
        row, steps = int(walk.rows[date]), self._hedged.grid.steps
        z[: row * model.factors] = outer_z[: row * model.factors, :, None]
        if outer is None:
            z[steps * model.factors :] = outer_z[steps * model.factors :, :, None]
        z = z.reshape(len(z), -1)
        if outer is None:
            paths = self._hedged.simulator(z)
        else:
            # Jumps are drawn apart from the steps, so the past ones are put back, and the later ones rescaled.
            stepped, past = (
                (paths := self._plain(z)).stepped,
                np.repeat(outer.stepped[: row + 1, :, some], self._inner, 2),
            )
            stepped[row + 1 :] += past[row] - stepped[row]
            stepped[: row + 1] = past
            paths = model.paying_dividends(self._hedged.grid)(paths)
        return walk.holding_cash(walk.states(paths), z, date)
