"""Prices many problems that differ in one number, for little more than the cost of a few of them.

A few *anchors* are priced in full. Each other price is the polynomial through theirs, plus the mean by which its payoff
differs from the polynomial through their payoffs. That difference is small and smooth on every path, so a short run
measures it, and nothing is assumed of the curve.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from daskmc.core.arrays import Array
from daskmc.engine import batch_means, execute
from daskmc.engine.estimate import Estimate
from daskmc.engine.integrands import Integrand
from daskmc.engine.plans import Estimand, Plan
from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.methods.base import Averaging
from daskmc.methods.samplers import layout
from daskmc.methods.samplers.sobol import SobolDraws
from daskmc.methods.smoothing.integrands import Smoothed, smoothed
from daskmc.methods.smoothing.lines import Lines

# Each set of anchors has the one before among it.
ANCHORS = (3, 5, 9)
_SCRAMBLES, _FEWEST_POINTS, _GROWTH, _DIRECTIONS = 64, 16, 4, 16
_FIRST_SHARE = 1 / 128  # of the paths
# A difference may have this share of the anchors' error, which then grows by a ninth.
_ERROR_SHARE = 0.5
_MOST_DEVIATIONS = 4.5
_FADE = 0.45


def landmarks(values: Array) -> list[int]:
    """Where among some sorted values the anchors may go, near Chebyshev's points, with one value between each two."""
    count = 2 * ANCHORS[-1] - 1
    wanted = values[0] + (values[-1] - values[0]) * (1 - np.cos(np.linspace(0, math.pi, count))) / 2
    found: list[int] = []
    for at, value in enumerate(wanted):
        nearest = int(abs(values - value).argmin())
        found.append(min(max(nearest, found[-1] + 1 if found else 0), len(values) - count + at))
    return found


@dataclass(frozen=True)
class Point:
    value: float
    problem: Problem


