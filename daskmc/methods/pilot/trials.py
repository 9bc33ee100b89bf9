"""Predicts variance × work for each count of Sobol directions and each set of controls, and takes the least."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.least_squares import solve_normal_equations
from daskmc.core.streams import Stream
from daskmc.engine.draws import PseudoDraws
from daskmc.engine.integrands import Integrand, tile_ranges
from daskmc.engine.moments import near_their_means
from daskmc.methods.pilot.candidates import NOTHING_LEFT, Candidates
from daskmc.methods.pilot.observe import observe, tiles
from daskmc.methods.samplers.importance import ShiftedDraws
from daskmc.methods.samplers.layout import Directions
from daskmc.methods.samplers.mixtures import MixedDraws
from daskmc.methods.samplers.sobol import SobolDraws

MOST_DIRECTIONS = 64

_SCRAMBLES = 32
_MOST_POINTS = 512
# The variance per path that Sobol points leave in their own directions falls about as this power of their number.
_RATE = 0.6
# The best of several noisy trials looks better than it is, so each added control or set of directions must gain this.
_DOUBT = 1.1
# Paths per unit of kurtosis, below which an error bar is itself too uncertain.
_PATHS_PER_KURTOSIS = 64


@dataclass(frozen=True)
class Choice:
    directions: int  # 0 for pseudo-random paths
    weights: dict[str, float]
    score: float  # variance × work, per path


def best(
    payoff: Integrand, candidates: Candidates, directions: Array, paths: int, points: int, sample: int, stream: Stream
) -> Choice:
    """For a run of `paths` in scrambles of `points`."""
    names, integrands = list(candidates), [payoff, *candidates.values()]
    plain = observe(integrands, tiles(PseudoDraws(stream, payoff.dim), sample))
    covariances = _covariances(integrands, plain, directions, points, stream)
    works = np.array([payoff.work + 2, *(each.work + 1 for each in integrands[1:])])

    choice = Choice(0, {}, np.inf)
    for rows in _subsets(_trusted(integrands, plain, covariances)):
        for count, covariance in covariances.items():
            if not count and payoff.dim <= MOST_DIRECTIONS:
                continue  # here Sobol points cost little, and are never much worse
            weights = (
                solve_normal_equations(covariance[np.ix_(rows, rows)], covariance[rows, 0]) if rows else np.empty(0)
            )
            mix, used = np.append(1.0, -weights), [0, *rows]
            variance = max(mix @ covariance[np.ix_(used, used)] @ mix, 1e-15 * covariance[0, 0])
            doubts = len(rows) + list(covariances).index(count)
            score = variance * (works[used].sum() + _sampling_work(payoff.dim, count)) * _DOUBT**doubts
            if score < choice.score and (not rows or _has_a_true_error_bar(mix @ plain[used], plain[0], paths)):
                chosen = {names[row - 1]: weight for row, weight in zip(rows, weights.tolist(), strict=True)}
                choice = Choice(count, chosen, score)
    return choice


def score_of_shift(departure: Integrand, draws: ShiftedDraws | MixedDraws, sample: int) -> float:
    """Variance × work on independent, weighted paths."""
    weighted = (draws.normals(*piece) for piece in tile_ranges(draws.dim, sample))
    return float(
        np.concatenate([departure(z) * weights for z, weights in weighted]).var() * (departure.work + draws.dim)
    )


def _covariances(
    integrands: list[Integrand], plain: Array, directions: Array, points: int, stream: Stream
) -> dict[int, Array]:
    """Per path of the run, by count of directions: between a short trial's and the floor that more points tend to."""
    dim, most = integrands[0].dim, len(directions)
    trial_points = min(max(points // 8, 8), _MOST_POINTS, points)
    trial = SobolDraws.of(integrands[0], stream.child("trial"), directions, trial_points)
    means = observe(integrands, tiles(trial, _SCRAMBLES * trial_points)).reshape(len(integrands), _SCRAMBLES, -1)
    with np.errstate(all="ignore"):
        short, share = trial_points * _covariance(means.mean(axis=2)), (trial_points / points) ** _RATE
        covariances = {0: _covariance(plain)}
        for count in [*(count for count in (8, 24) if 2 * count < most), most]:
            floor = 0.0 if count == dim else _floor(integrands, plain, Directions(directions[:count]), stream)
            covariances[count] = (1 - share) * floor + share * short
    return covariances


def _floor(integrands: list[Integrand], plain: Array, directions: Directions, stream: Stream) -> Array:
    """What the other directions leave: half the covariance of the gap between paths that differ in those alone."""
    dim, count = integrands[0].dim, plain.shape[1] // 2
    pairs = zip(*(tiles(PseudoDraws(each, dim), count) for each in (stream, stream.child("twins"))), strict=True)
    twins = observe(integrands, (directions.combine(directions.matrix @ z, other.copy) for z, other in pairs))
    gaps = twins - plain[:, :count]
    return gaps @ gaps.T / (2 * count)


def _covariance(values: Array) -> Array:
    return np.cov(values).reshape(len(values), len(values))


def _trusted(integrands: list[Integrand], plain: Array, covariances: dict[int, Array]) -> list[int]:
    count, variances = plain.shape[1], np.array([each.diagonal() for each in covariances.values()])
    with np.errstate(all="ignore"):
        gaps = plain.mean(axis=1) - [each.mean for each in integrands]
        near = near_their_means(count, gaps, count * covariances[0].diagonal())
    return [row for row in range(1, len(integrands)) if near[row] and np.isfinite(variances[:, row]).all()]


def _subsets(rows: list[int]) -> Iterator[list[int]]:
    return (list(subset) for size in range(len(rows) + 1) for subset in combinations(rows, size))


def _has_a_true_error_bar(residual: Array, payoff: Array, paths: int) -> bool:
    """Controls must not leave only what a few paths carry."""
    if residual.var() <= NOTHING_LEFT * payoff.var():
        return False
    sparse = np.ptp(np.quantile(residual, [0.05, 0.95])) < 0.05 * residual.std()
    return not sparse or _kurtosis(residual) <= max(paths / _PATHS_PER_KURTOSIS, 2 * _kurtosis(payoff))


def _kurtosis(values: Array) -> float:
    return float(np.mean(((values - values.mean()) / (values.std() or 1.0)) ** 4))


def _sampling_work(dim: int, directions: int) -> float:
    if directions == dim:
        return dim * (1.2 + 0.015 * dim)
    return dim + (1.2 * directions + dim * (0.2 + 0.03 * directions) if directions else 0)
