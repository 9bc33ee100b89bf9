"""Laws of a positive variable X, as far as options on it need them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, ndtr, xlogy

from daskmc.contracts.graph import nudged
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError

_MOST_JUMPS = 10_000


class Law(ABC):
    """`side` is 1 for a call and −1 for a put. Each method returns its values and the size of their error."""

    forward: Any  # E X

    @abstractmethod
    def option(self, side: float, strike: Any) -> tuple[Array, float]:
        """E (side (X − strike))⁺."""

    @abstractmethod
    def chance(self, side: float, strike: Any) -> tuple[Array, float]:
        """P(side (X − strike) > 0)."""


@dataclass(frozen=True)
class Lognormal(Law):
    forward: Any
    variance: Any  # of log X

    def option(self, side: float, strike: Any) -> tuple[Array, float]:
        score = self.score(side, strike)
        value = side * (self.forward * ndtr(score + side * np.sqrt(self.variance)) - strike * ndtr(score))
        return np.maximum(value, 0.0), 0.0

    def chance(self, side: float, strike: Any) -> tuple[Array, float]:
        return ndtr(self.score(side, strike)), 0.0

    def score(self, side: float, strike: Any) -> Array:
        """side × d₂, which is infinite where the outcome is sure."""
        with np.errstate(all="ignore"):
            d2 = (np.log(np.divide(self.forward, strike)) - 0.5 * self.variance) / np.sqrt(self.variance)
        sure = np.where(side * (self.forward - nudged(strike, side)) > 0, np.inf, -np.inf)
        return np.where((self.variance > 0) & (np.asarray(strike) > 0), side * d2, sure)


@dataclass(frozen=True)
class LognormalWithJumps(Law):
    """Merton's (1976) series: lognormal, given the number of jumps."""

    forward: Any
    variance: Any  # of the diffusion
    expected_jumps: Any
    jump_mean: Any
    jump_vol: Any

    def option(self, side: float, strike: Any) -> tuple[Array, float]:
        return np.asarray(sum(chance * law.option(side, strike)[0] for chance, law in self._by_count())), 0.0

    def chance(self, side: float, strike: Any) -> tuple[Array, float]:
        return np.asarray(sum(chance * law.chance(side, strike)[0] for chance, law in self._by_count())), 0.0

    def _by_count(self) -> Iterator[tuple[Array, Lognormal]]:
        growth = self.jump_mean + 0.5 * self.jump_vol**2
        # Upward jumps give a call its value at larger counts than the likely ones.
        likely = float(np.max(self.expected_jumps * np.exp(np.clip(growth, 0, 50)), initial=0.0))
        if likely > _MOST_JUMPS:
            raise InputError(f"the series is limited to {_MOST_JUMPS:,} expected jumps", "jump_intensity")
        for count in range(math.ceil(likely + 9 * math.sqrt(likely)) + 20):
            chance = np.exp(xlogy(count, self.expected_jumps) - self.expected_jumps - gammaln(count + 1))
            shift = np.clip(count * growth - self.expected_jumps * np.expm1(growth), -600, 600)
            yield chance, Lognormal(self.forward * np.exp(shift), self.variance + count * self.jump_vol**2)
