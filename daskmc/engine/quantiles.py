"""Quantiles and tail means in bounded memory, from histograms whose bins a pilot sample has fixed.

Counts add exactly, so the answer does not depend on how the paths are cut into chunks.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from daskmc.core.arrays import Array
from daskmc.engine import chunks, scheduling

_INNER_EDGES, _OUTER_EDGES = 2048, 256
_SORTED_AT_ONCE = 2**15
# The order statistics this many deviations of a binomial count away give a quantile's error.
_REACH = 2.0


class Figure(NamedTuple):
    value: float
    stderr: float


def edges_for(pilot: Array) -> Array:
    """Even in the pilot's normal scores, and ever wider beyond it. A value that recurs gets a bin of its own."""
    scores = np.linspace(-1, 1, _INNER_EDGES) * ndtri(0.5 / len(pilot))
    ranks = (len(pilot) - 1) * ndtr(scores)
    inner, repeats = np.unique(np.interp(ranks, np.arange(len(pilot)), np.sort(pilot)), return_counts=True)
    beyond = (pilot.std() or 1e-6 * (1 + abs(inner[0]))) * 0.01 * np.cumsum(1.1 ** np.arange(_OUTER_EDGES))
    atoms = np.nextafter(inner[repeats > 1], np.inf)
    return np.unique(np.concatenate([inner[0] - beyond, inner, atoms, inner[-1] + beyond]))


@dataclass(frozen=True, eq=False)
class Histogram:
    """Bin i holds the values from edge i − 1 up to edge i. Its sums are taken about its `origins`."""

    edges: Array
    sums: Array  # of the 0th, 1st and 2nd powers, as (power, bin)
    lowest: float
    highest: float

    @classmethod
    def of(cls, edges: Array, values: Array) -> "Histogram":
        ordered = np.sort(values)
        starts = np.append(0, np.searchsorted(ordered, edges))
        counts = np.diff(starts, append=len(ordered))
        gaps, filled = ordered - np.repeat(_origins(edges), counts), counts > 0
        sums = np.zeros((3, len(counts)))
        sums[0] = counts
        sums[1:, filled] = [np.add.reduceat(powers, starts[filled]) for powers in (gaps, gaps * gaps)]
        return cls(edges, sums, float(ordered[0]), float(ordered[-1]))

    def __add__(self, other: "Histogram") -> "Histogram":
        extremes = min(self.lowest, other.lowest), max(self.highest, other.highest)
        return Histogram(self.edges, self.sums + other.sums, *extremes)

    @property
    def count(self) -> int:
        return int(self.sums[0].sum())

    def mean(self) -> Figure:
        median = self._locate(0.5)[0]
        excess, stderr = self._average(*self._sums_about(median, 0))
        return Figure(median + excess, stderr)

    def quantile(self, level: float) -> Figure:
        """Its error is from the order statistics on either side, and from how uneven its bin is."""
        reach = _REACH * math.sqrt(level * (1 - level) / self.count)
        (below, _, _), (value, index, _), (above, _, _) = (self._locate(level + side * reach) for side in (-1, 0, 1))
        count, total, _ = self.sums[:, index]
        uneven = _origins(self.edges)[index] + total / count - sum(self._bounds(index)) / 2
        return Figure(value, math.hypot((above - below) / (2 * _REACH), 1.5 * uneven))

    def tail_mean(self, level: float) -> Figure:
        """The mean of the highest share 1 − level: q + E (X − q)⁺ / (1 − level), which an error in q barely moves."""
        value, index, share = self._locate(level)
        total, squares = self._sums_about(value, index + 1)
        above, width = (1 - share) * self.sums[0, index], self._bounds(index)[1] - value
        excess, stderr = self._average(total + above * width / 2, squares + above * width**2 / 3)
        return Figure(value + excess / (1 - level), stderr / (1 - level))

    def _locate(self, level: float) -> tuple[float, int, float]:
        """A quantile, its bin, and the share of that bin below it."""
        cumulative = np.cumsum(self.sums[0])
        rank = min(max(level * self.count, 1e-9), self.count)
        index = int(np.searchsorted(cumulative, rank))
        share = float(1 - (cumulative[index] - rank) / self.sums[0, index])
        low, high = self._bounds(index)
        return low + share * (high - low), index, share

    def _bounds(self, index: int) -> tuple[float, float]:
        edges = np.concatenate([[-np.inf], self.edges, [np.inf]])
        last_inside = np.nextafter(edges[index + 1], -np.inf)
        return max(float(edges[index]), self.lowest), min(float(last_inside), self.highest)

    def _sums_about(self, centre: float, first: int) -> tuple[float, float]:
        """Of the values and their squares, in the bins from the `first` on."""
        (counts, totals, squares), shifts = self.sums[:, first:], _origins(self.edges)[first:] - centre
        return float((totals + counts * shifts).sum()), float((squares + shifts * (2 * totals + counts * shifts)).sum())

    def _average(self, total: float, squares: float) -> Figure:
        variance = max(squares - total * total / self.count, 0.0) / max(self.count - 1, 1)
        return Figure(total / self.count, math.sqrt(variance / self.count))


def _origins(edges: Array) -> Array:
    return np.append(edges[0], edges)


def histograms(
    sample: Callable[[int, int], Array], edges: Sequence[Array], paths: int, chunk_size: int
) -> list[Histogram]:
    """One for each variable of `sample(start, stop)`, which gives a range of paths as (variable, path)."""
    with scheduling.named_job() as name:
        reduction = chunks.Reduction("count", _Counter(name, sample, edges), chunks.cut(0, paths, chunk_size))
        return scheduling.compute(reduction.graph, [reduction.root], reduction.sizes)[0]


@dataclass(frozen=True, eq=False)
class _Counter:
    job_name: str
    sample: Callable[[int, int], Array]
    edges: Sequence[Array]

    def __call__(self, start: int, stop: int) -> list[Histogram]:
        with scheduling.in_task(self.job_name):
            spans = (self.sample(at, min(at + _SORTED_AT_ONCE, stop)) for at in range(start, stop, _SORTED_AT_ONCE))
            counted = ([Histogram.of(*each) for each in zip(self.edges, span, strict=True)] for span in spans)
            return reduce(chunks.merge, counted)