class Curve:
    """Of the price against the number. It needs the points at its `landmarks`, and `price` to price one in full.

    What a point gets does not depend on which others are asked for.
    """

    def __init__(self, marks: Sequence[Point], method: Averaging, run: Run, price: Callable[[Problem], Result]) -> None:
        self._marks, self._method, self._run, self._price = marks, method, run, price
        self._full: dict[float, Result] = {}
        self._integrands: dict[float, Integrand] = {}
        self._short: dict[tuple[float, int], Estimate] = {}

    @batch_means.recording()
    def results(self, points: Sequence[Point]) -> list[Result]:
        anchors = self._anchors()
        at_anchors = {each.value for each in anchors}
        dim = self._draws.dim
        left = [each for each in points if each.value not in at_anchors and each.problem.dim == dim and anchors]
        found: dict[float, Result] = {}
        for size in self._sizes:
            if not left:
                break
            self._run_short([*anchors, *left], size)
            if not self._sees_the_curve(anchors, size):
                continue
            shortfalls = {each.value: self._shortfall(each, anchors, size) for each in left}
            found |= {each.value: self._result(each, anchors, size) for each in left if shortfalls[each.value] <= 1}
            left = [each for each in left if 1 < shortfalls[each.value] <= self._most_gain(size)]
        return [found.get(each.value) or self._in_full(each) for each in points]

    def _anchors(self) -> Sequence[Point]:
        """The fewest that leave the points between them to the shortest run. None, if no run would be enough."""
        if any(each.problem.dim != self._middle.problem.dim or each.problem.certain for each in self._marks):
            return []
        size = self._sizes[0]
        for count in ANCHORS:
            step = (len(self._marks) - 1) // (count - 1)
            anchors, between = self._marks[::step], self._marks[step // 2 :: step]
            self._run_short([*anchors, *between], size)
            shortfalls = [self._shortfall(each, anchors, size) for each in between]
            if max(shortfalls) <= 1:
                break
        return anchors if np.median(shortfalls) <= self._most_gain(size) else []

    @cached_property
    def _sizes(self) -> list[int]:
        """The points in each scramble of ever longer runs."""
        most = max(self._run.path_count // _SCRAMBLES, _FEWEST_POINTS)
        first = 2 ** int(math.log2(max(_FIRST_SHARE * most, _FEWEST_POINTS)))
        return [size for power in range(8) if (size := first * _GROWTH**power) <= most]

    def _most_gain(self, size: int) -> float:
        """By how much the longest run could cut an error, were it to fall as fast as Sobol points allow."""
        return (self._sizes[-1] / size) ** 1.5

    @property
    def _middle(self) -> Point:
        return self._marks[len(self._marks) // 2]

    @cached_property
    def _plan(self) -> Plan:
        """One pilot chooses the smoothing and the directions for all."""
        return self._method.plan([self._middle.problem], self._run.path_count, self._run.stream)[0]

    @cached_property
    def _line(self) -> Array | None:
        """A polynomial follows no kink, so payoffs are smoothed here even where a price does better without."""
        if isinstance(chosen := self._plan.parts[0].estimand.payoff, Smoothed):
            return chosen.direction
        if (lines := Lines.of(self._middle.problem)) is None:
            return None
        return lines.fading(_FADE) if lines.obvious is None else lines.obvious

    @cached_property
    def _draws(self) -> SobolDraws:
        stream, draws, payoff = self._run.stream.child("differences"), self._plan.draws, self._integrand(self._middle)
        if isinstance(draws, SobolDraws):
            return replace(draws, stream=stream)
        return SobolDraws.of(payoff, stream, layout.principal(payoff, _DIRECTIONS)[0], 1)

    def _integrand(self, point: Point) -> Integrand:
        if point.value not in self._integrands:
            self._integrands[point.value] = smoothed(point.problem, self._line) or point.problem
        return self._integrands[point.value]

    def _in_full(self, point: Point) -> Result:
        if point.value not in self._full:
            self._full[point.value] = self._price(point.problem)
        return self._full[point.value]

    def _run_short(self, points: Sequence[Point], size: int) -> None:
        """All on the same normals, and so on the same paths."""
        new = {each.value: each for each in points if (each.value, size) not in self._short}
        draws, paths = replace(self._draws, points=size), size * _SCRAMBLES
        plans = [Plan.whole(draws, paths, Estimand(self._integrand(each))) for each in new.values()]
        estimates = execute.estimate(plans, self._run.chunk_size) if plans else []
        for value, estimate in zip(new, estimates, strict=True):
            # Along its only dimension, smoothing is a formula.
            integrand = self._integrands[value]
            is_exact = integrand.dim == 1 and isinstance(integrand, Smoothed) and not estimate.plain_variance
            self._short[value, size] = replace(estimate, stderr=1e-13 * integrand.scale) if is_exact else estimate

    def _difference(self, point: Point, anchors: Sequence[Point], size: int) -> tuple[float, float]:
        """Its mean and standard error."""
        weights = np.append(1.0, -_lagrange(point, anchors))
        estimates = [self._short[each.value, size] for each in (point, *anchors)]
        return float(weights @ [each.mean for each in estimates]), _error_of_sum(weights, estimates)

    def _polynomial(self, point: Point, anchors: Sequence[Point]) -> tuple[float, float]:
        weights, results = _lagrange(point, anchors), list(map(self._in_full, anchors))
        return float(weights @ [each.price for each in results]), _error_of_sum(weights, results)

    def _shortfall(self, point: Point, anchors: Sequence[Point], size: int) -> float:
        """The difference's error, over what it may be."""
        usual = self._between(point, anchors, [self._in_full(each).stderr for each in anchors])
        return self._difference(point, anchors, size)[1] / max(_ERROR_SHARE * usual, 1e-300)

    def _sees_the_curve(self, anchors: Sequence[Point], size: int) -> bool:
        """Whether a short run finds how far every other anchor is from the rest, which it may owe to rare paths."""
        for each in anchors[1::2]:
            (difference, error), (fitted, its_error) = (
                self._difference(each, anchors[::2], size),
                self._polynomial(each, anchors[::2]),
            )
            known = self._in_full(each)
            if abs(fitted + difference - known.price) > _MOST_DEVIATIONS * math.hypot(error, its_error + known.stderr):
                return False
        return True

    def _result(self, point: Point, anchors: Sequence[Point], size: int) -> Result:
        (difference, error), (fitted, its_error) = (
            self._difference(point, anchors, size),
            self._polynomial(point, anchors),
        )
        price, stderr = fitted + difference, math.hypot(error, its_error)
        results = list(map(self._in_full, anchors))
        nearest = self._in_full(min(anchors, key=lambda each: abs(each.value - point.value)))
        least = float(stdtrit(_SCRAMBLES - 1, 0.5 + self._run.confidence / 2))
        half_width = stderr * max(least, nearest.half_width / (nearest.stderr or math.inf))
        biases = [each.bias for each in results]
        plain = self._between(point, anchors, [each.stderr * math.sqrt(each.variance_ratio) for each in results])
        return Result(
            price=price,
            stderr=stderr,
            ci_low=price - half_width,
            ci_high=price + half_width,
            confidence=nearest.confidence,
            bias=None if None in biases else self._between(point, anchors, biases),
            paths=nearest.paths,
            variance_ratio=(plain / stderr) ** 2 if plain and stderr else 1.0,
            method=f"{self._method.type}: shared, from {len(anchors)} anchors and {size * _SCRAMBLES:,} paths",
            steps=nearest.steps,
            seed=nearest.seed,
            warnings=list(dict.fromkeys(warning for each in results for warning in each.warnings)),
        )

    @staticmethod
    def _between(point: Point, anchors: Sequence[Point], figures: Sequence[Any]) -> float:
        return float(np.interp(point.value, [each.value for each in anchors], figures))


def _lagrange(point: Point, anchors: Sequence[Point]) -> Array:
    """Each anchor's weight in the polynomial through them all."""
    nodes = np.array([each.value for each in anchors])
    gaps, is_own = nodes[:, None] - nodes, np.eye(len(nodes), dtype=bool)
    return np.where(is_own, 1.0, (point.value - nodes) / (gaps + is_own)).prod(axis=1)


def _error_of_sum(weights: Array, figures: Sequence[Estimate] | Sequence[Result]) -> float:
    sources = [each.details.get(batch_means.SOURCES, ()) for each in figures]
    return batch_means.error_of_sum(weights, np.array([each.stderr for each in figures]), sources)
