"""Finds where a rare payoff's mean comes from, when that takes several normals to be extreme at once.

Points that pay under a wide normal law are cooled to the standard one by sequential Monte Carlo (Del Moral, Doucet and
Jasra, 2006). They end up spread as payment × density is, among however many regions there are.
"""

import math
from collections.abc import Callable

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.streams import Stream
from daskmc.methods.samplers import mixtures

_MOVES, _LAST_MOVES, _MOST_STAGES = 3, 12, 60
_ACCEPTED = 0.3
_CLUSTERS = (1, 2, 4, 8, 16, 32, 64)
# More clusters must lower the second moment by this much.
_CLEAR_GAIN = 1.2


def cooled(payoff: Callable[[Array], Array], starts: Array, spread: float, count: int, stream: Stream) -> Array:
    """`count` points of (dimension, point), from `starts` that pay and are about as wide as `spread`."""
    points = starts[:, np.arange(count) % starts.shape[1]]
    logs, coolness, stride = _log_sizes(payoff, points), spread**-2, 0.5
    for stage in range(_MOST_STAGES):
        for move in range(_LAST_MOVES if coolness == 1 else _MOVES):
            own = stream.child(stage, move)
            # Crank and Nicolson's proposal keeps the normal law, so only the payment decides.
            tried = math.sqrt(1 - stride**2) * points + stride / math.sqrt(coolness) * own.normals(
                len(points), 0, count
            )
            their_logs = _log_sizes(payoff, tried)
            taken = np.log(own.child("accept").uniforms(1, 0, count)[0]) < coolness * (their_logs - logs)
            points, logs = np.where(taken, tried, points), np.where(taken, their_logs, logs)
            stride = min(stride * math.exp(taken.mean() - _ACCEPTED), 1.0)
        if coolness == 1:
            break
        energies = np.square(points).sum(axis=0) / 2 - logs
        step = min(0.7 / (energies.std() or 1e-9), coolness / 2)
        step, coolness = (step, coolness + step) if coolness + step < 1 else (1 - coolness, 1.0)
        shares = np.exp(-step * (energies - energies.min())).cumsum()
        kept = np.searchsorted(shares, (np.arange(count) + 0.5) / count * shares[-1])
        points, logs = points[:, kept], logs[kept]
    return points


def _log_sizes(payoff: Callable[[Array], Array], points: Array) -> Array:
    sizes = abs(np.nan_to_num(payoff(points), posinf=0, neginf=0))
    return np.where(sizes > 0, np.log(np.maximum(sizes, 1e-300)), -1e9)


def centres_of(points: Array) -> tuple[Array, Array]:
    """The shifts of a mixture that covers the points, and their shares. Half of them choose how many."""
    best, least = 1, math.inf
    for count in (each for each in _CLUSTERS if 8 * each <= points.shape[1]):
        centres, shares = _clusters(points[:, ::2], count)
        moment = np.logaddexp.reduce(mixtures.log_ratios(points[:, 1::2], centres, shares))
        if moment < least - math.log(_CLEAR_GAIN):
            best, least = count, moment
    return _clusters(points, best)


def _clusters(points: Array, count: int) -> tuple[Array, Array]:
    """Lloyd's k-means, from points that are each the furthest from those before."""
    centres = points.mean(axis=1)[None]
    gaps = np.square(points - centres.T).sum(axis=0)
    while len(centres) < count:
        centres = np.vstack([centres, points[:, gaps.argmax()]])
        gaps = np.minimum(gaps, np.square(points - centres[-1, :, None]).sum(axis=0))
    for _ in range(8):
        nearest = (centres @ points - np.square(centres).sum(axis=1)[:, None] / 2).argmax(axis=0)
        members = nearest == np.unique(nearest)[:, None]
        centres = members @ points.T / members.sum(axis=1, keepdims=True)
    return centres, members.mean(axis=1)
