"""Geometric Brownian motion."""

from typing import ClassVar, Literal

import numpy as np

from daskmc.arrays import Array
from daskmc.grid import Grid
from daskmc.kernels.intrinsics import opaque
from daskmc.kernels.jit import kernel
from daskmc.models import curves
from daskmc.models.base import Model, Stepper
from daskmc.paths import Paths


class Lognormal(Model):
    """The diffusion that Black-Scholes and Merton share."""

    per_asset_keys: ClassVar[tuple[str, ...]] = (*Model.per_asset_keys, "vol")

    vol: curves.NonNegativeTermPerAsset
    scheme: Literal["exact", "euler", "milstein"] = "exact"

    @property
    def exact(self) -> bool:
        return self.scheme == "exact" and not self._vols_drift_apart

    @property
    def _vols_drift_apart(self) -> bool:
        """Whether the ratio of two vols may change within a step, and with it the correlation of the step's returns."""
        return bool(self.correlation) and self.has_curves("vol") and len(set(self.by_asset("vol"))) > 1

    @property
    def bridge_is_exact(self) -> bool:
        return self.exact and not (self.jumps or self.has_curves())

    @property
    def deterministic(self) -> bool:
        return not (self.jumps or any(self.by_asset("vol")))

    @property
    def step_work(self) -> float:
        return 0.2 * self.assets

    def step_variances(self, grid: Grid) -> Array:
        """The variance of each step's log return, as (step, asset)."""
        if not self.has_curves("vol"):
            return np.outer(grid.dt, self.each("vol") ** 2)
        return np.column_stack([curves.variances_between(vol, grid.times, "model.vol") for vol in self.by_asset("vol")])

    def validate_together(self) -> None:
        super().validate_together()
        for vol in self.by_asset("vol"):
            if isinstance(vol, curves.Points):
                curves.variances_between(vol, np.array(vol.times), "vol")

    def check(self, grid: Grid) -> None:
        super().check(grid)
        if self.has_curves("vol"):
            self.step_variances(grid)
            self.step_variances(grid.at_least_as_fine_as(64))

    def stepper(self, grid: Grid) -> Stepper:
        variances = self.step_variances(grid)
        deviations = np.sqrt(variances)
        log_forward = self.log_forward(grid.times)
        carry = np.diff(log_forward, axis=0)
        drift = carry - 0.5 * variances
        spot = self.each("spot")
        correlate = self.correlator()

        def step(z: Array) -> Paths:
            shocks = np.ascontiguousarray(correlate(self.by_step(z, grid)[:, : self.assets]))
            out = np.empty((grid.steps + 1, self.assets, z.shape[1]))
            if self.scheme == "exact":
                _step_logs(log_forward[0], drift, deviations, shocks, out)
                return Paths(log_spot=out, step_variance=lambda: variances[:, :, None])
            _step_spots(spot, carry, deviations, 0.5 if self.scheme == "milstein" else 0.0, shocks, out)
            return Paths(spot=out, step_variance=lambda: variances[:, :, None])

        return step

    def cautions(self) -> list[str]:
        return super().cautions() + self.looks_like_percent("vol", 3)


class BlackScholes(Lognormal):
    """dS = (rate − dividend) S dt + vol S dW, for one asset or several correlated ones.

    `vol` may be a curve of implied vols. The `exact` scheme steps log S and has no bias. `euler` and `milstein`
    step S, and absorb it at 0.
    """

    type: ClassVar[str] = "black_scholes"


@kernel
def _step_logs(start: Array, drift: Array, deviations: Array, shocks: Array, out: Array) -> None:
    steps, assets, paths = shocks.shape
    for asset in range(assets):
        out[0, asset] = start[asset]
        for index in range(steps):
            step = opaque(index)
            before, after, z = out[step, asset], out[step + 1, asset], shocks[step, asset]
            mean, deviation = drift[step, asset], deviations[step, asset]
            for i in range(paths):
                after[i] = before[i] + (mean + deviation * z[i])


@kernel
def _step_spots(start: Array, carry: Array, deviations: Array, curvature: float, shocks: Array, out: Array) -> None:
    steps, assets, paths = shocks.shape
    for asset in range(assets):
        out[0, asset] = start[asset]
        for index in range(steps):
            step = opaque(index)
            before, after, z = out[step, asset], out[step + 1, asset], shocks[step, asset]
            deviation = deviations[step, asset]
            base = 1.0 + carry[step, asset] - curvature * deviation * deviation
            for i in range(paths):
                move = deviation * z[i]
                after[i] = before[i] * max(base + move + curvature * move * move, 0.0)
