"""Tests of whether draws are independent standard normals. Sound ones fail about once in a hundred million."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, bdtrc, chdtr, chdtrc, ndtr, ndtri

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError

_FALSE_ALARM = 1e-9  # for each of the tests
_SHAPED, _CORRELATED = 16, 256  # the most columns whose shape, and whose correlations, are tested
_PRODUCTS = 2**27  # the most spent on the correlations of one piece
_RUN = 32
_FEWEST_TO_BE_EVEN = 1000  # fewer rounded draws may well sum to exactly 0
_EDGES = ndtri(np.array([1e-4, 0.01, *np.arange(1, 10) / 10, 0.99, 1 - 1e-4]))
_DECILES = slice(2, 11)
_MARKS, _NUMBERS_PER_MARK = 4096, 6
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29)
_ADVICE = "Give the independent standard normal draws themselves, a row for each path"


@dataclass(frozen=True)
class Inspection:
    """Sums over some rows, which add. After the columns comes one more: each row's sum, over √columns."""

    count: int
    sums: Array
    squares: Array
    below: Array  # (column, edge): how many draws are under it
    gram: Array
    gram_rows: int
    lagged: float  # products of successive rows
    lags: int
    run_squares: float  # of the sums of runs of rows, each over √length
    runs: int
    marks: Array  # the smallest fingerprints of rows, in which repeats show wherever they are

    @classmethod
    def of(cls, normals: Array) -> "Inspection":
        """From finite draws of (path, column), in double precision."""
        count, dim = normals.shape
        total = normals.sum(axis=1) / math.sqrt(dim)
        shaped = normals[:, _spread_out(dim, _SHAPED)]
        below = np.array([np.searchsorted(np.sort(column), _EDGES) for column in (*shaped.T, total)])
        paired = normals[: _PRODUCTS // min(dim, _CORRELATED) ** 2, :_CORRELATED]
        runs = shaped[: count - count % _RUN].reshape(-1, _RUN, shaped.shape[1]).sum(axis=1)
        return cls(
            count,
            np.append(normals.sum(axis=0), total.sum()),
            np.append(np.einsum("ij,ij->j", normals, normals), total @ total),
            below,
            paired.T @ paired,
            len(paired),
            float(np.einsum("ij,ij->", normals[1:], normals[:-1])),
            (count - 1) * dim,
            float(np.square(runs).sum()) / _RUN,
            runs.size,
            _fingerprints(normals),
        )

    def __add__(self, other: "Inspection") -> "Inspection":
        added = {name: value + getattr(other, name) for name, value in vars(self).items() if name != "marks"}
        return Inspection(**added, marks=np.sort(np.append(self.marks, other.marks))[:_MARKS])

    def check(self, names: list[str] | None = None, where: str = "") -> None:
        """Raise `InputError` if they clearly are not. `names` are the columns', and `where` says which rows."""
        dim = len(self.sums) - 1
        labels = [*(f"column {name}" for name in names or map(str, range(dim))), "the sum of the columns, scaled,"]
        fault = self._moments(labels[:-1]) or self._shape(labels, last=False) or self._correlation(labels)
        fault = fault or self._moments(labels) or self._shape(labels, last=True) or self._dependence()
        if fault:
            raise InputError(f"are not independent standard normals{where}: {fault}. {_ADVICE}", "normals")

    def _moments(self, labels: list[str]) -> str:
        sums, squares, level = self.sums[: len(labels)], self.squares[: len(labels)], _FALSE_ALARM / len(labels) / 2
        chances = [ndtr(-abs(sums) / math.sqrt(self.count)), chdtr(self.count, squares), chdtrc(self.count, squares)]
        if (rarest := np.min(chances, axis=0)).min() >= level:
            return ""
        at = int(rarest.argmin())
        mean = sums[at] / self.count
        deviation = math.sqrt(max(squares[at] / self.count - mean**2, 0.0))
        return f"{labels[at]} has mean {mean:.4g} and standard deviation {deviation:.4g}"

    def _shape(self, labels: list[str], last: bool) -> str:
        below, chances = self.below[-1:] if last else self.below[:-1], ndtr(_EDGES)
        rarity = np.minimum(bdtr(below, self.count, chances), bdtrc(below - 1, self.count, chances))
        if rarity.min() >= _FALSE_ALARM / rarity.size / 2:
            return ""
        row, edge = np.unravel_index(rarity.argmin(), rarity.shape)
        label = labels[-1 if last else _spread_out(len(labels) - 1, _SHAPED)[row]]
        share = below[row, edge] / self.count
        return f"{label} is below {_EDGES[edge]:.2f} on {share:.2%} of the paths, and a normal on {chances[edge]:.2%}"

    def _correlation(self, labels: list[str]) -> str:
        sizes = np.sqrt(self.gram.diagonal()) + 1e-300
        correlations = np.triu(self.gram / sizes / sizes[:, None], 1)
        row, column = np.unravel_index(abs(correlations).argmax(), correlations.shape)
        score = abs(correlations[row, column]) * math.sqrt(self.gram_rows)
        if ndtr(-score) >= _FALSE_ALARM / correlations.size:
            return ""
        return f"{labels[row]} and {labels[column]} have a correlation of {correlations[row, column]:.3g}"

    def _dependence(self) -> str:
        """An error bar needs independent paths."""
        if abs(self.lagged) > 7 * math.sqrt(self.lags) + 20:
            return (
                f"successive rows have a correlation of {self.lagged / self.lags:.2g}, as antithetic or sorted ones do"
            )
        if np.count_nonzero(np.diff(self.marks) == 0) > 0.01 * len(self.marks) + 2:
            return "rows repeat, or mirror each other, as with antithetic draws or a seed that is used twice"
        if self.runs and chdtrc(self.runs, self.run_squares) < _FALSE_ALARM:
            return "rows that are near each other are alike, as sorted ones are"
        counts = np.diff(self.below[:-1, _DECILES], prepend=0, append=self.count, axis=1)
        # Counts are whole, so a score of 0 has a chance of its own: half a path in each allows for that.
        scores = [
            (counts.size - len(counts), np.square(abs(counts - self.count / 10) + 0.5).sum() / (self.count / 10)),
            (len(self.sums) - 1, self.sums[:-1] @ self.sums[:-1] / self.count + 1e-20),
            (self.runs, self.run_squares),
        ]
        if self.lags > _FEWEST_TO_BE_EVEN and any(
            freedom and chdtr(freedom, score) < _FALSE_ALARM for freedom, score in scores
        ):
            return "they are too evenly spread, as quasi-random, stratified or moment-matched draws are"
        return ""


def _spread_out(dim: int, most: int) -> list[int]:
    return np.linspace(0, dim - 1, min(dim, most)).round().astype(int).tolist()


def _fingerprints(normals: Array) -> Array:
    """Each is of several numbers, from the next rows too if need be, so that rounded draws do not match by chance."""
    columns = _spread_out(normals.shape[1], _NUMBERS_PER_MARK)
    window = -(-_NUMBERS_PER_MARK // len(columns))
    sizes, rows = abs(normals[:, columns]).T, max(len(normals) - window + 1, 0)
    numbers = [column[lag : lag + rows] for lag in range(window) for column in sizes]
    marks = np.sum([math.log(prime) * each for prime, each in zip(_PRIMES, numbers, strict=False)], axis=0)
    marks = 1000 * marks % 1
    return np.sort(np.partition(marks, _MARKS)[:_MARKS] if len(marks) > _MARKS else marks)
