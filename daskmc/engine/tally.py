"""What a task returns in place of paths."""

from dataclasses import dataclass

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels.jit import summing_kernel
from daskmc.engine.moments import Moments


@dataclass(frozen=True)
class Payoffs:
    """The payoff itself, path by path: what plain Monte Carlo would have seen."""

    count: int
    origin: float  # sums are taken about a typical value, or a small variance would cancel away
    weight: float
    total: float
    squares: float
    paying: int
    lowest: float
    highest: float

    @classmethod
    def of(cls, values: Array, weights: Array | None, usual: float = 0.0) -> "Payoffs":
        origin = float(values[0]) if weights is None else usual
        weight, total, squares, paying = _sums(values, weights, origin)
        return cls(len(values), origin, weight, total, squares, paying, values.min(), values.max())

    def __add__(self, other: "Payoffs") -> "Payoffs":
        shift = other.origin - self.origin
        return Payoffs(
            self.count + other.count,
            self.origin,
            self.weight + other.weight,
            self.total + other.total + shift * other.weight,
            self.squares + other.squares + shift * (2 * other.total + shift * other.weight),
            self.paying + other.paying,
            min(self.lowest, other.lowest),
            max(self.highest, other.highest),
        )

    @property
    def constant(self) -> bool:
        return bool(self.highest - self.lowest <= 1e-13 * abs(self.highest))

    @property
    def reweighted(self) -> bool:
        """Whether its paths carry likelihood ratios."""
        return abs(self.weight / self.count - 1) > 1e-9

    @property
    def largest_share(self) -> float:
        """How much of the variance the furthest path accounts for."""
        mean = self.origin + self.total / self.count
        return max(self.highest - mean, mean - self.lowest) ** 2 / (self.count * self.variance or np.inf)

    @property
    def variance(self) -> float:
        spread = self.squares - self.total * self.total / self.count
        return 0.0 if self.constant else max(spread, 0.0) / max(self.count - 1, 1)


@dataclass(frozen=True)
class Tally:
    """Moments over whole independent units, and the running sums of units that a chunk's edge has cut."""

    unit: int
    units: Moments
    cut: dict[int, tuple[int, Array]]
    payoffs: Payoffs
    batches: Array | None = None  # its `batch_sums`, if they were asked for

    @classmethod
    def of(cls, values: Array, start: int, unit: int, payoffs: Payoffs) -> "Tally":
        """From values of (variable, path) for the paths from `start` on."""
        if unit == 1:
            return cls(unit, Moments.of(values), {}, payoffs)
        count = values.shape[1]
        head = min(-start % unit, count)
        tail = count - (count - head) % unit
        cut = {
            (start + low) // unit: (high - low, values[:, low:high].sum(axis=1))
            for low, high in [(0, head), (tail, count)]
            if high > low
        }
        return cls(unit, Moments.of(_unit_means(values, head, (tail - head) // unit, unit)), cut, payoffs)

    def __add__(self, other: "Tally") -> "Tally":
        units, cut = self.units + other.units, dict(self.cut)
        for index, (count, sums) in other.cut.items():
            if index in cut:
                earlier_count, earlier_sums = cut.pop(index)
                count, sums = earlier_count + count, earlier_sums + sums
            if count == self.unit:
                units += Moments.of(sums[:, None] / count)
            else:
                cut[index] = count, sums
        batches = None if self.batches is None or other.batches is None else self.batches + other.batches
        return Tally(self.unit, units, cut, self.payoffs + other.payoffs, batches)


@summing_kernel
def _sums(values: Array, weights: Array | None, origin: float) -> tuple[float, float, float, int]:
    weight, total, squares, paying = 0.0, 0.0, 0.0, 0
    for i in range(values.size):
        w, gap = 1.0 if weights is None else weights[i], values[i] - origin
        weight += w
        total += w * gap
        squares += w * gap * gap
        paying += values[i] != 0.0
    return weight, total, squares, paying


@summing_kernel
def _unit_means(values: Array, first: int, units: int, unit: int) -> Array:
    means = np.empty((len(values), units))
    for variable in range(len(values)):
        row = values[variable, first:]
        if unit == 2:
            for index in range(units):
                means[variable, index] = 0.5 * (row[2 * index] + row[2 * index + 1])
            continue
        for index in range(units):
            members, total = row[index * unit : (index + 1) * unit], 0.0
            for i in range(unit):
                total += members[i]
            means[variable, index] = total / unit
    return means
