"""Geometric Brownian motion."""

from typing import ClassVar, Literal

import numpy as np

from daskmc.arrays import Array
from daskmc.fields import NonNegativePerAsset
from daskmc.grid import Grid
from daskmc.kernels.intrinsics import opaque
from daskmc.kernels.jit import kernel
from daskmc.models.base import Model, Stepper
from daskmc.paths import Paths


class BlackScholes(Model):
    """dS = (rate − dividend) S dt + vol S dW, for one asset or several correlated ones.

    The `exact` scheme steps log S and has no bias. `euler` and `milstein` step S, and absorb it at 0.
    """

    type: ClassVar[str] = "black_scholes"
    per_asset_keys: ClassVar[tuple[str, ...]] = (*Model.per_asset_keys, "vol")

    vol: NonNegativePerAsset
    scheme: Literal["exact", "euler", "milstein"] = "exact"

    @property
    def exact(self) -> bool:
        return self.scheme == "exact"

    @property
    def deterministic(self) -> bool:
        return not self.each("vol").any()

    @property
    def step_work(self) -> float:
        return 0.2 * self.assets

    def step_variances(self, grid: Grid) -> Array:
        """The variance of each step's log return, as (step, asset)."""
        return np.outer(grid.dt, self.each("vol") ** 2)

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
