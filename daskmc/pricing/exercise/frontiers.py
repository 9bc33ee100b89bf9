"""With one variable, each date's exercise region is a range of it. This finds the range from fitted gains."""

from collections.abc import Callable

import numpy as np

from daskmc.contracts.products.exercisable import Exercisable
from daskmc.core.arrays import Array, Indices, Mask
from daskmc.pricing.exercise.rules import Interval

# From some of the paths, the gains of holding on by a fit to those alone.
LocalFit = Callable[[Indices], Array]

_NARROWEST = 64
_MOST_MOVES = 12


class RangeFinder:
    """Goes backwards through the dates. It works in `depth`, a signed level that is lowest deepest in the money."""

    def __init__(self, product: Exercisable, exercised_when_deep: Mask, paths: int) -> None:
        dates = len(exercised_when_deep)
        self.rule = Interval(np.zeros(dates), np.zeros(dates))
        self.frontier = np.append(np.full(dates, np.nan), product.strike)
        self._sign = 1.0 if product.option == "put" else -1.0
        self._strike, self._exercised_when_deep, self._paths = product.strike, exercised_when_deep, paths
        self._last_seen: float | None = None

    def decide(self, date: int, levels: Array, fit: Callable[[], Array], refit: LocalFit | None) -> Mask:
        """Record the range over which exercise gains most, and say which of these paths in the money lie in it."""
        order = np.argsort(self._sign * levels)
        depths = self._sign * levels[order]
        if refit and self._exercised_when_deep[date] and self._last_seen is not None and len(levels) > 4 * _NARROWEST:
            start, stop = 0, int(np.searchsorted(depths, self._last_seen))
        else:
            start, stop = _best_range(fit()[order], self._exercised_when_deep[date])
        if refit and (stop or self._exercised_when_deep[date]):
            stop = self._sharpened(order, start, stop, refit)
        if start == stop:
            self.beyond_sample(date, depths[0])
        else:
            if stop < len(depths):
                near = self._last_seen = float(depths[stop - 1 : stop + 1].mean())
                self.frontier[date] = self._sign * near
            else:
                near = self._sign * self._strike if self._last_seen is None else max(self._last_seen, depths[-1])
                near += 1e-9 * abs(near) * (near == depths[-1])
            self._record(date, depths[start - 1 : start + 1].mean() if start else -np.inf, near)
        return (self.rule.lows[date] < levels) & (levels < self.rule.highs[date])

    def beyond_sample(self, date: int, deepest: float = np.inf) -> None:
        """No training path was exercised. One that goes deeper than they did follows a later date's frontier."""
        if self._exercised_when_deep[date] and self._last_seen is not None:
            self._record(date, -np.inf, min(self._last_seen, deepest))

    def _record(self, date: int, far: float, near: float) -> None:
        self.rule.lows[date], self.rule.highs[date] = sorted([self._sign * far, self._sign * near])

    def _sharpened(self, order: Indices, start: int, stop: int, refit: LocalFit) -> int:
        """Fit again on the paths around the frontier, and follow it if it leaves their middle."""
        for _ in range(_MOST_MOVES):
            reach = max(min(self._paths // 16, 3 * stop), _NARROWEST)
            low, high = max(stop - reach, start), min(stop + reach, len(order))
            if high - low < _NARROWEST:
                break
            before, stop = stop, low + _best_range(refit(order[low:high]), True)[1]
            if abs(stop - before) < reach / 2:
                break
        return stop


def _best_range(gains: Array, from_first: bool) -> tuple[int, int]:
    """The start and stop of the run of gains with the lowest sum."""
    saved = np.append(0.0, np.cumsum(-gains))
    stop = int(np.argmax(saved if from_first else saved - np.minimum.accumulate(saved)))
    return 0 if from_first else int(np.argmin(saved[: stop + 1])), stop
