"""The rough Bergomi model of Bayer, Friz and Gatheral (2016)."""

import functools
import math
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.fields import CorrelationPerAsset, Fraction, PerAsset, number, one_or_list
from daskmc.core.grid import Grid
from daskmc.core.kernels.elementary import exp
from daskmc.core.kernels.intrinsics import opaque
from daskmc.core.kernels.jit import kernel
from daskmc.core.kernels.sums import grouped_sums
from daskmc.core.paths import Paths
from daskmc.market import correlations, curves
from daskmc.models import volterra
from daskmc.models.base import Model, Stepper, steps_for
from daskmc.models.capabilities import Capabilities

# The first terms of the driver fade over more than a tenth of the horizon. Their sum foretells the variance.
_SLOW_TERMS = 8


class RoughBergomi(Model):
    """dS = (rate − dividend) S dt + √v S dW, v(t) = xi0(t) exp(eta Y(t) − eta² t^(2 hurst) / 2).

    Y(t) = √(2 hurst) ∫ (t − s)^(hurst − ½) dZ(s), and d⟨W, Z⟩ = rho dt. `xi0` is the forward variance, a number
    or a curve. With several assets, `correlation` is that of the W, and each Z is otherwise independent.
    """

    type: ClassVar[str] = "rough_bergomi"
    per_asset_keys: ClassVar[tuple[str, ...]] = (*Model.per_asset_keys, "xi0", "eta", "rho")

    xi0: curves.NonNegativeTermPerAsset
    eta: Annotated[PerAsset, PlainValidator(one_or_list(number(0, 20)))]
    hurst: Fraction
    rho: CorrelationPerAsset
    scheme: Literal["hybrid"] = "hybrid"

    @property
    def factors(self) -> int:
        return 3 * self.assets

    def capabilities(self) -> Capabilities:
        return Capabilities(
            deterministic=not any(self.by_asset("xi0")),
            martingale=True,
            martingale_step=math.inf,
            scales_with_spot=True,
            returns_ignore_level=True,
            gaussian_factors=self.factors_beside_variances(self.each("rho")),
            continuous_in=lambda key: True,
            vol_correlation=float(self.each("rho").mean()),
        )

    @property
    def weak_order(self) -> float:
        return min(self.hurst + 0.5, 1.0)

    @property
    def step_work(self) -> float:
        return 2.0 * self.assets

    def default_steps(self, horizon: float) -> int:
        return steps_for(horizon, per_year=128, least=256)

    def vol_changes(self, amount: float, asset: int | None) -> dict[str, Any]:
        return self.moved("xi0", curves.Move(add_to_root=amount), asset)

    def _forward_variances(self, times: Array) -> Array:
        """As (asset, time)."""
        return np.array([curves.values_at(each, times, "model.xi0", 0.0) for each in self.by_asset("xi0")])

    def _mean_variances(self, grid: Grid) -> Array:
        """The mean of xi0 over each step, as (asset, step)."""
        parts = max(4096 // grid.steps, 1) if self.has_curves("xi0") else 1
        fine = grid.split(parts)
        return self._forward_variances(fine.times[:-1] + 0.5 * fine.dt).reshape(self.assets, -1, parts).mean(axis=2)

    def check(self, grid: Grid) -> None:
        super().check(grid)
        if grid.steps:
            self._mean_variances(grid)

    def stepper(self, grid: Grid) -> Stepper:
        log_forward, assets = self.log_forward(grid.times), self.assets
        if not grid.steps:
            return lambda z: Paths(log_spot=np.repeat(log_forward[:, :, None], z.shape[1], axis=2))
        carry = np.ascontiguousarray(np.diff(log_forward, axis=0).T)
        driver = volterra.Driver.on(grid, self.hurst)
        tables = driver.newest, driver.rest, driver.decays, driver.gains, driver.variances
        # A row of the state holds the variance over the step that starts there.
        levels = np.pad(self._mean_variances(grid), [(0, 0), (0, 1)], mode="edge")
        dynamics = list(zip(self.each("eta").tolist(), self.each("rho").tolist(), strict=True))
        correlate, (driver_root, _) = self.correlator(), _driver_roots(self)

        def step(z: Array) -> Paths:
            shocks = self.by_step(z, grid)
            if assets > 1:
                own, other, rest = np.split(shocks, 3, axis=1)
                shocks = np.concatenate([correlate(own), other, driver_root @ rest], axis=1)
            x, state = (np.empty((grid.steps + 1, rows, z.shape[1])) for rows in (assets, 2 * assets))
            x[0], state[0, :assets], state[0, assets:] = log_forward[0, :, None], levels[:, :1], 0.0
            for asset in range(assets):
                _step(dynamics[asset], tables, levels[asset], grid.dt, carry[asset], asset, shocks, x, state)
            return Paths(log_spot=x, state=state, step_variance=lambda: state[:-1, :assets] * grid.dt[:, None, None])

        return step

    def coarse_normals(self, z: Array, fine: Grid, coarse: Grid) -> Array:
        """The normals of the same path on a grid whose times are among the fine one's."""
        shares, from_increments, from_rest = _coarse_weights(self.hurst, fine, coarse)
        shocks, split = self.by_step(z, fine), 2 * self.assets
        rest = from_increments * (_driver_roots(self)[1] @ shocks[:, :split]) + from_rest * shocks[:, split:]
        parts = np.concatenate([shares * shocks[:, :split], rest], axis=1)
        return grouped_sums(parts.reshape(fine.steps, -1), np.ones(fine.steps), fine.rows(coarse.times)).reshape(
            -1, z.shape[1]
        )

    def cautions(self) -> list[str]:
        found = super().cautions() + self.looks_like_percent("xi0", 3)
        if (self.each("rho") * self.each("eta") > 0).any():
            found.append("with model.rho above 0 the rough Bergomi spot is no martingale, so calls may be too low")
        return found


@functools.lru_cache(maxsize=32)
def _coarse_weights(hurst: float, fine: Grid, coarse: Grid) -> list[Array]:
    return [each[:, None, None] for each in volterra.coarse_weights(hurst, fine, coarse)]


def _driver_roots(model: RoughBergomi) -> tuple[Array, Array]:
    """The root of the correlation of the assets' Z, and the orthonormal rows that make its normals from a step's."""
    rho = model.each("rho")
    spots = rho[:, None] * correlations.square_root(model.correlation_matrix())
    left, sizes, right = np.linalg.svd(np.hstack([spots, np.diag(np.sqrt(1 - rho**2))]), full_matrices=False)
    return (left * sizes) @ left.T, left @ right


@kernel
def _step(
    dynamics: tuple[float, float],
    driver: tuple[Array, Array, Array, Array, Array],
    levels: Array,
    dt: Array,
    carry: Array,
    asset: int,
    z: Array,
    x: Array,
    state: Array,
) -> None:
    eta, rho = dynamics
    newest, rest, decays, gains, variances = driver
    assets, paths, apart = x.shape[1], x.shape[2], math.sqrt(1.0 - rho * rho)
    terms, increment, y = np.zeros((decays.shape[1], paths)), np.empty(paths), np.empty(paths)
    for index in range(dt.size):
        step = opaque(index)
        own, other, third = z[step, asset], z[step, assets + asset], z[step, 2 * assets + asset]
        x0, x1, v0, v1 = x[step, asset], x[step + 1, asset], state[step, asset], state[step + 1, asset]
        length, growth = dt[step], carry[step]
        for i in range(paths):
            x1[i] = x0[i] + growth - 0.5 * v0[i] * length + math.sqrt(v0[i] * length) * own[i]
        for i in range(paths):
            increment[i], y[i] = rho * own[i] + apart * other[i], 0.0
        for k in range(len(terms)):
            term, decay, gain = terms[opaque(k)], decays[step, k], gains[step, k]
            for i in range(paths):
                past = decay * term[i]
                y[i] += past
                term[i] = past + gain * increment[i]
            if k + 1 == min(_SLOW_TERMS, len(terms)):
                slow = state[step + 1, assets + asset]
                for i in range(paths):
                    slow[i] = y[i]
        level, a, b, centre = levels[step + 1], newest[step], rest[step], 0.5 * eta * variances[step]
        for i in range(paths):
            v1[i] = level * exp(eta * (y[i] + a * increment[i] + b * third[i] - centre))
