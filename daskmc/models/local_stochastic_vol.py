"""Local-stochastic volatility with the user's own coefficients."""

import math
import numbers
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, PayoffError
from daskmc.core.fields import CorrelationPerAsset, OptionalReal, RealPerAsset, number
from daskmc.core.grid import Grid
from daskmc.core.kernels.jit import kernel
from daskmc.core.paths import Paths
from daskmc.core.user_functions import UserFunction
from daskmc.market.curves import Move
from daskmc.market.surfaces import SurfacePerAsset, coefficient, flat_surface
from daskmc.models.base import Model, Stepper, steps_for
from daskmc.models.capabilities import Capabilities
from daskmc.models.dividend_paths import after_drop
from daskmc.models.local_vol import check_surfaces, events_of_surfaces


def _number_or_function(value: Any) -> float | UserFunction:
    return number()(value) if isinstance(value, numbers.Real) else UserFunction.build(value)


Coefficient = Annotated[float | UserFunction, PlainValidator(_number_or_function)]
_COEFFICIENTS = ("stochastic_vol", "drift", "diffusion")
_NO_LOCAL_VOL = flat_surface(1.0)


class LocalStochasticVol(Model):
    """dS = (rate − dividend) S dt + local_vol(t, S) stochastic_vol(t, V) S dW, for any diffusion V.

    dV = drift(t, V) dt + diffusion(t, V) dZ, and d⟨W, Z⟩ = rho dt. `local_vol` is any surface that `LocalVol` takes.
    The other three are numbers, or functions of the time and an array of V, which see no V below `floor`. The
    scheme is Euler's, on log S.
    """

    type: ClassVar[str] = "local_stochastic_vol"
    per_asset_keys: ClassVar[tuple[str, ...]] = (*Model.per_asset_keys, "local_vol", "v0", "rho")

    local_vol: SurfacePerAsset = _NO_LOCAL_VOL
    stochastic_vol: Coefficient
    drift: Coefficient
    diffusion: Coefficient
    v0: RealPerAsset
    rho: CorrelationPerAsset
    floor: OptionalReal = None
    scheme: Literal["euler"] = "euler"

    @property
    def factors(self) -> int:
        return 2 * self.assets

    def capabilities(self) -> Capabilities:
        no_local_vol = all(surface == _NO_LOCAL_VOL for surface in self.by_asset("local_vol"))
        factors = self.factors_beside_variances(self.each("rho"))
        return Capabilities(
            martingale=True,
            martingale_step=math.inf,
            scales_with_spot=no_local_vol,
            gaussian_factors=factors if no_local_vol else None,
            stepper_with_drops=self.stepper,
            spot_factors=factors,
            vol_correlation=float(self.each("rho").mean()),
        )

    @property
    def step_work(self) -> float:
        return 8.0 + 4.0 * self.assets

    @property
    def step_overhead(self) -> float:
        return 3000.0

    def default_steps(self, horizon: float) -> int:
        return steps_for(horizon, per_year=256, least=64)

    def abrupt_times(self, horizon: float) -> list[float]:
        return events_of_surfaces(self, "local_vol", horizon)

    def vol_changes(self, amount: float, asset: int | None) -> dict[str, Any]:
        """Today's vol rises by `amount`, through a parallel shift of the local part."""
        today = abs(self._coefficient("stochastic_vol", 0.0, self.each("v0")))
        if not today.all():
            raise InputError("is 0 today, so the vol cannot be shifted", "stochastic_vol", self.stochastic_vol)
        return self.moved("local_vol", [Move(add=amount / each) for each in today.tolist()], asset)

    def validate_together(self) -> None:
        super().validate_together()
        if self.floor is not None and self.each("v0").min() < self.floor:
            raise InputError(f"must be at least the floor, {self.floor:g}", "v0", self.v0)

    def check(self, grid: Grid) -> None:
        super().check(grid)
        check_surfaces(self, "local_vol", grid)
        for key in _COEFFICIENTS:
            try:
                self._coefficient(key, 0.0, np.repeat(self.each("v0"), 3))
            except PayoffError as error:
                raise InputError(f"must take a time and an array of V: {error}", f"model.{key}") from None

    def _coefficient(self, key: str, time: float, v: Array) -> Array:
        given = getattr(self, key)
        if not isinstance(given, UserFunction):
            return np.full(v.shape, given)
        try:
            return coefficient(given, time, v.flatten(), "V").reshape(v.shape)
        except PayoffError as error:
            if self.floor is None and v.min() < 0:
                raise PayoffError(f"{error}. A step took V below 0; to prevent that, set floor = 0") from error
            raise

    def _fill(self, out: Array, time: float, v: Array) -> None:
        """The three coefficients at a flat array of V. `_step` finds any that are not finite."""
        for row, key in enumerate(_COEFFICIENTS):
            given = getattr(self, key)
            values = given(time, v.copy()) if type(given) is UserFunction else given
            usual = type(values) is float or (
                type(values) is np.ndarray and (values.shape, values.dtype) == (v.shape, v.dtype)
            )
            out[row] = values if usual else self._coefficient(key, time, v)

    def stepper(self, grid: Grid, drops: Array | None = None) -> Stepper:
        log_forward, assets = self.log_forward(grid.times), self.assets
        carry, times = np.diff(log_forward, axis=0), grid.times.tolist()
        middles = grid.times[:-1] + 0.5 * grid.dt
        discounts, rho = np.exp(self.log_discount(middles)), self.each("rho")
        surfaces = enumerate(zip(self.by_asset("local_vol"), self.each("spot"), strict=True))
        lookups = [
            (at, each.lookup(middles, discounts, spot)) for at, (each, spot) in surfaces if each != _NO_LOCAL_VOL
        ]
        correlate, floor = self.correlator(), -math.inf if self.floor is None else self.floor

        @np.errstate(all="ignore")
        def step(z: Array) -> Paths:
            shocks = self.by_step(z, grid)
            own = shocks if assets == 1 else correlate(shocks[:, :assets])
            x, state = (np.empty((grid.steps + 1, rows, z.shape[1])) for rows in (assets, 2 * assets))
            variance, v = state[:, :assets], state[:, assets:]
            x[0], v[0] = log_forward[0, :, None], self.each("v0")[:, None]
            untruncated, terms = v[0].copy(), np.empty((3, *v[0].shape))
            for row, dt in enumerate(grid.dt.tolist()):
                self._fill(terms.reshape(3, -1), times[row], v[row].ravel())
                for asset, lookup in lookups:
                    terms[0, asset] *= lookup(row, x[row, asset])
                if not _step(row, dt, carry, rho, floor, terms, own, shocks, untruncated, x, state):
                    for key in _COEFFICIENTS:
                        self._coefficient(key, times[row], v[row])
                    raise PayoffError(f"the vol or V overflowed at time {times[row]:g}; try more steps")
                if drops is not None and drops[row + 1].any():
                    x[row + 1] = after_drop(x[row + 1], drops[row + 1, :, None])
            variance[-1] = variance[-2] if grid.steps else 0.0
            return Paths(log_spot=x, state=state, step_variance=lambda: variance[:-1] * grid.dt[:, None, None])

        return step


