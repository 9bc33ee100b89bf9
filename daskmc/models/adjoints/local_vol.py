"""Local volatility: each asset by the adjoint of its own kind of surface."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr

from daskmc.core.adjoints import Adjoint, Gradient, Seeds
from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths
from daskmc.market.surfaces import CompiledSurface, GridSurface, ParametricSurface, SlicedSurface
from daskmc.models.adjoints import surface_kernels as kernels
from daskmc.models.adjoints.lamperti import SlicedAdjoint
from daskmc.models.adjoints.shared import Mixing, spans_back, with_carry
from daskmc.models.lamperti import SlicedSteps
from daskmc.models.local_vol_schemes import MOST_BEND

# The log of the second moment of a path's slope in its start. Past it, rare paths carry the mean.
_ROUGHEST = 3.0


def adjoint(model: Any, grid: Grid, drops: Array | None = None) -> Adjoint | None:
    """A function of the user's may jump, and its paths with it, so that has none."""
    log_forward, mixing = model.log_forward(grid.times), Mixing(model.correlation_matrix())
    carry, amounts = with_carry(log_forward), np.zeros(log_forward.shape) if drops is None else drops
    by_asset: list[Any] = []
    for asset, surface in enumerate(model.by_asset("vol")):
        if isinstance(surface, SlicedSurface) and model.scheme == "milstein":
            steps = SlicedSteps(surface, grid, log_forward, amounts, asset)
            by_asset.append(SlicedAdjoint(steps, steps.first_table(1.0), grid, carry, amounts, asset))
        elif type(surface) in (GridSurface, ParametricSurface):
            by_asset.append(_Compiled(model, surface, grid, carry, amounts, asset))
        else:
            return None

    def backward(z: Array, paths: Paths, seeds: Seeds, gradient: Gradient) -> None:
        normals = np.ascontiguousarray(model.by_step(z, grid))
        shocks = mixing.shocks(normals)
        for each in by_asset:
            each.from_normals(shocks, paths.stepped, seeds, gradient)
        gradient["carry"][0] += seeds.log_spot[0].sum(axis=1)
        mixing.backward(seeds.log_spot[1:], normals, gradient)

    def is_sound_in(key: str) -> bool:
        return mixing.is_regular and all(each.roughness() < _ROUGHEST for each in by_asset)

    coefficients = {"carry": carry, "lengths": grid.dt, "drops": amounts, "correlation": mixing.matrix}
    return Adjoint(
        coefficients | dict(pair for each in by_asset for pair in each.coefficients()), backward, is_sound_in
    )


class _Compiled:
    def __init__(
        self, model: Any, surface: CompiledSurface, grid: Grid, carry: Array, drops: Array, asset: int
    ) -> None:
        middles = grid.times[:-1] + 0.5 * grid.dt
        self._tables = surface.tables(middles, np.exp(model.log_discount(middles)), model.each("spot")[asset])
        self._shape = (len(surface.times), len(surface.spots)) if isinstance(surface, GridSurface) else (0, 0)
        self._grid, self._carry, self._drops, self._asset = grid, carry, drops[:, asset], asset
        self._most_bend, self._middles = MOST_BEND * (model.scheme == "milstein"), middles

    def coefficients(self) -> Iterator[tuple[str, Array]]:
        yield f"numbers[{self._asset}]", self._tables[0]
        yield f"vol[{self._asset}]", self._tables[2][: self._shape[0], : self._shape[1]]

    def from_normals(self, shocks: Array, x: Array, seeds: Seeds, gradient: Gradient) -> None:
        """It leaves the slope in each step's shock in the seeds, in the row at the step's end."""
        asset, dt, by_x = self._asset, self._grid.dt, seeds.log_spot
        sums = gradient[f"numbers[{asset}]"], gradient[f"vol[{asset}]"], gradient["lengths"], gradient["carry"]
        if seeds.step_variance is not None:
            kernels.of_variances(self._tables, dt, asset, x, seeds.step_variance, by_x, sums)
        for span in spans_back(self._drops, 0, x[:, asset], by_x[:, asset], gradient["drops"][:, asset]):
            kernels.of_steps(self._tables, self._most_bend, dt, self._carry, asset, span, x, shocks, by_x, sums)

    def roughness(self) -> float:
        """∫ E (∂vol / ∂log S)² dt, roughly. A cell that is all but a step in the surface makes it huge."""
        numbers, spots, values, _ = self._tables
        if not len(spots):
            return 0.0
        rows, logs = numbers[:, 0].astype(int), np.log(np.maximum(spots, 1e-3 * spots[1]))
        vols = np.maximum(values[rows] + (numbers[:, :1] - rows[:, None]) * (values[rows + 1] - values[rows]), 1e-3)
        levels = np.pad(np.cumsum(2 * np.diff(logs) / (vols[:, 1:] + vols[:, :-1]), axis=1), [(0, 0), (1, 0)])
        forwards = np.cumsum(self._carry[:-1, self._asset])
        levels -= np.array([np.interp(forward, logs, row) for forward, row in zip(forwards, levels, strict=True)])[
            :, None
        ]
        chances = np.diff(ndtr(levels / np.sqrt(self._middles)[:, None]), axis=1)
        return float(self._grid.dt @ (chances * np.square(np.diff(vols, axis=1) / np.diff(logs))).sum(axis=1))
