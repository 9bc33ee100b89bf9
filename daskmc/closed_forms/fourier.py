"""Options by Fourier inversion along Re s = 1/2 (Lewis, 2001)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskmc.closed_forms.laws import Law, Lognormal
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError

_FIRST_NODES = 64
_MOST_NODES = 2**17
_MOST_WORK = 2**22  # nodes × steps
_ACCEPTABLE = 1e-6


@dataclass(frozen=True)
class FourierLaw(Law):
    """A law from its cumulant function.

    What is integrated is the difference from a lognormal law of the same mean. That has no poles near the line,
    so the trapezoidal rule, on u = sinh(t) / deviation, converges exponentially.
    """

    forward: float
    variance: float  # of log X, roughly
    cumulant: Callable[[Any], Any]  # log E (X / forward)^s, for an array of complex s
    steps: int = 1  # what one value of the cumulant costs
    tolerance: float = 1e-12  # as a share of the forward

    def option(self, side: float, strike: Any) -> tuple[Array, float]:
        gap, error = self._invert(strike, lambda s: 1 / (s * (s - 1)))
        value = Lognormal(self.forward, self.variance).option(side, strike)[0] + strike * gap
        return np.maximum(value, 0.0), error * self.forward

    def chance(self, side: float, strike: Any) -> tuple[Array, float]:
        gap, error = self._invert(strike, lambda s: 1 / s)
        return np.clip(Lognormal(self.forward, self.variance).chance(side, strike)[0] + side * gap, 0, 1), error

    def _invert(self, strike: Any, transform: Callable[[Any], Any]) -> tuple[Array, float]:
        """(1/π) ∫ Re (forward / strike)^s × difference(s) × transform(s) du, and the error of moneyness times it."""
        moneyness = np.asarray(strike, dtype=float) / self.forward
        live = moneyness > 0
        gaps = np.zeros(moneyness.shape)
        if self.variance > 0 and live.any():
            gaps[live], error = self._integrate(moneyness[live], lambda s: self._difference(s) * transform(s))
            return gaps, error
        return gaps, 0.0

    def _difference(self, s: Any) -> Any:
        return np.exp(self.cumulant(s)) - np.exp(0.5 * self.variance * s * (s - 1))

    def _integrate(self, moneyness: Array, function: Callable[[Any], Any]) -> tuple[Array, float]:
        scale, logs = 1 / math.sqrt(self.variance), np.log(moneyness)
        reach, tail = self._reach(function, scale)
        end = math.asinh(reach / scale)

        def total(t: Array) -> Array:
            s = 0.5 + 1j * scale * np.sinh(t)
            terms = function(s) * np.cosh(t) * np.where(t, scale, 0.5 * scale) * end / math.pi
            return np.array([(np.exp(-s * log) * terms).real.sum() for log in logs])

        nodes, change = _FIRST_NODES, math.inf
        value = total(np.arange(nodes) * end / nodes) / nodes
        while change > self.tolerance and nodes < max(min(_MOST_NODES, _MOST_WORK // self.steps), 4 * _FIRST_NODES):
            earlier, value = value, 0.5 * (value + total((np.arange(nodes) + 0.5) * end / nodes) / nodes)
            nodes, change = 2 * nodes, float(np.max(abs(value - earlier) * np.maximum(moneyness, 1)))
        return value, change + tail

    def _reach(self, function: Callable[[Any], Any], scale: float) -> tuple[float, float]:
        """Where to stop, and the size of what is left beyond."""
        u = scale * 2.0 ** np.append(np.arange(2, 7, 0.5), np.arange(7, 22, 2))
        left = np.maximum.accumulate((abs(function(0.5 + 1j * u)) * u)[::-1])[::-1]
        index = min(int(np.count_nonzero(left > 0.1 * self.tolerance)), len(u) - 1)
        return float(u[index]), float(left[index])


def converged(result: tuple[Array, float], size: float) -> Array:
    """The values, unless their error is more than a millionth of `size`."""
    values, error = result
    if not error <= _ACCEPTABLE * size:
        raise InputError(f"the Fourier integral does not converge here (its error is {error:.2g}); use Monte Carlo")
    return values