@kernel
def _step(
    step: int,
    dt: float,
    carry: Array,
    rho: Array,
    floor: float,
    terms: Array,
    w: Array,
    z: Array,
    v: Array,
    x: Array,
    state: Array,
) -> bool:
    """One step of every asset, and whether it stayed finite. The state is the variances, then V after its floor."""
    assets, paths = v.shape
    bad = 0
    for asset in range(assets):
        vol, drift, diffusion = terms[0, asset], terms[1, asset], terms[2, asset]
        own, other, factor = w[step, asset], z[step, assets + asset], v[asset]
        x0, x1, variance, seen = x[step, asset], x[step + 1, asset], state[step, asset], state[step + 1, assets + asset]
        root, growth = math.sqrt(dt), carry[step, asset]
        along, apart = rho[asset] * root, math.sqrt(1.0 - rho[asset] ** 2) * root
        for i in range(paths):
            variance[i] = vol[i] * vol[i]
            x1[i] = x0[i] + growth + vol[i] * (root * own[i] - 0.5 * vol[i] * dt)
        for i in range(paths):
            factor[i] += drift[i] * dt + diffusion[i] * (along * own[i] + apart * other[i])
        for i in range(paths):
            seen[i] = max(factor[i], floor)
            bad += not abs(factor[i] + x1[i]) < math.inf
    return bad == 0
