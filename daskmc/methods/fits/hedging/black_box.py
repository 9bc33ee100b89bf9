"""Views of a payoff that is known only by its values: it is matched to the statistic that explains it best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from daskmc.core.arrays import Array, Mask
from daskmc.methods.fits.hedging.track import Track
from daskmc.methods.fits.hedging.views import View, Viewer

_CLOSE = 0.02  # a first view that leaves less than this share of the variance needs no second


@dataclass(frozen=True)
class Match:
    unexplained: float  # the share of the payoff's variance
    view: View


def matches(viewer: Viewer, tracks: Sequence[Track], unit: float, dates: Array, payoff: Array) -> list[Match]:
    """The best first. The final level always counts, since nearly every payoff depends on it."""
    level = unit * np.hstack([track.level for track in tracks]).astype(float)
    counts = np.bincount(viewer.grid.rows(dates), minlength=len(level)) if len(dates) > 1 else np.ones(len(level))
    weights, watched = counts / counts.sum(), counts > 0
    last = np.append(np.zeros(len(level) - 1), 1.0)
    floating = weights - last
    final = _match(level[-1], payoff, partial(viewer.linear, last))
    if final.unexplained < _CLOSE / 20:
        return [final]
    others = [_match(each @ level, payoff, partial(viewer.linear, each)) for each in (weights, floating)]
    for side in (1.0, -1.0):
        furthest = side * (side * level[watched]).max(axis=0)
        others.append(_match(furthest, payoff, partial(_struck_extreme, viewer, watched, side)))
        others.append(_match(furthest - level[-1], payoff, partial(_floating_extreme, viewer, watched, side)))
    best = min(others, key=lambda match: match.unexplained)
    if best.unexplained < min(_CLOSE, final.unexplained):
        return [best]
    return sorted([final, best], key=lambda match: match.unexplained)


def _struck_extreme(viewer: Viewer, watched: Mask, side: float, strike: float, _: bool) -> View:
    return viewer.extreme(_levels(viewer, watched), side, strike)


def _floating_extreme(viewer: Viewer, watched: Mask, side: float, *_: object) -> View:
    return viewer.extreme(_levels(viewer, watched), side, None)


def _levels(viewer: Viewer, watched: Mask) -> list[int]:
    return [viewer.underlying.at(viewer.graph, time) for time in viewer.grid.times[watched].tolist()]


def _match(statistic: Array, payoff: Array, view_at: Callable[[float, bool], View]) -> Match:
    """Fit one line on either side of the best break. The payoff jumps there if the two do not meet."""
    order = np.argsort(statistic, kind="stable")
    centre, spread = statistic.mean(), statistic.std() + 1e-300
    x, y = (statistic[order] - centre) / spread, (payoff[order] - payoff.mean()) / payoff.std()
    sums = np.cumsum([np.ones(len(x)), x, y, x * x, x * y], axis=1)
    below = sums[:, 3:-4]
    (explained, at_0, slope), (also_explained, other_at_0, other_slope) = _lines(below), _lines(sums[:, -1:] - below)
    best = int(np.argmax(explained + also_explained))
    edge = (x[best + 3] + x[best + 4]) / 2
    step = at_0[best] - other_at_0[best] + (slope[best] - other_slope[best]) * edge
    unexplained = 1 - (explained[best] + also_explained[best]) / len(x)
    return Match(float(unexplained), view_at(float(centre + spread * edge), bool(abs(step) > 0.5)))


def _lines(sums: Array) -> tuple[Array, Array, Array]:
    """The sum of squares that a least-squares line explains, its value at 0, and its slope."""
    count, x, y, xx, xy = sums
    slope = (xy - x * y / count) / (xx - x * x / count + 1e-9)
    return y * y / count + slope * (xy - x * y / count), (y - slope * x) / count, slope
