"""Splits an estimate's error among batches of its paths, so that a sum of estimates can have a true error bar.

Estimates of one seed share their normals path by path. Their errors within a batch are therefore related, and those of
different batches are independent.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.streams import Stream
from daskmc.engine import execute
from daskmc.engine.estimate import HEAVY_TAIL, Estimate, _refit, summarise
from daskmc.engine.integrands import Evaluator, Integrand
from daskmc.engine.plans import Estimand, Plan
from daskmc.engine.tally import Tally
from daskmc.methods.base import Averaging

DETAIL = "batch_errors"
MOST_BATCHES = 128


class BatchErrors(NamedTuple):
    mean: float  # of the estimate that they describe
    paths_each: int
    errors: Array  # each batch's part in the mean's error; their squares add up to about `sampled` squared
    sampled: float  # the standard error that the paths show, without allowances for what they may have missed
    jump: float  # where the payoff jumps, a hedge that matches it on every path may still be this far off

    @property
    def numbers(self) -> Array:
        return np.concatenate([[self.sampled, self.jump], self.errors])


def in_batches(method: Averaging) -> Averaging:
    """The same method, with the same results, whose `details` also have the `BatchErrors`."""
    return _subclass(type(method))(**method.given())


def estimates_in_batches(plans: Sequence[Plan], paths: int, chunk_size: int | None) -> list[Estimate]:
    """As `execute.estimate`, for plans that were laid out for about this many paths."""
    sizes = [_batch_size(plan, paths) for plan in plans]
    recorded = [
        replace(plan, parts=[part.with_estimand(_Recorded(part.estimand, size)) for part in plan.parts])  # type: ignore[arg-type]
        for plan, size in zip(plans, sizes, strict=True)
    ]
    return list(map(_summary, plans, execute.tallies(recorded, chunk_size), sizes))


def error_of_sum(weights: Array, stderrs: Array, described: np.ndarray) -> float:
    """Of estimates whose batches hold the same normals. `described` has the `numbers` of each."""
    sampled, jumps, errors = np.minimum(described[:, 0], stderrs), described[:, 1], described[:, 2:]
    sizes, lengths = abs(weights), np.linalg.norm(errors, axis=1)
    together = float(np.linalg.norm(weights @ errors))
    if apart := float(sizes @ lengths):
        # An estimate's own error is known far better than its batches show it. That corrects the sum's as far as the
        # two move together: wholly for one estimate, and not at all for a hedge.
        together *= float(sizes @ sampled / apart) ** ((together / apart) ** 2)
    # The rest of an error is for the far tails, which may err all one way, or else together as the batches do.
    rest = weights * np.sqrt(stderrs**2 - sampled**2)
    tails = max(abs(float(rest.sum())), float(np.linalg.norm(rest / np.where(lengths, lengths, 1) @ errors)))
    return min(math.hypot(together, tails, (sizes * jumps).max()), float(sizes @ stderrs))


@cache
def _subclass(kind: Any) -> Any:
    def estimate(
        self: Averaging, integrands: Sequence[Integrand], paths: int, stream: Stream, chunk_size: int | None = None
    ) -> list[Estimate]:
        return estimates_in_batches(self.plan(integrands, paths, stream), paths, chunk_size)

    return type(kind)(kind.__name__, (kind,), {"estimate": estimate, "__module__": __name__})


def _batch_size(plan: Plan, paths: int) -> int:
    """Whole units, and a power of two where they allow, so that plans with and without scrambles agree on it."""
    unit = plan.draws.unit
    size = unit * -(-(2 ** (max(2 * paths // MOST_BATCHES, 1).bit_length() - 1)) // unit)
    return size * -(-max(part.stop for part in plan.parts) // (size * MOST_BATCHES))


@dataclass(frozen=True)
class _Sums:
    """A tally, and for each batch its count of paths and then its sum of each of the tally's variables."""

    tally: Tally
    sums: Array

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(self.tally + other.tally, self.sums + other.sums)


class _Remembering:
    """An evaluator that works each value out once."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._values = evaluator, dict[int, Array]()

    def value(self, integrand: Integrand) -> Array:
        if id(integrand) not in self._values:
            self._values[id(integrand)] = self._evaluator.value(integrand)
        return self._values[id(integrand)]


@dataclass(frozen=True)
class _Recorded:
    """Stands in for an estimand."""

    estimand: Estimand
    size: int

    @property
    def integrands(self) -> list[Integrand]:
        return self.estimand.integrands

    def tally(self, evaluator: Evaluator, weights: Array | None, start: int, unit: int) -> _Sums:
        estimand, known = self.estimand, _Remembering(evaluator)
        tally = estimand.tally(known, weights, start, unit)  # type: ignore[arg-type]
        count, first = tally.payoffs.count, start // self.size
        edges = np.maximum(np.arange(first * self.size, start + count, self.size) - start, 0)
        counts = np.diff(edges, append=count)
        values = (known.value(each) if weights is None else weights * known.value(each) for each in self.integrands)
        payoff, *controls = (np.add.reduceat(each, edges) for each in values)
        centred = [sums - counts * each.mean for sums, each in zip(controls, estimand.controls, strict=True)]
        residual = payoff - sum(weight * each for weight, each in zip(estimand.coefficients, centred, strict=True))
        found = np.array([counts, residual, *(centred if estimand.refit != "no" else ())])
        sums = np.zeros((len(found), MOST_BATCHES))
        sums[:, first : first + len(edges)] = found
        return _Sums(tally, sums)


def _summary(plan: Plan, found: Any, size: int) -> Estimate:
    estimate, units, (counts, *sums) = summarise(plan, found.tally), found.tally.units, found.sums
    mix: Array = np.ones(1)
    if sums[1:]:
        # The run either refitted its controls or dropped them.
        guesses = np.array(plan.parts[0].estimand.coefficients)
        mix = min(_refit(units, guesses), np.append(1.0, guesses), key=lambda at: abs(at @ units.mean - estimate.mean))
    totals, batches = mix @ np.array(sums), np.count_nonzero(counts)
    mean = totals.sum() / counts.sum()
    # A sample that is too thin for one estimate says nothing of how two are related.
    doubts = set(estimate.warnings) - {*plan.warnings, HEAVY_TAIL}
    is_doubtful = batches < 2 or len(doubts) > (estimate.method != plan.method)
    if is_doubtful or not abs(mean - estimate.mean) <= 1e-3 * estimate.stderr + 1e-12 * abs(mean):
        return estimate
    errors = (totals - counts * mean) / counts.sum() * math.sqrt(batches / (batches - 1))
    sampled = math.sqrt(max(float(mix @ units.products @ mix), 0.0) / estimate.degrees_of_freedom / units.count)
    payoffs, is_continuous = found.tally.payoffs, plan.parts[0].estimand.payoff.continuous
    reach = min(payoffs.highest - payoffs.lowest, 2 * abs(estimate.mean) if payoffs.reweighted else math.inf)
    # By the rule of three, for an interval of two standard errors.
    jump = 0.0 if is_continuous else 1.5 * reach / payoffs.count
    described = BatchErrors(estimate.mean, size, errors[: np.flatnonzero(counts)[-1] + 1], sampled, jump)
    return replace(estimate, details=estimate.details | {DETAIL: described})
