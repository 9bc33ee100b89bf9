"""One asset's steps under a sliced surface, which is its local vol or its leverage.

The first step is drawn from its true law. Later ones are Gaussian in ∫ dS / (S vol), with the mean and the spread that
the surface gives over the whole step.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.market.surfaces import SlicedSurface
from daskmc.models import lamperti_schemes as schemes
from daskmc.models.lamperti_tables import spline, step_tables
from daskmc.models.local_vol_chains import first_quantiles
from daskmc.models.local_vol_schemes import between_drops

# The first step's table reaches this many deviations, with this many cells in each.
REACH, CELLS = 6, 20
_NORMALS = (np.arange(2 * REACH * CELLS) + 0.5) / CELLS - REACH

# Tables for a random variance are ten times the size, so fewer are kept.
_steady_tables, _banded_tables = (functools.lru_cache(maxsize=size)(step_tables) for size in (128, 16))


@functools.lru_cache(maxsize=256)
def _first_step(surface: SlicedSurface, length: float, ends: tuple[float, float], variance: float) -> Array:
    table = spline(first_quantiles(surface, length, np.array(ends), variance, _NORMALS))
    table[:, 0] += ends[1] - np.log(np.average(np.exp(read_first(table, _NORMALS)), weights=np.exp(-0.5 * _NORMALS**2)))
    return table


def read_first(table: Array, z: Array) -> Array:
    places = CELLS * (z + REACH)
    schemes.read_spline(table, places)
    return places


class SlicedSteps:
    """Smiles are sharpest at the start, where no mean over a step will do. But there all paths share one spot, so the
    first step is drawn from its true law.
    """

    def __init__(
        self,
        surface: SlicedSurface,
        grid: Grid,
        log_forward: Array,
        drops: Array,
        asset: int,
        usual: float | None = None,
    ) -> None:
        """`log_forward` and `drops` are (time, asset), and `usual` is the size of a variance that is random."""
        self._surface, self._asset, self._ends = surface, asset, tuple(log_forward[:2, asset].tolist())
        self._dt, self._drops, self.usual = grid.dt, drops, usual or 1.0
        if usual is None:
            self.tables: Any = tuple(_steady_tables(surface, grid, (1.0,)))
        else:
            self.tables = tuple(_banded_tables(surface, grid, tuple(usual * band for band in schemes.BANDS)))
        self._terms = self.tables, grid.dt, np.diff(log_forward, axis=0), asset

    def first_table(self, variance: float) -> Array:
        """The spline from standard normals to log spots, for shocks of this variance in a year."""
        return _first_step(self._surface, float(self._dt[0]), self._ends, variance)

    def from_normals(self) -> Callable[[Array], None]:
        """What fills rows 1 onwards of the log spots, which hold their standard normals beforehand."""
        first, rest = self.first_table(1.0), self._onwards(schemes.step_gaussian, 1)

        def fill(x: Array) -> None:
            x[1, self._asset] = read_first(first, x[1, self._asset])
            rest(x)

        return fill

    def from_driver(self, start: int) -> Callable[[Array, Array, Array], None]:
        """What fills the log spots after row `start`, from the log of a martingale and from its variance."""
        return self._onwards(functools.partial(schemes.step_driven, self.usual), start)

    def _onwards(self, scheme: Callable[..., None], start: int) -> Callable[..., None]:
        return between_drops(functools.partial(scheme, *self._terms), self._drops, self._asset, start)

    def fill_variances(self, x: Array, out: Array) -> None:
        schemes.fill_variances(self.tables, self._dt, self._asset, x, out)
