"""Heston's stochastic volatility."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.fields import CorrelationPerAsset, NonNegativePerAsset
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths
from daskmc.market.curves import Move
from daskmc.models import heston_schemes, heston_shocks
from daskmc.models.adjoints import heston
from daskmc.models.base import Model, Stepper, steps_for
from daskmc.models.capabilities import Capabilities
from daskmc.models.cumulants import HestonVariance

_KEYS = ("v0", "kappa", "theta", "xi", "rho")


class SquareRootVariance(Model):
    """The diffusion that Heston and Bates share."""

    per_asset_keys: ClassVar[tuple[str, ...]] = (*Model.per_asset_keys, *_KEYS)

    v0: NonNegativePerAsset
    kappa: NonNegativePerAsset
    theta: NonNegativePerAsset
    xi: NonNegativePerAsset
    rho: CorrelationPerAsset
    scheme: Literal["qe", "euler"] = "qe"

    @property
    def factors(self) -> int:
        return 2 * self.assets

    def capabilities(self) -> Capabilities:
        has_own_shocks = self.scheme == "qe" and self.assets == 1 and self.each("xi")[0] > 1e-4
        return Capabilities(
            deterministic=not (self.each("v0") + self.each("kappa") * self.each("theta")).any(),
            martingale=True,
            cumulant=self._cumulant,
            martingale_step=self._longest_corrected_step() if self.scheme == "qe" else math.inf,
            scales_with_spot=True,
            returns_ignore_level=True,
            gaussian_factors=self.factors_beside_variances(self.each("rho")),
            # The variance of the quadratic-exponential scheme jumps where it changes law. These keys leave it alone.
            continuous_in=("spot", "rate", "dividend").__contains__,
            variance_slopes=self.each("rho") * self.each("xi"),
            vol_correlation=float(self.each("rho").mean()),
            shocks=self._shocks if has_own_shocks else None,
        )

    def _cumulant(self, times: Array, asset: int, exposures: Any) -> Any:
        return HestonVariance(*(float(self.each(key)[asset]) for key in _KEYS)).cumulant(times, exposures)

    def _longest_corrected_step(self) -> float:
        """Beyond rho xi dt (1 + kappa dt / 2) = ½, the martingale correction may not exist."""
        pull = np.maximum(self.each("rho") * self.each("xi"), 1e-300)
        return float((1 / (pull + np.sqrt(pull * (pull + self.each("kappa"))))).min())

    def _shocks(self, grid: Grid) -> Callable[[Array, Array], Array]:
        kappa, theta, xi, rho = (float(self.each(key)[0]) for key in _KEYS[1:])
        return partial(heston_shocks.of_tile, heston_shocks.moments(kappa, theta, xi, grid.dt), rho, xi)

    @property
    def weak_order(self) -> float:
        # Far outside the Feller condition, a variance that is cut off at 0 leaves a bias with no steady trend.
        lingers = (20 * self.each("kappa") * self.each("theta") < self.each("xi") ** 2).any()
        return 0.5 if self.scheme == "euler" and lingers else 1.0

    @property
    def step_work(self) -> float:
        return (2.0 if self.scheme == "qe" else 0.6) * self.assets

    def default_steps(self, horizon: float) -> int:
        # Both schemes need a step to be short beside the time that the variance takes to revert.
        usual = steps_for(horizon, per_year=64, least=32)
        per_year = (8 if self.scheme == "qe" else 32) * self.each("kappa").max()
        return steps_for(horizon, per_year=per_year, least=usual, most=16_384)

    def vol_changes(self, amount: float, asset: int | None) -> dict[str, Any]:
        move = Move(add_to_root=amount)
        return self.moved("v0", move, asset) | self.moved("theta", move, asset)

    def stepper(self, grid: Grid) -> Stepper:
        log_forward = self.log_forward(grid.times)
        carry = np.ascontiguousarray(np.diff(log_forward, axis=0).T)
        parameters = np.column_stack([self.each(key) for key in _KEYS]).tolist()
        schemes = [heston_schemes.choose(self.scheme, xi) for xi in self.each("xi")]
        correlate = self.correlator()
        assets = self.assets

        def step(z: Array) -> Paths:
            shocks = self.by_step(z, grid)
            spot_shocks = shocks if assets == 1 else correlate(shocks[:, :assets])
            log_spot = np.empty((grid.steps + 1, assets, z.shape[1]))
            variance = np.empty_like(log_spot)
            for asset, (v0, *dynamics) in enumerate(parameters):
                log_spot[0, asset], variance[0, asset] = log_forward[0, asset], v0
                schemes[asset](tuple(dynamics), grid.dt, carry[asset], asset, spot_shocks, shocks, log_spot, variance)

            def step_variance() -> Array:
                level = variance[:-1] if self.scheme == "euler" else 0.5 * (variance[:-1] + variance[1:])
                return level * grid.dt[:, None, None]

            return Paths(log_spot=log_spot, state=variance, step_variance=step_variance)

        return step

    def cautions_until(self, horizon: float, pays_on_rises: bool) -> list[str]:
        found = super().cautions_until(horizon, pays_on_rises)
        if self.scheme == "euler" and horizon:
            laws = (HestonVariance(*each) for each in zip(*(self.each(key).tolist() for key in _KEYS), strict=True))
            times, dt = np.array([0.0, horizon]), horizon / self.default_steps(horizon)
            if any(0 < each.variances(times)[0] / horizon < 2 * each.xi**2 * dt for each in laws):
                found.append(
                    "with so large a model.xi, the euler scheme's bias falls too slowly to be measured; use qe"
                )
        return found

    def cautions(self) -> list[str]:
        return super().cautions() + self.looks_like_percent("v0", 3) + self.looks_like_percent("theta", 3)


class Heston(SquareRootVariance):
    """dS = (rate − dividend) S dt + √v S dW, dv = kappa (theta − v) dt + xi √v dZ, d⟨W, Z⟩ = rho dt.

    `qe` is Andersen's (2008) quadratic-exponential scheme with the martingale correction; `euler` is full
    truncation. With several assets, `correlation` is that of the W, and each Z is otherwise independent.
    """

    type: ClassVar[str] = "heston"

    def capabilities(self) -> Capabilities:
        return replace(super().capabilities(), adjoint=partial(heston.adjoint, self))
