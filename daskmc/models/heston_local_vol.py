"""Heston's stochastic volatility, times a leverage that depends on the time and the spot."""

import math
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths
from daskmc.market.curves import Move
from daskmc.market.surfaces import SlicesPerAsset, flat_slices
from daskmc.models import heston_schemes
from daskmc.models.adjoints import heston_local_vol
from daskmc.models.base import Stepper, steps_for
from daskmc.models.capabilities import Capabilities
from daskmc.models.cumulants import HestonVariance
from daskmc.models.heston import Heston, SquareRootVariance
from daskmc.models.lamperti import SlicedSteps, read_first

_VARIANCE_KEYS = ("v0", "kappa", "theta", "xi", "rho")
_NO_LEVERAGE = flat_slices(1.0)


class HestonLocalVol(SquareRootVariance):
    """dS = (rate − dividend) S dt + leverage(t, S) √v S dW, with Heston's variance v.

    `leverage` is a number or a table of slices, and `calibrate` finds the one that reprices a set of quotes. The
    variance is stepped by `scheme`, and the spot through Lamperti's transform of the leverage.
    """

    type: ClassVar[str] = "heston_local_vol"
    per_asset_keys: ClassVar[tuple[str, ...]] = (*SquareRootVariance.per_asset_keys, "leverage")
    fitted_surface: ClassVar[str] = "leverage"
    driver_kind: ClassVar[Any] = Heston

    leverage: SlicesPerAsset = _NO_LEVERAGE

    def capabilities(self) -> Capabilities:
        plain = SquareRootVariance.capabilities(self)
        return Capabilities(
            deterministic=plain.deterministic,
            martingale=True,
            stepper_with_drops=self.stepper,
            spot_factors=plain.gaussian_factors,
            vol_correlation=plain.vol_correlation,
            adjoint=partial(heston_local_vol.adjoint, self),
        )

    @property
    def step_work(self) -> float:
        return super().step_work + 1.5 * self.assets

    def default_steps(self, horizon: float) -> int:
        # A variance that lingers at 0 gives the spot's law a sharp peak, which takes shorter steps.
        pull = np.maximum(6 * self.each("kappa") * self.each("theta"), 1e-100)
        pace = math.ceil(64 * np.clip(self.each("xi") ** 2 / pull, 1, 2).max())
        return max(super().default_steps(horizon), steps_for(horizon, per_year=pace, least=pace))

    def vol_changes(self, amount: float, asset: int | None) -> dict[str, Any]:
        """The vol rises by about `amount`, through a parallel shift of the leverage."""
        return self.moved("leverage", [Move(add=amount / math.sqrt(each)) for each in self.usual_variances()], asset)

    def mean_variances(self, horizon: float) -> list[float]:
        """Each asset's, in a year, up to this time."""
        laws = map(HestonVariance, *(self.each(key).tolist() for key in _VARIANCE_KEYS))
        return [float(law.variances(np.array([0.0, horizon]))[0]) / horizon for law in laws]

    def usual_variances(self) -> list[float]:
        return [max(each, 1e-8) for each in self.mean_variances(1.0)]

    def driver(self) -> Heston:
        """The martingales that start at 1 and have the spots' shocks, without the leverage."""
        shared = {key: getattr(self, key) for key in (*_VARIANCE_KEYS, "correlation", "scheme")}
        return Heston(spot=(1.0,) * self.assets, rate=0.0, **shared)

    def driver_from(self, variances: Array, grid: Grid, z: Array) -> tuple[Array, Array]:
        """One asset's driver and variance, from any variances. `z` is (step, factor, path)."""
        driver, v = np.zeros((2, grid.steps + 1, 1, len(variances)))
        v[0], dynamics = variances, tuple(float(self.each(key)[0]) for key in _VARIANCE_KEYS[1:])
        heston_schemes.choose("qe", dynamics[2])(dynamics, grid.dt, 0 * grid.dt, 0, z, z, driver, v)
        return driver, v

    def sliced_steps(self, grid: Grid, drops: Array | None) -> tuple[list[SlicedSteps], list[tuple[Array, float]]]:
        """For each asset, its steps, and what `_first_step` gives."""
        log_forward = self.log_forward(grid.times)
        drops = np.zeros(log_forward.shape) if drops is None else drops
        # With no variance, the tables' own small error is all that a leverage could add.
        leverages = self.by_asset("leverage") if any(self.mean_variances(1.0)) else [_NO_LEVERAGE] * self.assets
        surfaces = enumerate(zip(leverages, self.usual_variances(), strict=True))
        by_asset = [SlicedSteps(each, grid, log_forward, drops, asset, usual) for asset, (each, usual) in surfaces]
        return by_asset, [self._first_step(each, at, grid, log_forward[1, at]) for at, each in enumerate(by_asset)]

    def stepper(self, grid: Grid, drops: Array | None = None) -> Stepper:
        if not grid.steps:
            return SquareRootVariance.stepper(self, grid)
        log_forward, drive = self.log_forward(grid.times), self.driver().stepper(grid)
        by_asset, firsts = self.sliced_steps(grid, drops)
        onwards = [steps.from_driver(1) for steps in by_asset]

        def step(z: Array) -> Paths:
            driver = drive(z)
            x = np.empty(driver.shape)
            x[0] = log_forward[0, :, None]
            for asset, ((table, deviation), rest) in enumerate(zip(firsts, onwards, strict=True)):
                x[1, asset] = read_first(table, driver.stepped[1, asset] / deviation + 0.5 * deviation)
                rest(x, driver.stepped, np.asarray(driver.state))

            def step_variance() -> Array:
                squares = np.empty_like(x[1:])
                for steps in by_asset:
                    steps.fill_variances(x, squares)
                return squares / grid.dt[:, None, None] * driver.variances_on(grid)

            return heston_local_vol.DrivenPaths(driver, x, step_variance)

        return step

    def _first_step(self, steps: SlicedSteps, asset: int, grid: Grid, log_forward: float) -> tuple[Array, float]:
        """A spline to the log spot from the driver's log return, and that return's deviation: as if the variance were
        steady, and then with the true mean.
        """
        variance = max(self.mean_variances(grid.dt[0])[asset], 1e-12)
        deviation, table = math.sqrt(variance * grid.dt[0]), steps.first_table(variance)
        alone = Heston(spot=1, rate=0, scheme=self.scheme, **{key: self.each(key)[asset] for key in _VARIANCE_KEYS})
        nodes, weights = _plane()
        returns = alone.stepper(Grid(grid.times[:2]))(nodes).stepped[1, 0]
        # Over the same rule's mean for the driver, most of its error cancels.
        mean = weights @ np.exp(read_first(table, returns / deviation + 0.5 * deviation) - log_forward)
        return table + np.eye(4)[0] * math.log(weights @ np.exp(returns) / mean), deviation


@cache
def _plane() -> tuple[Array, Array]:
    """The trapezoidal rule for two standard normals."""
    nodes = np.reshape(np.meshgrid(*[np.linspace(-6, 6, 61)] * 2), (2, -1))
    weights = np.exp(-0.5 * (nodes**2).sum(axis=0))
    return nodes, weights / weights.sum()
