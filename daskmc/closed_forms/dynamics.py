"""The laws of geometric averages of the spots, under the models where they are known."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from daskmc.closed_forms.cumulants import Jumps, SquareRootVariance, diffusion_cumulant
from daskmc.closed_forms.fourier import FourierLaw
from daskmc.closed_forms.laws import Law, Lognormal, LognormalWithJumps
from daskmc.core.arrays import Array
from daskmc.core.grid import Grid

MODELS = ("black_scholes", "merton", "heston", "bates")
_VALUES_AT_ONCE = 2**14


@dataclass(frozen=True)
class Dynamics:
    """One asset on a grid: the mean variance of each step's diffusion, and what else moves it."""

    dt: Array
    variances: Array
    heston: SquareRootVariance | None = None
    jumps: Jumps | None = None

    @classmethod
    def of(cls, model: Any, grid: Grid, asset: int) -> "Dynamics":
        def part(kind: Any) -> Any:
            return kind(*(float(model.each(field.name)[asset]) for field in fields(kind)))

        jumps = part(Jumps) if model.type in ("merton", "bates") else None
        if model.type in ("heston", "bates"):
            return cls.of_heston(grid.times, part(SquareRootVariance), jumps)
        return cls(grid.dt, model.step_variances(grid)[:, asset], None, jumps)

    @classmethod
    def of_heston(cls, times: Array, heston: SquareRootVariance, jumps: Jumps | None) -> "Dynamics":
        return cls(np.diff(times), heston.variances(times), heston if heston.is_random else None, jumps)

    @property
    def total_variances(self) -> Array:
        return self.variances + (self.jumps.variances(self.dt) if self.jumps else 0.0)

    def law(self, exposures: Array, tilt: Array, scale: float, tolerance: float = 1e-12) -> tuple[float, Law]:
        """With U = exp(Σ tilt ΔX): E U, and the law of scale × exp(Σ exposures ΔX) under the weights U / E U."""

        def cumulant(s: Any) -> Any:
            return self._cumulant(tilt, exposures, s)

        at_0, at_1 = cumulant(np.array([0j, 1])).real
        unit, forward = float(np.exp(at_0)), scale * float(np.exp(at_1 - at_0))
        variance = float(exposures**2 @ self.variances)
        if not (self.heston or self.jumps):
            return unit, Lognormal(forward, variance)
        if self.jumps and not self.heston and not tilt.any() and (exposures == 1).all():
            expected = self.jumps.jump_intensity * self.dt.sum()
            return unit, LognormalWithJumps(forward, variance, expected, self.jumps.jump_mean, self.jumps.jump_vol)
        variance = float(exposures**2 @ self.total_variances)
        steps = max(len(self.dt), 1)
        return unit, FourierLaw(forward, variance, lambda s: cumulant(s) - at_0 - s * (at_1 - at_0), steps, tolerance)

    def _cumulant(self, tilt: Array, exposures: Array, s: Any) -> Any:
        total, loading = np.zeros_like(s), np.zeros_like(s)
        size = max(_VALUES_AT_ONCE // len(s), 1)
        for start in reversed(range(0, len(self.dt), size)):
            block = slice(start, start + size)
            a = tilt[block, None] + exposures[block, None] * s
            if self.heston:
                constant, loading = self.heston.cumulant(self.dt[block], a, loading)
                total += constant
            else:
                total += diffusion_cumulant(self.variances[block], a)
            if self.jumps:
                total += self.jumps.cumulant(self.dt[block], a)
        return total + (self.heston.v0 * loading if self.heston else 0.0)


@dataclass(frozen=True, eq=False)
class GeometricMean:
    """scale × Π (spot / its forward)^weight, with weights of (time, asset) on a grid."""

    weights: Array
    scale: float = 1.0

    @classmethod
    def constant(cls, model: Any, grid: Grid, value: float = 1.0) -> "GeometricMean":
        return cls(np.zeros((grid.steps + 1, model.assets)), value)


def exposures_of(weights: Array) -> Array:
    """The weight that each step's log return has in a sum of logs, as (step, asset)."""
    return np.cumsum(weights[:0:-1], axis=0)[::-1]


def law_of_ratio(
    model: Any, grid: Grid, top: GeometricMean, bottom: GeometricMean, tolerance: float = 1e-12
) -> tuple[float, Law]:
    """E bottom, and the law of top / bottom with the bottom as numeraire.

    So E (top − k × bottom)⁺ is the first times the second's call at k. Several assets need Black-Scholes.
    """
    used = (top.weights != 0) | (bottom.weights != 0)
    assets = np.flatnonzero(used.any(axis=0))
    if len(assets) != 1:
        return as_if_lognormal(model, grid, top, bottom)
    rows = np.union1d(0, np.flatnonzero(used.any(axis=1)))
    upper, lower = (exposures_of(mean.weights[rows])[:, assets[0]] for mean in (top, bottom))
    dynamics = Dynamics.of(model, Grid(grid.times[rows]), assets[0])
    unit, law = dynamics.law(upper - lower, lower, top.scale / bottom.scale, tolerance)
    return unit * bottom.scale, law


def as_if_lognormal(model: Any, grid: Grid, top: GeometricMean, bottom: GeometricMean) -> tuple[float, Lognormal]:
    """`law_of_ratio` under Black-Scholes, and a quick guide to it under the other models."""
    deviations, correlation = step_deviations(model, grid), model.correlation_matrix()

    def variance(weights: Array) -> float:
        risks = exposures_of(weights) * deviations
        return max(float(np.sum(risks @ correlation * risks)), 0.0)

    def mean(of: GeometricMean) -> float:
        return of.scale * float(np.exp(0.5 * (variance(of.weights) - np.sum(exposures_of(of.weights) * deviations**2))))

    unit = mean(bottom)
    return unit, Lognormal(mean(top) / unit, variance(top.weights - bottom.weights))


def step_deviations(model: Any, grid: Grid) -> Array:
    """The standard deviation of each step's log return, as (step, asset)."""
    if model.type == "black_scholes":
        return np.sqrt(model.step_variances(grid))
    return np.sqrt(np.column_stack([Dynamics.of(model, grid, asset).total_variances for asset in range(model.assets)]))
