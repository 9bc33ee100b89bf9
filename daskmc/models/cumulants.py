"""log E exp(Σ a ΔX) over some steps, where X is the log of a spot over its forward.

The exposures a are complex, as (step, node), and the result has one value for each node.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import exprel

from daskmc.core.arrays import Array

_VALUES_IN_CACHE = 2**14


@dataclass(frozen=True)
class Jumps:
    jump_intensity: float
    jump_mean: float
    jump_vol: float

    def variances(self, dt: Array) -> Array:
        return dt * self.jump_intensity * (self.jump_mean**2 + self.jump_vol**2)

    def cumulant(self, dt: Array, a: Any) -> Any:
        def growth(power: Any) -> Any:
            return np.expm1(power * self.jump_mean + 0.5 * (power * self.jump_vol) ** 2)

        return self.jump_intensity * _weighted_sum(dt, growth(a) - a * growth(1.0))


@dataclass(frozen=True)
class HestonVariance:
    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float

    @property
    def is_random(self) -> bool:
        return self.xi > 1e-12

    def variances(self, times: Array) -> Array:
        """The mean variance of each step."""
        dt = np.diff(times)
        memory = np.exp(-self.kappa * times[:-1]) * exprel(-self.kappa * dt)
        return dt * (self.v0 * memory + self.theta * np.maximum(1 - memory, 0.0))

    def cumulant(self, times: Array, a: Any) -> Any:
        if not self.is_random:
            return diffusion_cumulant(self.variances(times), a)
        dt, total, loading = np.diff(times), 0j, np.zeros(a.shape[1], complex)
        size = max(_VALUES_IN_CACHE // a.shape[1], 1)
        for start in reversed(range(0, len(dt), size)):
            constant, loading = self._riccati(dt[start : start + size], a[start : start + size], loading)
            total = total + constant
        return total + self.v0 * loading

    def _riccati(self, dt: Array, a: Any, loading: Any) -> tuple[Any, Any]:
        """C and D in E exp(Σ a ΔX + loading × v) = exp(C + D v₀), by the Riccati equation, solved back step by step."""
        xi2 = self.xi**2
        pull, source = self.kappa - self.rho * self.xi * a, a * (a - 1)
        # With no source, 0 is a root. Starting from it is exact, even where it repels.
        speed = np.where(source == 0, pull, np.sqrt(pull * pull - xi2 * source))
        with np.errstate(all="ignore"):
            # The stable root, in whichever form does not cancel.
            root = np.where(pull.real > 0, source / (pull + speed), (pull - speed) / xi2)
            root[source == 0] = 0
            lost = -np.expm1(-speed * dt[:, None])
            bend = -0.5 * xi2 * np.where(abs(speed) < 1e-100, dt[:, None], lost / speed)
        kept = 1 - lost
        for step in reversed(range(len(dt))):
            excess = loading - root[step]
            bend[step] *= excess
            loading = root[step] + excess * kept[step] / (1 + bend[step])
        return self.kappa * self.theta * (_weighted_sum(dt, root) - 2 / xi2 * _log1p(bend).sum(axis=0)), loading


def diffusion_cumulant(variances: Array, a: Any) -> Any:
    return 0.5 * _weighted_sum(variances, a * (a - 1))


def _weighted_sum(weights: Array, values: Any) -> Any:
    # Not BLAS, whose rounding depends on its thread count.
    return (weights[:, None] * values).sum(axis=0)


def _log1p(z: Any) -> Any:
    """NumPy's complex version loses small arguments."""
    return 0.5 * np.log1p(z.real * (2 + z.real) + z.imag**2) + 1j * np.arctan2(z.imag, 1 + z.real)
