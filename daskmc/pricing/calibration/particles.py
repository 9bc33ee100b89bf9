"""The leverage that gives a stochastic-vol model the prices of a local vol (Guyon and Henry-Labordère, 2012).

It is the local vol over √E[v | spot], and that mean is taken over a cloud of paths that grows a slice of time at once.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from daskmc.core.arrays import Array, Indices
from daskmc.core.grid import SAME_TIME, Grid
from daskmc.core.streams import Stream
from daskmc.market.surfaces import SlicedSurface
from daskmc.models.dividend_paths import after_drop
from daskmc.models.lamperti import SlicedSteps

_FIRST_SLICES, _LEAST_SLICES, _SLICES_A_YEAR = 14, 2, 8
_MOST_STEPS = 16
_BINS, _MENDS = 2048, 2
# The mean variance is found at the quantiles of the spot that match these normals.
_SCORES = np.array([0.2, 0.4, 0.6, 0.8, 1.0, 1.25, 1.55, 1.9, 2.3, 2.8, 3.4])
_CHANCES = ndtr(np.concatenate([-_SCORES[::-1], [0.0], _SCORES]))
# Its powers give the most even points in a square that do not depend on their number.
_PLASTIC = 1.324717957244746


@dataclass
class Layout:
    """What a run chose. Given to another, it makes that one a smooth function of its inputs."""

    grids: list[Grid]
    orders: list[Indices] = field(default_factory=list)
    nodes: list[Array] = field(default_factory=list)


def layout_for(model: Any, maturities: Array) -> Layout:
    """Slices that are even in the root of time, and end on each maturity and each dividend."""
    edges, per_year = [maturities, model.ex_dates(maturities[-1])], min(_SLICES_A_YEAR, 60 / maturities[-1])
    for low, high in pairwise(np.sqrt(np.append(0.0, maturities))):
        count = math.ceil(max(_FIRST_SLICES * (1 - low / high), per_year * (high**2 - low**2), _LEAST_SLICES))
        edges.append(np.linspace(low, high, count + 1)[1:-1] ** 2)
    slices, pace = Grid.through(np.concatenate(edges)), 1.5 * model.default_steps(1.0)
    counts = np.clip(np.ceil(pace * slices.dt), min(pace // 30 + 1, _MOST_STEPS), _MOST_STEPS).astype(int)
    return Layout([Grid(np.linspace(0, length, count + 1)) for length, count in zip(slices.dt, counts, strict=True)])


class Cloud:
    def __init__(self, model: Any, local_vol: SlicedSurface, layout: Layout, size: int) -> None:
        """`model` has one asset."""
        self._model, self._local_vol, self._layout = model, local_vol, layout
        self._carried = model.without_cash_dividends()
        self.time, self.x, self._v = 0.0, np.full(size, math.log(model.each("spot")[0])), model.each("v0").repeat(size)
        self._nodes, self._log_means = self.x[:1], np.log(model.mean_variances(layout.grids[0].times[-1]))
        self._even = ndtri((0.5 + np.outer(_PLASTIC ** -np.array([1.0, 2.0]), np.arange(size))) % 1)
        self._middle = 0.0
        self.rows: list[tuple[float, Array, Array]] = []

    def leverage(self) -> SlicedSurface:
        return SlicedSurface.of_logs(*zip(*self.rows, strict=True))

    def advance(self) -> None:
        """Try a slice with the last one's mean variances, mend them twice, and take it."""
        at, layout = len(self.rows), self._layout
        grid = layout.grids[at]
        end = self.time + float(grid.times[-1])
        if at == len(layout.orders):
            layout.orders.append(self._order())
        self.x = self.x[layout.orders[at]]
        driver, v = self._model.driver_from(self._v[layout.orders[at]], grid, self._normals(grid.steps, at))
        vols = self._local_vol.row(int(np.searchsorted(self._local_vol.times[:-1], end - 10 * SAME_TIME)))
        self._spread_nodes(0.5 * (self.time + end))
        for _ in range(_MENDS):
            tried = self._row(vols)
            centres, counts, variances = _histogram(self._paths(tried, grid, driver, v), v[:, 0])
            if at == len(layout.nodes):
                layout.nodes.append(np.unique(np.interp(_CHANCES, np.cumsum(counts) / counts.sum(), centres)))
            self._mend(layout.nodes[at], centres, variances * np.interp(centres, *tried) ** 2, counts, vols)
        self.rows.append((end, *self._row(vols)))
        self.x, self._v = self._paths(self.rows[-1][1:], grid, driver, v)[-1], v[-1, 0]
        if (dividends := self._model.dividends_to_come) and (drop := dividends.amounts_at([self.time, end])[1, 0]):
            self.x = after_drop(self.x, drop)
        self.time = end

    def _spread_nodes(self, middle: float) -> None:
        """As the cloud does, from the last slice's middle to this one's."""
        if self._middle:
            before, after = self._model.log_forward(np.array([self._middle, middle]))[:, 0]
            self._nodes = after + (self._nodes - before) * math.sqrt(middle / self._middle)
        self._middle = middle

    def _order(self) -> Indices:
        """Neighbours in it are close in both the spot and the variance."""
        size = len(self.x)
        ranks = np.empty(size)
        ranks[np.argsort(self.x)] = np.arange(size)
        strips = ranks // math.isqrt(size)
        return np.argsort(strips + self._v / (2 * self._v.max() + 1e-300)).astype(np.int32)

    def _normals(self, steps: int, at: int) -> Array:
        """Neighbours' sums over the slice are spread evenly, which takes most of the noise out of a mean."""
        z = Stream(0, "particles").child(at).normals(2 * steps, 0, len(self.x)).reshape(steps, 2, -1)
        cosine, sine = math.cos(2.4 * at), math.sin(2.4 * at)
        sums = np.roll(np.array([[cosine, sine], [-sine, cosine]]) @ self._even, 7919 * at, axis=1)
        z += sums / math.sqrt(steps) - z.mean(axis=0)
        return z

    def _row(self, vols: tuple[Array, Array]) -> tuple[Array, Array]:
        """The leverage, on the local vol's knots and on those nodes that are not beside one."""
        is_apart = abs(self._nodes[:, None] - vols[0]).min(axis=1) > np.ptp(self._nodes) / 200 + 1e-9
        knots = np.sort(np.append(vols[0], self._nodes[is_apart]))
        return knots, np.interp(knots, *vols) * np.exp(-0.5 * np.interp(knots, self._nodes, self._log_means))

    def _paths(self, row: tuple[Array, Array], grid: Grid, driver: Array, v: Array) -> Array:
        surface = SlicedSurface.of_logs([1.0], row[:1], row[1:])
        log_forward, x = self._carried.log_forward(self.time + grid.times), np.empty(driver.shape)
        x[0] = self.x
        steps = SlicedSteps(surface, grid, log_forward, 0 * log_forward, 0, self._model.usual_variances()[0])
        steps.from_driver(0)(x, driver, v)
        return x[:, 0]

    def _mend(self, nodes: Array, centres: Array, found: Array, counts: Array, vols: tuple[Array, Array]) -> None:
        """So that around each node, the paths have as much variance as the local vol would give them."""
        hats = np.array([np.interp(centres, nodes, unit) for unit in np.eye(len(nodes))])
        wanted = counts * np.interp(centres, *vols) ** 2
        # One typical path's worth, so that a node which few reach is left much as it was.
        prior = wanted.sum() / len(self.x)
        logs = np.interp(nodes, self._nodes, self._log_means) + np.log((hats @ found + prior) / (hats @ wanted + prior))
        self._nodes, self._log_means = nodes, np.maximum(logs, np.median(logs) - math.log(300))


def _histogram(x: Array, v: Array) -> tuple[Array, Array, Array]:
    """Over a slice, by the trapezoidal rule: the bins' centres, their counts, and their sums of the variance."""
    low, middle, high = np.quantile(x[-1, :: max(x.shape[1] // 4096, 1)], [0.1, 0.5, 0.9])
    # A spot that a dividend has exhausted lies far below, and has no variance to match.
    low = max(low, middle - 4 * (high - middle))
    low, high = max(x.min(), middle - 8 * (high - low)), min(x.max(), middle + 8 * (high - low))
    width = (high - low) / _BINS + 1e-300
    counts, variances = np.zeros((2, _BINS + 2))
    for row, (logs, levels) in enumerate(zip(x, v, strict=True)):
        bins = np.clip((logs - (low - width)) / width, 0, _BINS + 1).astype(np.int64)
        weight = 0.5 if row in (0, len(x) - 1) else 1.0
        counts += weight * np.bincount(bins, minlength=_BINS + 2)
        variances += weight * np.bincount(bins, levels, _BINS + 2)
    return low + width * (np.arange(_BINS + 1) + 0.5), counts[1:], variances[1:]
