"""Tests of whether draws are independent standard normals. A control's mean is right only if they are."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, bdtrc, chdtr, chdtrc, ndtr, ndtri

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError

# How often sound draws fail: so clearly that no fit is tried, so that they are refused, and so that they are doubted.
CLEAR, REFUSED, DOUBTED = 1e-8, 1e-5, 1e-3
_FALSE_ALARM = 1e-9  # for each test of the rows' independence
_SHAPED, _CORRELATED = 16, 256  # the most columns whose shape, and whose correlations, are tested
_PRODUCTS = 2**27  # the most spent on the correlations of one piece
_RUN = 32
_FEWEST_TO_BE_EVEN = 1000  # fewer rounded draws may well sum to exactly 0
_EDGES = ndtri(np.array([1e-4, 0.01, *np.arange(1, 10) / 10, 0.99, 1 - 1e-4]))
_DECILES = slice(2, 11)
_MARKS, _NUMBERS_PER_MARK = 4096, 6
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29)
_ADVICE = "Give the independent standard normal draws themselves, a row for each path"

# How often sound draws would look as bad, and what was seen.
_Test = tuple[float, str]


@dataclass(frozen=True)
class Inspection:
    """Sums over some rows, which add. Two columns follow the real ones: a row's sum over √columns, and its part
    along a direction.
    """

    count: int
    sums: Array
    squares: Array
    below: Array  # (column, edge): how many draws are under it
    gram: Array
    gram_rows: int
    adjacent: float  # products of neighbouring columns
    adjacent_squares: float
    lagged: float  # products of successive rows
    lags: int
    run_squares: float  # of the sums of runs of rows, each over √length
    runs: int
    marks: Array  # the smallest fingerprints of rows, in which repeats show wherever they are

    @classmethod
    def of(cls, normals: Array, direction: Array | None = None) -> "Inspection":
        """From finite draws of (path, column), in double precision. `direction` is a unit vector from other rows."""
        count, dim = normals.shape
        total = normals.sum(axis=1) / math.sqrt(dim)
        along = total if direction is None else normals @ direction
        adjacent = (normals[:, 1:] * normals[:, :-1]).ravel()
        shaped = normals[:, _spread_out(dim, _SHAPED)]
        below = np.array([np.searchsorted(np.sort(column), _EDGES) for column in (*shaped.T, total)])
        paired = normals[: _PRODUCTS // min(dim, _CORRELATED) ** 2, :_CORRELATED]
        runs = shaped[: count - count % _RUN].reshape(-1, _RUN, shaped.shape[1]).sum(axis=1)
        return cls(
            count,
            np.append(normals.sum(axis=0), [total.sum(), along.sum()]),
            np.append(np.einsum("ij,ij->j", normals, normals), [total @ total, along @ along]),
            below,
            paired.T @ paired,
            len(paired),
            float(adjacent.sum()),
            float(adjacent @ adjacent),
            float(np.einsum("ij,ij->", normals[1:], normals[:-1])),
            (count - 1) * dim,
            float(np.square(runs).sum()) / _RUN,
            runs.size,
            _fingerprints(normals),
        )

    def __add__(self, other: "Inspection") -> "Inspection":
        added = {name: value + getattr(other, name) for name, value in vars(self).items() if name != "marks"}
        return Inspection(**added, marks=np.sort(np.append(self.marks, other.marks))[:_MARKS])

    def check(self, names: list[str] | None = None, where: str = "", level: float = CLEAR) -> None:
        """Raise `InputError` if they are not, at this level. `names` are the columns', and `where` says which rows."""
        if fault := self.fault(names, level) or self._dependence():
            raise InputError(f"are not independent standard normals{where}: {fault}. {_ADVICE}", "normals")

    def fault(self, names: list[str] | None, level: float) -> str:
        """What is wrong with the law of a row, if anything. Sound draws show a fault with a chance below `level`.

        A slight fault that all the columns share is far below the noise in any one, so some tests pool them.
        """
        dim = len(self.sums) - 2
        labels = [f"column {name}" for name in names or map(str, range(dim))]
        whole, along = "the sum of the columns, scaled,", "the combination of columns that the values follow"
        # With its share of the level. The commonest fault, a scale that is slightly off, has the most.
        tests = [
            (0.1, self._moments(labels, 0)),
            (0.04, self._shape([labels[at] for at in _spread_out(dim, _SHAPED)], self.below[:-1])),
            (0.05, self._correlation(labels)),
            (0.45, self._scale()),
            (0.1, self._neighbours()),
            (0.15, self._moments([whole], dim)),
            (0.1, self._moments([along], dim + 1)),
            (0.01, self._shape([whole], self.below[-1:])),
        ]
        return next((finding for share, (chance, finding) in tests if chance < share * level), "")

    def _moments(self, labels: list[str], first: int) -> _Test:
        sums, squares = self.sums[first : first + len(labels)], self.squares[first : first + len(labels)]
        chances = [ndtr(-abs(sums) / math.sqrt(self.count)), chdtr(self.count, squares), chdtrc(self.count, squares)]
        rarest = np.min(chances, axis=0)
        at = int(rarest.argmin())
        mean = sums[at] / self.count
        deviation = math.sqrt(max(squares[at] / self.count - mean**2, 0.0))
        return 4 * len(labels) * rarest[at], f"{labels[at]} has mean {mean:.4g} and standard deviation {deviation:.4g}"

    def _scale(self) -> _Test:
        draws, squares = self.count * (len(self.squares) - 2), self.squares[:-2].sum()
        finding = f"taken together, the columns have a standard deviation of {math.sqrt(squares / draws):.5g}"
        return 2 * min(chdtr(draws, squares), chdtrc(draws, squares)), finding

    def _neighbours(self) -> _Test:
        """Over their own sizes, the products are a sum of random signs, whose tail is all but the normal's."""
        pairs = max(self.count * (len(self.sums) - 3), 1)
        score = abs(self.adjacent) / (math.sqrt(self.adjacent_squares) or 1.0)
        return 2 * ndtr(-score), f"neighbouring columns have a correlation of {self.adjacent / pairs:.2g} on average"

    def _shape(self, labels: list[str], below: Array) -> _Test:
        chances = ndtr(_EDGES)
        rarity = np.minimum(bdtr(below, self.count, chances), bdtrc(below - 1, self.count, chances))
        row, edge = np.unravel_index(rarity.argmin(), rarity.shape)
        shares = f"{below[row, edge] / self.count:.2%} of the paths, and a normal on {chances[edge]:.2%}"
        return 2 * rarity.size * rarity.min(), f"{labels[row]} is below {_EDGES[edge]:.2f} on {shares}"

    def _correlation(self, labels: list[str]) -> _Test:
        sizes = np.sqrt(self.gram.diagonal()) + 1e-300
        correlations = np.triu(self.gram / sizes / sizes[:, None], 1)
        row, column = np.unravel_index(abs(correlations).argmax(), correlations.shape)
        score = abs(correlations[row, column]) * math.sqrt(self.gram_rows)
        finding = f"{labels[row]} and {labels[column]} have a correlation of {correlations[row, column]:.3g}"
        return correlations.size * ndtr(-score), finding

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
            (len(self.sums) - 2, self.sums[:-2] @ self.sums[:-2] / self.count + 1e-20),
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
