"""Local volatility."""

import math
from functools import partial
from itertools import groupby
from typing import ClassVar, Literal

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, PayoffError
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths
from daskmc.market import correlations, vol_events
from daskmc.market.surfaces import (
    CompiledSurface,
    FunctionSurface,
    GridSurface,
    Lookup,
    SlicedSurface,
    Surface,
    SurfacePerAsset,
)
from daskmc.models import local_vol_schemes as schemes
from daskmc.models.adjoints import local_vol
from daskmc.models.base import Model, Stepper, steps_for
from daskmc.models.capabilities import Capabilities
from daskmc.models.dividend_paths import after_drop
from daskmc.models.lamperti import SlicedSteps


class LocalVol(Model):
    """dS = (rate − dividend) S dt + vol(t, S) S dW.

    `vol` is a table of `times`, `spots` and `values`, a function of the time and an array of spots, `"parametric"`,
    or the slices that `calibrate` finds. Both schemes step log S and keep the forward. `milstein` is of second order
    where the surface is smooth, and `euler` of first. On slices, `milstein` takes the surface's whole shape and not
    just its slope, through Lamperti's transform.
    """

    type: ClassVar[str] = "local_vol"
    per_asset_keys: ClassVar[tuple[str, ...]] = (*Model.per_asset_keys, "vol")
    fitted_surface: ClassVar[str] = "vol"

    vol: SurfacePerAsset
    scheme: Literal["milstein", "euler"] = "milstein"

    def capabilities(self) -> Capabilities:
        surfaces = self.by_asset("vol")
        calm = all(isinstance(each, GridSurface) and each.highest <= 0 for each in surfaces)
        # The tables of a sliced surface keep the forward to about 1e-5, and not to rounding.
        longest = 0.0 if any(map(self._has_tables, surfaces)) else math.inf
        return Capabilities(
            deterministic=calm,
            martingale=True,
            martingale_step=longest,
            stepper_with_drops=self.stepper,
            adjoint=partial(local_vol.adjoint, self),
        )

    def _has_tables(self, surface: Surface) -> bool:
        return isinstance(surface, SlicedSurface) and self.scheme == "milstein"

    @property
    def step_work(self) -> float:
        readings = 3.0 if self.scheme == "milstein" else 1.0
        return sum(
            1.0 if self._has_tables(surface) else readings * (1.0 if isinstance(surface, CompiledSurface) else 4.0)
            for surface in self.by_asset("vol")
        )

    @property
    def step_overhead(self) -> float:
        return 3000.0 * sum(isinstance(surface, FunctionSurface) for surface in set(self.by_asset("vol")))

    def default_steps(self, horizon: float) -> int:
        if self.scheme == "euler":
            return steps_for(horizon, per_year=100, least=50)
        return steps_for(horizon, per_year=48, least=24)

    def abrupt_times(self, horizon: float) -> list[float]:
        return events_of_surfaces(self, "vol", horizon)

    def check(self, grid: Grid) -> None:
        super().check(grid)
        check_surfaces(self, "vol", grid)

    def stepper(self, grid: Grid, drops: Array | None = None) -> Stepper:
        log_forward = self.log_forward(grid.times)
        drops = np.zeros(log_forward.shape) if drops is None else drops
        carry, roots = np.diff(log_forward, axis=0), np.sqrt(grid.dt)
        middles = grid.times[:-1] + 0.5 * grid.dt
        discounts, milstein = np.exp(self.log_discount(middles)), self.scheme == "milstein"
        advance, measure = [], []
        for surface, group in groupby(range(self.assets), self.by_asset("vol").__getitem__):
            assets = list(group)
            if self._has_tables(surface) and grid.steps:
                for steps in (SlicedSteps(surface, grid, log_forward, drops, asset) for asset in assets):
                    advance.append(steps.from_normals())
                    measure.append(steps.fill_variances)
            elif isinstance(surface, CompiledSurface):
                for asset, spot in zip(assets, self.each("spot")[assets], strict=True):
                    tables = surface.tables(middles, discounts, spot)
                    scheme = partial(schemes.step_asset, tables, milstein, roots, carry, asset)
                    advance.append(schemes.between_drops(scheme, drops, asset))
                    measure.append(partial(schemes.fill_variances, tables, grid.dt, asset))
            else:
                # Neighbours that share a function share its calls.
                lookup, together = surface.lookup(middles, discounts, math.nan), slice(assets[0], assets[-1] + 1)
                advance.append(partial(_step_assets, lookup, milstein, roots, carry, drops, together))
                measure.append(partial(_fill_variances, lookup, grid.dt, together))
        mixing = correlations.square_root(self.correlation_matrix())

        def step(z: Array) -> Paths:
            x = np.empty((grid.steps + 1, self.assets, z.shape[1]))
            x[0] = log_forward[0, :, None]
            if self.assets == 1:
                x[1:] = self.by_step(z, grid)
            else:
                np.matmul(mixing, self.by_step(z, grid), out=x[1:])
            for step_assets in advance:
                step_assets(x)

            def step_variance() -> Array:
                out = np.empty_like(x[1:])
                for fill in measure:
                    fill(x, out)
                return out

            return Paths(log_spot=x, step_variance=step_variance)

        return step

    def cautions(self) -> list[str]:
        # The wings of a real surface can be far above 300%, but not all of it.
        lowest = max(min(map(min, getattr(surface, "values", [[0.0]]))) for surface in set(self.by_asset("vol")))
        return super().cautions() + (self.looks_like_percent("vol", 3) if lowest >= 3 else [])


def events_of_surfaces(model: Model, key: str, horizon: float) -> list[float]:
    pairs = set(zip(model.by_asset(key), model.each("spot").tolist(), strict=True))
    return [time for surface, spot in pairs for time in vol_events.abrupt_times(surface, spot, horizon)]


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


def _step_assets(
    lookup: Lookup, milstein: bool, roots: Array, carry: Array, drops: Array, assets: slice, x: Array
) -> None:
    sides, halves = np.empty(2 * x[0, assets].size), 0.5 * carry[:, assets, None]
    for step, root in enumerate(roots.tolist()):
        carried, after = (x[step, assets] + halves[step]).ravel(), x[step + 1, assets]
        vol = lookup(step, carried)
        if milstein:
            schemes.either_side(carried, vol, root, sides)
            schemes.milstein_step(carried, vol, lookup(step, sides), root, 0.0, after.reshape(-1))
        else:
            schemes.euler_step(carried, vol, root, 0.0, after.reshape(-1))
        after += halves[step]
        if drops[step + 1, assets].any():
            after[:] = after_drop(after, drops[step + 1, assets, None])


def _fill_variances(lookup: Lookup, dt: Array, assets: slice, x: Array, out: Array) -> None:
    for step, length in enumerate(dt.tolist()):
        ends = x[step : step + 2, assets]
        out[step, assets] = length * lookup(step, ends.ravel()).reshape(ends.shape).prod(axis=0)
