"""Polynomials of a few variables, one set for each date."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.intrinsics import opaque
from daskmc.core.kernels.jit import inline, kernel

_BLOCK = 128
_MOST_TERMS = 64
# What a power of each variable counts towards the degree. The first ones matter most.
_COSTS = (1.0, 1.25, 1.7)
_LATER_COST = 2.0


@dataclass(frozen=True, eq=False)
class Terms:
    """Monomials, the simplest first. Each is an earlier one, its parent, times one variable.

    A variable is standardised and then bent to stay within ±3, so no outlier can rule a fit or be flung far by it.
    """

    parents: Indices
    axes: Indices

    @classmethod
    def up_to(cls, degree: float, variables: int) -> "Terms":
        costs = [*_COSTS, *[_LATER_COST] * variables]
        chosen: list[tuple[int, int]] = []
        waiting = [(0.0, 0, 0)]
        while waiting and len(chosen) < _MOST_TERMS:
            cost, parent, axis = heapq.heappop(waiting)
            for later in range(axis, variables):
                if cost + costs[later] <= degree or not chosen:
                    heapq.heappush(waiting, (cost + costs[later], len(chosen), later))
            chosen.append((parent, axis))
        parents, axes = np.array(chosen).T.copy()
        return cls(parents, axes)

    def __len__(self) -> int:
        return len(self.parents)

    def design(self, variables: Array, centre: Array, scale: Array) -> Array:
        """From variables of (variable, path) to (term, path)."""
        out = np.empty((len(self), variables.shape[1]))
        _design(np.ascontiguousarray(variables), centre, scale, self.parents, self.axes, out)
        return out


@dataclass(frozen=True, eq=False)
class Polynomials:
    terms: Terms
    centres: Array  # (date, variable)
    scales: Array  # (date, variable): the inverse of a spread
    coefficients: Array  # (date, output, term)

    @classmethod
    def zero(cls, terms: Terms, dates: int, variables: int, outputs: int) -> "Polynomials":
        centres, scales = np.zeros((2, dates, variables))
        return cls(terms, centres, scales, np.zeros((dates, outputs, len(terms))))

    def __call__(self, variables: Array, first: int = 0) -> Array:
        """From (date, variable, path) to (date, output, path), for dates from `first` on."""
        out = np.zeros((len(variables), self.coefficients.shape[1], variables.shape[2]))
        tables = self.centres[first:], self.scales[first:], self.coefficients[first:]
        _evaluate(np.ascontiguousarray(variables), *tables, self.terms.parents, self.terms.axes, out)
        return out


def standardisation(variables: Array) -> tuple[Array, Array]:
    """The mean and the inverse spread of each row. A constant row gets a scale of 0, and so drops out."""
    centre, spread = variables.mean(axis=1), variables.std(axis=1)
    return centre, 1 / np.where(spread > 1e-11 * abs(centre), spread, np.inf)


@inline
def _fill(variables: Array, at: int, centre: Array, scale: Array, parents: Indices, axes: Indices, rows: Array) -> None:
    """The terms of one block of paths. The bent variables go in the rows after them."""
    terms, count = len(parents), min(_BLOCK, variables.shape[1] - at)
    for axis in range(len(centre)):
        source, bent, mean, factor = variables[axis, at:], rows[terms + axis], centre[axis], scale[axis]
        for i in range(count):
            x = (source[i] - mean) * factor
            bent[i] = x / math.sqrt(1.0 + x * x * (1 / 9))
    for index in range(1, terms):
        term, parent, bent = rows[opaque(index)], rows[parents[index]], rows[terms + axes[index]]
        for i in range(count):
            term[i] = parent[i] * bent[i]


@kernel
def _design(variables: Array, centre: Array, scale: Array, parents: Indices, axes: Indices, out: Array) -> None:
    rows = np.ones((len(parents) + len(centre), _BLOCK))
    for at in range(0, out.shape[1], _BLOCK):
        _fill(variables, at, centre, scale, parents, axes, rows)
        for index in range(len(parents)):
            term, into = rows[index], out[index, at : at + _BLOCK]
            for i in range(len(into)):
                into[i] = term[i]


@kernel
def _evaluate(
    variables: Array, centres: Array, scales: Array, coefficients: Array, parents: Indices, axes: Indices, out: Array
) -> None:
    rows = np.ones((len(parents) + variables.shape[1], _BLOCK))
    for date in range(len(out)):
        for at in range(0, out.shape[2], _BLOCK):
            _fill(variables[date], at, centres[date], scales[date], parents, axes, rows)
            for output in range(out.shape[1]):
                total = out[date, output, at : at + _BLOCK]
                for index in range(len(parents)):
                    term, coefficient = rows[index], coefficients[date, output, index]
                    for i in range(len(total)):
                        total[i] += coefficient * term[i]
