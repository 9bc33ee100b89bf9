"""Chooses the line along which a payoff is integrated."""

import numpy as np

from daskmc.core.streams import Stream
from daskmc.engine.integrands import Integrand, tile_width
from daskmc.engine.problem import Problem
from daskmc.methods.pilot.observe import observe, tiles
from daskmc.methods.samplers import layout
from daskmc.methods.samplers.sobol import SobolDraws
from daskmc.methods.smoothing.integrands import Smoothed, smoothed
from daskmc.methods.smoothing.lines import FADES, Lines

_SCRAMBLES, _FEWEST_POINTS, _MOST_POINTS, _DIRECTIONS = 32, 64, 1024, 24
# The share of a run's paths that one line's trial may take.
_TRIAL_SHARE = 1 / 64


def best_smoothed(integrand: Integrand, paths: int, stream: Stream) -> Smoothed | None:
    if not isinstance(integrand, Problem) or integrand.dim == 1 or (lines := Lines.of(integrand)) is None:
        return None
    first = smoothed(integrand, lines.fading(FADES[0]) if lines.obvious is None else lines.obvious)
    if first is None or not _is_random(first, stream):
        return None
    points = 2 ** int(np.log2(max(_TRIAL_SHARE * paths / _SCRAMBLES, 1)))
    if lines.obvious is not None or points < _FEWEST_POINTS:
        return first
    scores: dict[tuple[float, bool], tuple[float, Smoothed | None]] = {}

    def score(fade: float, alike: bool = True) -> float:
        if (fade, alike) not in scores:
            tried = first if (fade, alike) == (FADES[0], True) else smoothed(integrand, lines.fading(fade, alike))
            scores[fade, alike] = _score(tried, min(points, _MOST_POINTS), stream) if tried else np.inf, tried
        return scores[fade, alike][0]

    usual, quicker, slower, quickest = FADES
    fade = min([quicker, quickest] if score(quicker) < score(usual) else [usual, slower], key=score)
    if lines.has_several_assets:
        score(fade, alike=False)
    return min(scores.values(), key=lambda pair: pair[0])[1]


def _is_random(payoff: Smoothed, stream: Stream) -> bool:
    """Smoothing that leaves nothing random is a closed form, which has no error bar to give."""
    values = payoff(stream.child("smooth").normals(payoff.dim, 0, min(tile_width(payoff.dim), 64)))
    return bool(np.isfinite(values).all() and np.ptp(values) > 1e-9 * abs(values).max())


def _score(payoff: Smoothed, points: int, stream: Stream) -> float:
    """Variance × work on a short run of Sobol points."""
    principal = layout.principal(payoff, _DIRECTIONS + 1)[0]
    directions = layout.orthonormal(np.vstack([payoff.direction, principal[1:]]))
    draws = SobolDraws.of(
        payoff, stream.child("lines"), np.roll(directions, -1, axis=0) if payoff.continuous else directions, points
    )
    means = observe([payoff], tiles(draws, _SCRAMBLES * points)).reshape(_SCRAMBLES, -1).mean(axis=1)
    return float(means.var() * (payoff.work + 2 * payoff.dim))
