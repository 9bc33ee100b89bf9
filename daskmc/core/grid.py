"""The times at which paths are simulated."""

import heapq

import numpy as np

from daskmc.core.arrays import Array, Indices, Mask

# Dates closer than this, 30 microseconds, are one date written with different rounding.
SAME_TIME = 1e-12
# The length of a step that holds a sudden move and nothing else. Its start is "just before" its end.
INSTANT = 1e-9


class Grid:
    """Increasing times that start at 0."""

    def __init__(self, times: Array) -> None:
        self.times = np.asarray(times, dtype=float)
        self.dt = np.diff(self.times)
        self.steps = len(self.dt)
        self._bytes = self.times.tobytes()

    @classmethod
    def through(cls, dates: Array) -> "Grid":
        """Today and the dates, with nothing between them."""
        times = np.unique(np.append(dates, 0.0))
        return cls(times[np.append(True, np.diff(times) > SAME_TIME)])

    def split(self, parts: int | Indices) -> "Grid":
        """Each step cut into equal parts: the same number for all, or one number each."""
        counts = np.broadcast_to(parts, self.steps)
        step = np.repeat(np.arange(self.steps), counts)
        within = np.arange(len(step)) - np.repeat(np.cumsum(counts) - counts, counts)
        return Grid(np.append(self.times[step] + self.dt[step] * within / counts[step], self.times[-1]))

    @property
    def instants(self) -> Mask:
        """The steps in which no time to speak of passes."""
        return self.dt < 4 * INSTANT

    def refined(self, factor: int) -> "Grid":
        """Each step cut into equal parts, unless it is an instant."""
        return self.split(np.where(self.instants, 1, factor))

    def with_steps(self, steps: int) -> "Grid":
        """Exactly this many steps, or as many as it has if that is more, with the longest as short as can be."""
        if not 0 < self.steps < steps:
            return self
        parts = np.maximum(1, (self.dt / self.times[-1] * (steps - self.steps)).astype(int))
        longest = [(-round(length, 12), step) for step, length in enumerate((self.dt / parts).tolist())]
        heapq.heapify(longest)
        for _ in range(steps - parts.sum()):
            step = longest[0][1]
            parts[step] += 1
            heapq.heapreplace(longest, (-round(float(self.dt[step] / parts[step]), 12), step))
        return self.split(parts)

    def at_least_as_fine_as(self, steps: int) -> "Grid":
        """With no step longer than those of an even grid of this many."""
        if not self.steps:
            return self
        return self.split(np.maximum(1, np.ceil(self.dt / self.times[-1] * steps - 1e-9).astype(int)))

    def rows(self, dates: Array) -> Indices:
        """Where dates that are on the grid lie."""
        return np.searchsorted(self.times, np.asarray(dates) - 2 * SAME_TIME)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._bytes == other._bytes

    def __hash__(self) -> int:
        return hash(self._bytes)
