"""Local volatility."""

from functools import partial
from typing import ClassVar, Literal

import numpy as np

from daskmc.arrays import Array
from daskmc.errors import InputError, PayoffError
from daskmc.grid import Grid
from daskmc.models import local_vol_schemes as schemes
from daskmc.models.base import Model, Stepper, steps_for
from daskmc.models.surfaces import CompiledSurface, GridSurface, Lookup, SurfacePerAsset
from daskmc.paths import Paths


class LocalVol(Model):
    """dS = (rate − dividend) S dt + vol(t, S) S dW.

    `vol` is a table of `times`, `spots` and `values`, a function of the time and an array of spots, or
    `"parametric"`. Both schemes step log S and keep the forward exactly. `milstein` is of second order where the
    surface is smooth, and `euler` of first.
    """

    type: ClassVar[str] = "local_vol"
    per_asset_keys: ClassVar[tuple[str, ...]] = (*Model.per_asset_keys, "vol")

    vol: SurfacePerAsset
    scheme: Literal["milstein", "euler"] = "milstein"

    @property
    def deterministic(self) -> bool:
        surfaces = set(self.by_asset("vol"))
        return all(isinstance(each, GridSurface) and np.max(each.values) + each.shift <= 0 for each in surfaces)

    @property
    def step_work(self) -> float:
        each = sum(1.0 if isinstance(surface, CompiledSurface) else 4.0 for surface in self.by_asset("vol"))
        return each * (3.0 if self.scheme == "milstein" else 1.0)

    def default_steps(self, horizon: float) -> int:
        if self.scheme == "euler":
            return steps_for(horizon, per_year=100, least=50)
        return steps_for(horizon, per_year=48, least=24)

    def check(self, grid: Grid) -> None:
        super().check(grid)
        check_surfaces(self, "vol", grid)

    def stepper(self, grid: Grid) -> Stepper:
        log_forward = self.log_forward(grid.times)
        carry, roots = np.diff(log_forward, axis=0), np.sqrt(grid.dt)
        middles = grid.times[:-1] + 0.5 * grid.dt
        discounts, milstein = np.exp(self.log_discount(middles)), self.scheme == "milstein"
        advance, measure = [], []
        for asset, (surface, spot) in enumerate(zip(self.by_asset("vol"), self.each("spot"), strict=True)):
            if isinstance(surface, CompiledSurface):
                reader, kernels = surface.tables(middles, discounts, spot), (schemes.step_asset, schemes.fill_variances)
            else:
                reader, kernels = surface.lookup(middles, discounts, spot), (_step_asset, _fill_variances)
            advance.append(partial(kernels[0], reader, milstein, roots, carry, asset))
            measure.append(partial(kernels[1], reader, grid.dt, asset))
        correlate = self.correlator()

        def step(z: Array) -> Paths:
            shocks = correlate(self.by_step(z, grid))
            x = np.empty((grid.steps + 1, self.assets, z.shape[1]))
            x[0] = log_forward[0, :, None]
            for step_asset in advance:
                step_asset(shocks, x)

            def step_variance() -> Array:
                out = np.empty_like(x[1:])
                for fill in measure:
                    fill(x, out)
                return out

            return Paths(log_spot=x, step_variance=step_variance)

        return step

    def cautions(self) -> list[str]:
        # The wings of a real surface can be far above 300%, but not all of it.
        lowest = max(np.min(getattr(surface, "values", 0.0)) for surface in set(self.by_asset("vol")))
        return super().cautions() + (self.looks_like_percent("vol", 3) if lowest >= 3 else [])


def check_surfaces(model: Model, key: str, grid: Grid) -> None:
    """Try each asset's surface near today's spot, so that a faulty function is refused before any work starts."""
    if not grid.steps:
        return
    for surface, spot in set(zip(model.by_asset(key), model.each("spot"), strict=True)):
        if not isinstance(surface, CompiledSurface):
            try:
                surface.lookup(grid.dt[:1] / 2, np.ones(1), spot)(0, np.log([spot, spot, spot]))
            except PayoffError as error:
                raise InputError(f"must take a time and an array of spots: {error}", f"model.{key}") from None


def _step_asset(lookup: Lookup, milstein: bool, roots: Array, carry: Array, asset: int, z: Array, x: Array) -> None:
    sides = np.empty(2 * x.shape[2])
    for step, (root, growth) in enumerate(zip(roots.tolist(), carry[:, asset].tolist(), strict=True)):
        before, after = x[step, asset], x[step + 1, asset]
        carried = before + 0.5 * growth
        vol = lookup(step, carried)
        if milstein:
            schemes.either_side(carried, vol, root, sides)
            schemes.milstein_step(before, vol, lookup(step, sides), root, growth, z[step, asset], after)
        else:
            schemes.euler_step(before, vol, root, growth, z[step, asset], after)


def _fill_variances(lookup: Lookup, dt: Array, asset: int, x: Array, out: Array) -> None:
    for step, length in enumerate(dt.tolist()):
        start, end = lookup(step, x[step : step + 2, asset].ravel()).reshape(2, -1)
        out[step, asset] = start * end * length
