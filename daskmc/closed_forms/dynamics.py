"""The laws of geometric averages of the spots, under the models where they are known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from daskmc.closed_forms.fourier import FourierLaw
from daskmc.closed_forms.laws import Law, Lognormal, LognormalWithJumps
from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.models.base import Model
from daskmc.models.cumulants import Jumps, diffusion_cumulant

_VALUES_AT_ONCE = 2**19
_SPANS = 16


@dataclass(frozen=True)
class Dynamics:
    """One asset at some times: the variance of each step, and the cumulant function if steps are not Gaussian.

    With `jumps` and no cumulant, the variances are those of the diffusion alone.
    """

    times: Array
    variances: Array
    cumulant: Callable[[Any], Any] | None = None
    jumps: Jumps | None = None

    @classmethod
    def of(cls, model: Model, grid: Grid, asset: int) -> "Dynamics":
        offers = model.offers
        if offers.step_variances:
            jumps = offers.poisson_jumps[asset] if offers.poisson_jumps else None
            return cls(grid.times, offers.step_variances(grid)[:, asset], None, jumps)
        assert offers.cumulant
        return cls.of_cumulant(grid.times, lambda times, a: offers.cumulant(times, asset, a))  # type: ignore[misc]

    @classmethod
    def of_cumulant(cls, times: Array, cumulant: Callable[[Array, Any], Any]) -> "Dynamics":
        """The variances only set scales. They are those of the Gaussian law with the same E √spot at a few times."""
        if len(times) == 1:
            return cls(times, np.empty(0))
        knots = times[np.unique(np.linspace(0, len(times) - 1, _SPANS + 1).round().astype(int))]
        totals = -8 * cumulant(knots, np.triu(np.full((len(knots) - 1,) * 2, 0.5 + 0j))).real
        variances = np.maximum(np.diff(np.interp(times, knots, np.append(0.0, totals))), 0.0)
        return cls(times, variances, partial(cumulant, times))

    @property
    def total_variances(self) -> Array:
        return self.variances + (self.jumps.variances(np.diff(self.times)) if self.jumps else 0.0)

    def law(self, exposures: Array, tilt: Array, scale: float, tolerance: float = 1e-12) -> tuple[float, Law]:
        """With U = exp(Σ tilt ΔX): E U, and the law of scale × exp(Σ exposures ΔX) under the weights U / E U."""
        steps = max(len(exposures), 1)

        def cumulant(s: Any) -> Any:
            pieces = np.array_split(s, -(-len(s) * steps // _VALUES_AT_ONCE))
            return np.concatenate([self._cumulant(tilt[:, None] + exposures[:, None] * each) for each in pieces])

        at_0, at_1 = cumulant(np.array([0j, 1])).real
        unit, forward = float(np.exp(at_0)), scale * float(np.exp(at_1 - at_0))
        variance = float(exposures**2 @ self.variances)
        if not (self.cumulant or self.jumps):
            return unit, Lognormal(forward, variance)
        if self.jumps and not tilt.any() and (exposures == 1).all():
            expected = self.jumps.jump_intensity * self.times[-1]
            return unit, LognormalWithJumps(forward, variance, expected, self.jumps.jump_mean, self.jumps.jump_vol)
        variance = float(exposures**2 @ self.total_variances)
        return unit, FourierLaw(forward, variance, lambda s: cumulant(s) - at_0 - s * (at_1 - at_0), steps, tolerance)

    def _cumulant(self, a: Any) -> Any:
        if self.cumulant:
            return self.cumulant(a)
        return diffusion_cumulant(self.variances, a) + (
            self.jumps.cumulant(np.diff(self.times), a) if self.jumps else 0
        )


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

    So E (top − k × bottom)⁺ is the first times the second's call at k. Several assets must be lognormal.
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
    """`law_of_ratio` for lognormal spots, and a quick guide to it under the other models."""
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
    if (offers := model.offers).lognormal:
        return np.sqrt(offers.step_variances(grid))
    return np.sqrt(np.column_stack([Dynamics.of(model, grid, asset).total_variances for asset in range(model.assets)]))
