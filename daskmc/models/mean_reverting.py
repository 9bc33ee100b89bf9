"""A commodity model of Ornstein-Uhlenbeck and Brownian factors."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array, Indices
from daskmc.core.errors import InputError
from daskmc.core.fields import number, one_or_list
from daskmc.core.grid import Grid
from daskmc.core.kernels.elementary import exp_array
from daskmc.core.kernels.intrinsics import opaque
from daskmc.core.kernels.jit import kernel
from daskmc.core.limits import MAX_FACTORS
from daskmc.core.paths import Paths
from daskmc.market import correlations
from daskmc.market.curves import Move
from daskmc.models.base import MOST_LOGNORMAL_RARITY, Model, Stepper
from daskmc.models.capabilities import Capabilities

PerFactor = Annotated[float | tuple[Any, ...], PlainValidator(one_or_list(one_or_list(number(0))))]


class MeanReverting(Model):
    """log S = log forward + Σ X − Var(Σ X) / 2, where each factor has dX = −speed X dt + vol dW from 0.

    `vol` and `speed` have a value for each factor, and a speed of 0 makes a Brownian one. With several assets they
    have such a list, or one number, for each asset. `correlation` is between all the factors, asset by asset.
    Steps are exact, and the mean is the forward at every time.
    """

    type: ClassVar[str] = "mean_reverting"

    vol: PerFactor
    speed: PerFactor
    scheme: Literal["exact"] = "exact"

    def _by_factor(self, key: str) -> list[tuple[float, ...]]:
        """For each asset, its factors' values."""
        value = getattr(self, key)
        by_asset = (value,) if self.assets == 1 and not _is_nested(value) else self.by_asset(key)
        return [each if isinstance(each, tuple) else (each,) for each in by_asset]

    def _flat(self, key: str) -> Array:
        return np.concatenate(self._by_factor(key))

    def _owners(self) -> Indices:
        """Each factor's asset."""
        return np.repeat(np.arange(self.assets), [len(each) for each in self._by_factor("vol")])

    def _sums(self) -> Array:
        """The matrix that adds up each asset's factors."""
        return np.eye(self.assets)[:, self._owners()]

    @property
    def factors(self) -> int:
        return len(self._owners())

    def capabilities(self) -> Capabilities:
        return Capabilities(
            deterministic=not self._flat("vol").any(),
            mean_is_forward=True,
            exact=True,
            scales_with_spot=True,
            gaussian=True,
            continuous_in=lambda key: True,
        )

    @property
    def step_work(self) -> float:
        return 0.4 * self.factors

    def validate_together(self) -> None:
        vols, speeds = ([len(each) for each in self._by_factor(key)] for key in ("vol", "speed"))
        if len(vols) != self.assets:
            raise InputError(f"has {len(vols)} values, but spot has {self.assets}", "vol", self.vol)
        if not all(vols) or sum(vols) > MAX_FACTORS:
            raise InputError(f"must give each asset a factor, and at most {MAX_FACTORS} in all", "vol", self.vol)
        if speeds != vols:
            raise InputError(f"must have one value for each of the {sum(vols)} factors in vol", "speed", self.speed)
        for key, what in [("cash_dividends", "a payment"), ("quanto", "the quanto drift")]:
            if getattr(self, key) is not None:
                reason = f"does not apply to a spot that reverts to its forward; put {what} in forward_curve"
                raise InputError(reason, key)
        super().validate_together()

    def check_correlation(self) -> None:
        correlations.check(self.correlation, self.factors, of="factors")

    def vol_changes(self, amount: float, asset: int | None) -> dict[str, Any]:
        """An asset's factors grow in proportion, so that its instantaneous vol rises by `amount`."""
        levels, vols = np.sqrt(np.maximum(self._spot_covariance().diagonal(), 0.0)), self._by_factor("vol")
        for at in range(self.assets) if asset is None else [asset]:
            if levels[at] > 1e-7:
                vols[at] = Move(scale=1 + amount / levels[at]).of(vols[at])
            else:
                vols[at] = (vols[at][0] + amount, *vols[at][1:])
        return {"vol": vols[0] if self.assets == 1 else tuple(vols)}

    def _covariance(self) -> Array:
        """Of the factors' noises, per year."""
        return correlations.as_matrix(self.correlation, self.factors) * np.outer(self._flat("vol"), self._flat("vol"))

    def _spot_covariance(self) -> Array:
        return self._sums() @ self._covariance() @ self._sums().T

    def correlation_matrix(self) -> Array:
        """The instantaneous correlation of the spots."""
        covariance = self._spot_covariance()
        sizes = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        matrix = np.clip(covariance / sizes / sizes[:, None], -1.0, 1.0)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def _noise_covariance(self, length: float) -> Array:
        """Of what the factors gain in this time."""
        return self._covariance() * _decayed(np.add.outer(self._flat("speed"), self._flat("speed")), length)

    def log_variances(self, times: Array) -> Array:
        """The variance of each log spot, as (time, asset)."""
        speeds, covariance, owners = self._flat("speed"), self._covariance(), self._owners()
        out = np.zeros((len(times), self.assets))
        for j, k in np.argwhere(owners[:, None] == owners):
            out[:, owners[j]] += covariance[j, k] * _decayed(speeds[j] + speeds[k], times)
        return out

    def _loadings(self, length: float) -> Array:
        """From a step's normals to its factors' noises, such that the first normals alone move the spots."""
        assets = self.assets
        change = np.vstack([self._sums(), np.eye(self.factors)[self._later_factors()]])
        covariance = change @ self._noise_covariance(length) @ change.T
        root = np.zeros_like(covariance)
        root[:assets, :assets] = correlations.square_root(covariance[:assets, :assets])
        if self.factors > assets:
            shared = covariance[assets:, :assets] @ np.linalg.pinv(root[:assets, :assets], 1e-7)
            root[assets:] = np.hstack(
                [shared, correlations.square_root(covariance[assets:, assets:] - shared @ shared.T)]
            )
        return np.linalg.solve(change, root)

    def _later_factors(self) -> Indices:
        """All but each asset's first, which the spot and these determine."""
        return 1 + np.flatnonzero(np.diff(self._owners()) == 0)

    def stepper(self, grid: Grid) -> Stepper:
        centres = self.log_forward(grid.times) - 0.5 * self.log_variances(grid.times)
        _, firsts, kinds = np.unique(grid.dt.round(14), return_index=True, return_inverse=True)
        loadings = np.array([self._loadings(dt) for dt in grid.dt[firsts]]).reshape(-1, self.factors, self.factors)
        decays = np.exp(-np.outer(grid.dt, self._flat("speed")))
        variances = np.outer(grid.dt, np.maximum(self._spot_covariance().diagonal(), 0.0))[:, :, None]
        owners, later, count = self._owners(), self._later_factors(), self.factors

        def step(z: Array) -> Paths:
            x, factors = (np.empty((grid.steps + 1, rows, z.shape[1])) for rows in (self.assets, count))
            x[:], factors[0] = centres[:, :, None], 0.0
            _step(decays, loadings, kinds, owners, z[: grid.steps * count].reshape(factors[1:].shape), factors, x)
            state = exp_array(factors[:, later]) if len(later) else None
            return Paths(log_spot=x, state=state, step_variance=lambda: variances)

        return step

    def mean_is_out_of_reach(self, horizon: float) -> bool:
        return bool(self.log_variances(np.array([horizon])).max() / 2 > MOST_LOGNORMAL_RARITY)

    def cautions(self) -> list[str]:
        # Power's spikes have vols far above 300%, but they fade within days.
        within_a_year = float(np.sqrt(max(self.log_variances(np.ones(1)).max(), 0.0)))
        return super().cautions() + (self.looks_like_percent("vol", 3) if within_a_year >= 3 else [])


def _is_nested(value: Any) -> bool:
    return isinstance(value, tuple) and any(isinstance(each, tuple) for each in value)


def _decayed(speed: Any, time: Any) -> Array:
    """∫ e^(−speed s) ds from 0 to the time."""
    exponent = np.maximum(speed * time, 1e-300)
    return time * (-np.expm1(-exponent) / exponent)


@kernel
def _step(decays: Array, loadings: Array, kinds: Indices, owners: Indices, z: Array, factors: Array, x: Array) -> None:
    steps, count, paths = z.shape
    for index in range(steps):
        step = opaque(index)
        for j in range(count):
            before, after, decay = factors[step, j], factors[step + 1, j], decays[step, j]
            for i in range(paths):
                after[i] = decay * before[i]
            for k in range(count):
                shock, loading = z[step, opaque(k)], loadings[kinds[step], j, k]
                for i in range(paths):
                    after[i] += loading * shock[i]
            total = x[step + 1, owners[j]]
            for i in range(paths):
                total[i] += after[i]
