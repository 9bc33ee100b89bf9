"""Geometric Brownian motion."""

import math
from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.core.kernels.elementary import exp, log_array
from daskmc.core.kernels.intrinsics import opaque, polynomial
from daskmc.core.kernels.jit import kernel
from daskmc.core.paths import Paths
from daskmc.market import curves
from daskmc.models.adjoints import lognormal
from daskmc.models.base import Model, Stepper
from daskmc.models.capabilities import Capabilities

# Up to this log return, the series for exp is exact to rounding.
_SHORT = 0.25
_exp_of_short = polynomial([1 / math.factorial(power) for power in range(12)])


class Lognormal(Model):
    """The diffusion that Black-Scholes and Merton share."""

    per_asset_keys: ClassVar[tuple[str, ...]] = (*Model.per_asset_keys, "vol")

    vol: curves.NonNegativeTermPerAsset
    scheme: Literal["exact", "euler", "milstein"] = "exact"

    def capabilities(self) -> Capabilities:
        in_logs = self.scheme == "exact"
        return Capabilities(
            deterministic=not any(self.by_asset("vol")),
            step_variances=self.step_variances,
            exact=in_logs and not self._vols_drift_apart,
            exact_twin=None if in_logs else partial(self.replace, scheme="exact"),
            martingale_step=math.inf if in_logs else 0.0,
            scales_with_spot=True,
            gaussian=in_logs,
            bridge_is_exact=in_logs and not self.has_curves(),
            continuous_in=lambda key: True,
        )

    @property
    def _vols_drift_apart(self) -> bool:
        """Whether the ratio of two vols may change within a step, and with it the correlation of the step's returns."""
        return bool(self.correlation) and self.has_curves("vol") and len(set(self.by_asset("vol"))) > 1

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
        # Jumps are added to the stored logs afterwards.
        short = not self.jumps and self.assets == 1 and (abs(drift) + 6 * deviations < _SHORT).all()

        def step(z: Array) -> Paths:
            shocks = np.ascontiguousarray(correlate(self.by_step(z, grid)[:, : self.assets]))
            if self.scheme == "exact":
                terms = log_forward[0], drift, deviations, shocks
                if short:
                    return _ShortSteps(terms, variances)
                return Paths(log_spot=_step_logs(*terms), step_variance=lambda: variances[:, :, None])
            out = np.empty((grid.steps + 1, self.assets, z.shape[1]))
            _step_spots(spot, carry, deviations, 0.5 if self.scheme == "milstein" else 0.0, shocks, out)
            return Paths(spot=out, step_variance=lambda: variances[:, :, None])

        return step

    def cautions_until(self, horizon: float, pays_on_rises: bool) -> list[str]:
        found = super().cautions_until(horizon, pays_on_rises)
        if self.scheme == "exact" or not horizon:
            return found
        grid = Grid(np.array([0.0, horizon]))
        # These schemes compound the drift step by step. Beside too small a vol, that error shows no trend.
        lost = self.log_growth(grid.times)[1] ** 2 / (2 * self.default_steps(horizon))
        if (32 * lost > np.sqrt(self.step_variances(grid)[0])).any():
            found.append(f"the {self.scheme} scheme's error in the drift is large beside the vol; use the exact scheme")
        return found

    def cautions(self) -> list[str]:
        return super().cautions() + self.looks_like_percent("vol", 3)


class BlackScholes(Lognormal):
    """dS = (rate − dividend) S dt + vol S dW, for one asset or several correlated ones.

    `vol` may be a curve of implied vols. The `exact` scheme steps log S and has no bias. `euler` and `milstein`
    step S, and absorb it at 0.
    """

    type: ClassVar[str] = "black_scholes"

    def capabilities(self) -> Capabilities:
        has_adjoint = self.scheme == "exact" and not self.jumps
        return replace(super().capabilities(), adjoint=partial(lognormal.adjoint, self) if has_adjoint else None)


class _ShortSteps(Paths):
    """Paths whose logs are stepped only if they are read. An average needs none, which halves its cost."""

    def __init__(self, terms: tuple[Array, Array, Array, Array], variances: Array) -> None:
        self._terms, self.in_logs, self.state = terms, True, None
        self._logs: Array | None = None
        self._last: Array | None = None
        self.step_variance = lambda: variances[:, :, None]

    @property
    def stepped(self) -> Array:  # type: ignore[override]
        if self._logs is None:
            self._logs = _step_logs(*self._terms)
        return self._logs

    @property
    def shape(self) -> tuple[int, ...]:
        steps, *rest = self._terms[-1].shape
        return steps + 1, *rest

    def last(self) -> Array:
        return super().last() if self._last is None else log_array(self._last)

    def weighted_sums(self, weights: Array) -> Array:
        if len(weights) == 1 and self._logs is None:
            out, all_short = _compound(*self._terms, weights.ravel())
            if all_short:
                self._last = out[1:]
                return out[:1]
        return super().weighted_sums(weights)


@kernel
def _compound(start: Array, drift: Array, deviations: Array, shocks: Array, weights: Array) -> tuple[Array, bool]:
    steps, _, paths = shocks.shape
    out, too_long = np.empty((2, paths)), False
    total, spots = out[0], out[1]
    total[:], spots[:] = weights[0] * exp(start[0]), exp(start[0])
    for step in range(steps):
        z, mean, deviation, weight = shocks[step, 0], drift[step, 0], deviations[step, 0], weights[step + 1]
        for i in range(paths):
            move = mean + deviation * z[i]
            too_long |= abs(move) > _SHORT
            spots[i] = spot = spots[i] * _exp_of_short(move)
            total[i] += weight * spot
    return out, not too_long


@kernel
def _step_logs(start: Array, drift: Array, deviations: Array, shocks: Array) -> Array:
    steps, assets, paths = shocks.shape
    out = np.empty((steps + 1, assets, paths))
    for asset in range(assets):
        out[0, asset] = start[asset]
        for index in range(steps):
            step = opaque(index)
            before, after, z = out[step, asset], out[step + 1, asset], shocks[step, asset]
            mean, deviation = drift[step, asset], deviations[step, asset]
            for i in range(paths):
                after[i] = before[i] + (mean + deviation * z[i])
    return out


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
