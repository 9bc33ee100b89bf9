"""Constant elasticity of variance."""

import math
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import NonNegativePerAsset, PerAsset, number, one_or_list
from daskmc.core.grid import Grid
from daskmc.core.kernels.elementary import exp_array
from daskmc.core.paths import Paths
from daskmc.market.curves import Move
from daskmc.models import cev_schemes
from daskmc.models.base import Model, Stepper, steps_for
from daskmc.models.capabilities import Capabilities

# The exact law divides by 1 − beta.
_NEAREST_TO_ONE = 1e-7
# The largest share of the forward that the mean may lose when beta is above 1.
_MOST_LOST = 1e-7
_MOST_STEPS = 1024


class CEV(Model):
    """dS = (rate − dividend) S dt + vol S^beta dW, absorbed at 0.

    Every scheme steps S over its forward, which has no drift. `exact` draws from the true law, with three normals
    a step; for correlated assets it is exact for each, but not jointly. `euler` and `milstein` take one normal.
    """

    type: ClassVar[str] = "cev"
    per_asset_keys: ClassVar[tuple[str, ...]] = (*Model.per_asset_keys, "vol", "beta")

    vol: NonNegativePerAsset
    beta: Annotated[PerAsset, PlainValidator(one_or_list(number(-4, 4)))]
    scheme: Literal["exact", "euler", "milstein"] = "exact"

    @property
    def factors(self) -> int:
        return (3 if self.scheme == "exact" else 1) * self.assets

    def capabilities(self) -> Capabilities:
        true_law = self.scheme == "exact"
        return Capabilities(
            deterministic=not self.each("vol").any(),
            martingale=True,  # `check` refuses a beta above 1 where it is not
            exact=true_law and not (self.assets > 1 and self.correlation),
            martingale_step=math.inf if self.each("beta").max() <= 1 else 0.0,
            stepper_with_drops=self.stepper,
            spot_factors=np.eye(self.assets, self.factors),
        )

    @property
    def weak_order(self) -> float:
        # Below a half the spot hits 0 much as a Brownian motion does, and steps miss some of the hits.
        return 0.5 if self.scheme != "exact" and self.each("beta").min() < 0.5 else 1.0

    @property
    def step_work(self) -> float:
        return (2.0 if self.scheme == "exact" else 1.0) * self.assets

    def default_steps(self, horizon: float) -> int:
        if self.offers.exact:
            return 1
        wanted = min(self._steps_for_one_normal(horizon), _MOST_STEPS) if self.scheme != "exact" else 0
        return steps_for(horizon, per_year=64, least=max(wanted, 32))

    def _steps_for_one_normal(self, horizon: float) -> int:
        """Those schemes need the vol to change little within a step's reach."""
        with np.errstate(all="ignore"):
            changes = (1 - self.each("beta")) ** 2 * self.at_home()._variances(Grid(np.array([0.0, horizon])))[0]
        return math.ceil(min(256 * np.nan_to_num(changes).max(), 1e9))

    def vol_changes(self, amount: float, asset: int | None) -> dict[str, Any]:
        """Today's lognormal vol, vol × spot^(beta − 1), rises by `amount`."""
        scales = self.each("spot") ** (1 - self.each("beta"))
        return self.moved("vol", [Move(add=amount * scale) for scale in scales], asset)

    def _variances(self, grid: Grid) -> Array:
        """The integral over each step of the squared lognormal vol at the forward, as (step, asset)."""
        parts = max(1, 4096 // max(grid.steps, 1)) if self.has_curves() else 1
        fine = grid.split(parts)
        logs = 2 * (self.each("beta") - 1) * self.log_forward(fine.times)
        rise = np.diff(logs, axis=0)
        mean = np.exp(logs[:-1]) * np.divide(np.expm1(rise), rise, out=np.ones_like(rise), where=rise != 0)
        return self.each("vol") ** 2 * (mean * fine.dt[:, None]).reshape(grid.steps, parts, self.assets).sum(axis=1)

    def check(self, grid: Grid) -> None:
        super().check(grid)
        excess = self.each("beta") - 1
        if not (above := excess > _NEAREST_TO_ONE).any():
            return
        from scipy.special import gammaincc

        excess, total = excess[above], self._variances(grid).sum(axis=0)[above]
        lost = gammaincc(0.5 / excess, 0.5 / (excess**2 * total + 1e-300)).max()
        if lost > _MOST_LOST:
            reason = f"above 1 the spot is no martingale, and here its mean falls {100 * lost:.2g}% below the forward"
            raise InputError(reason, "model.beta", self.beta)

    def stepper(self, grid: Grid, drops: Array | None = None) -> Stepper:
        log_forward = self.log_forward(grid.times)
        shares = np.ascontiguousarray(((0.0 if drops is None else drops) * np.exp(-log_forward))[1:].T)
        variances = self._variances(grid)
        gaps = 1 - self.each("beta")
        by_asset = np.ascontiguousarray(variances.T)
        correlate, assets = self.correlator(), self.assets
        if self.scheme == "exact":
            gaps = np.where(abs(gaps) < _NEAREST_TO_ONE, _NEAREST_TO_ONE, gaps)
        options = [
            cev_schemes.gamma_table(gap) if self.scheme == "exact" else self.scheme == "milstein" for gap in gaps
        ]
        scheme: Any = cev_schemes.exact if self.scheme == "exact" else cev_schemes.taylor

        def step(z: Array) -> Paths:
            shocks = correlate(z[: grid.steps * self.factors].reshape(-1, assets, z.shape[1]))
            x = np.empty((grid.steps + 1, assets, z.shape[1]))
            for asset in range(assets):
                scheme(options[asset], gaps[asset], by_asset[asset], shares[asset], log_forward, asset, shocks, x)

            def step_variance() -> Array:
                moneyness = x - log_forward[:, :, None]
                # The product of the vols at both ends, capped for paths near 0.
                growth = np.minimum(-gaps[:, None] * (moneyness[:-1] + moneyness[1:]), 10.0)
                return variances[:, :, None] * exp_array(growth)

            return Paths(log_spot=x, step_variance=step_variance)

        return step

    def cautions_until(self, horizon: float, pays_on_rises: bool) -> list[str]:
        found = super().cautions_until(horizon, pays_on_rises)
        if self.scheme != "exact" and self._steps_for_one_normal(horizon) > _MOST_STEPS:
            found.append(f"the vol changes too fast with the spot for the {self.scheme} scheme; use the exact one")
        return found

    def cautions(self) -> list[str]:
        level = (self.each("vol") * self.each("spot") ** (self.each("beta") - 1)).max()
        if level == 0 or 0.03 <= level < 3:
            return super().cautions()
        return [*super().cautions(), f"model.vol × spot^(beta − 1) is a lognormal vol of {100 * level:.3g}%"]
