"""Centred moments that merge without losing precision (Chan, Golub and LeVeque; Pébay)."""

import math
from dataclasses import dataclass

import numpy as np

from daskmc.core.arrays import Array, Mask
from daskmc.core.kernels.jit import summing_kernel


@dataclass(frozen=True)
class Moments:
    """The means and sums of centred products of several variables, and the higher sums of the first."""

    count: int
    mean: Array
    products: Array
    cubes: float = 0.0
    fourths: float = 0.0

    @classmethod
    def of(cls, values: Array) -> "Moments":
        """From samples of (variable, observation)."""
        variables, count = values.shape
        mean, products = np.zeros(variables), np.zeros((variables, variables))
        cubes, fourths = _centred_sums(np.ascontiguousarray(values), mean, products) if count else (0.0, 0.0)
        return cls(count, mean, products, cubes, fourths)

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        left, right = self.count / count, other.count / count
        gap = other.mean - self.mean
        cross = count * left * right
        d, squares, other_squares = gap[0], self.products[0, 0], other.products[0, 0]
        with np.errstate(over="ignore", invalid="ignore"):
            cubes = d**3 * cross * (left - right) + 3 * d * (left * other_squares - right * squares)
            fourths = (
                d**4 * cross * (1 - 3 * left * right)
                + 6 * d**2 * (left**2 * other_squares + right**2 * squares)
                + 4 * d * (left * other.cubes - right * self.cubes)
            )
            return Moments(
                count,
                self.mean + right * gap,
                self.products + other.products + cross * gap[:, None] * gap,
                self.cubes + other.cubes + cubes,
                self.fourths + other.fourths + fourths,
            )

    @property
    def skewness(self) -> float:
        squares = float(self.products[0, 0])
        return math.sqrt(self.count / squares) * float(self.cubes) / squares if squares > 1e-150 else 0.0

    @property
    def kurtosis(self) -> float:
        """3 for a normal variable."""
        squares = float(self.products[0, 0])
        return self.count * float(self.fourths) / squares / squares if squares > 1e-150 else 0.0


@summing_kernel
def _centred_sums(values: Array, mean: Array, products: Array) -> tuple[float, float]:
    variables, count = values.shape
    for a in range(variables):
        row, total = values[a], 0.0
        for i in range(count):
            total += row[i]
        mean[a] = total / count
        for b in range(a + 1):
            other, centre, other_centre, total = values[b], mean[a], mean[b], 0.0
            for i in range(count):
                total += (row[i] - centre) * (other[i] - other_centre)
            products[a, b] = products[b, a] = total
    row, centre, cubes, fourths = values[0], mean[0], 0.0, 0.0
    for i in range(count):
        gap = row[i] - centre
        cubes += gap * gap * gap
        fourths += (gap * gap) * (gap * gap)
    return cubes, fourths


def near_their_means(count: int, gaps: Array, squares: Array) -> Mask:
    """Which controls vary, and average within six standard errors of their stated means.

    Any other has a wrong mean, or owes its mean to paths that the sample lacks.
    """
    return (squares > 0) & ((gaps * count) ** 2 <= 36 * squares)
