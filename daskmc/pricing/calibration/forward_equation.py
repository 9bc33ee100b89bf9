"""Dupire's forward equation: every quote's price under a local vol, and their slopes in its values, in one sweep.

The spot is growth(t) × (X − paid(t)), where X is a martingale that starts at 1, and `paid` is today's value of the cash
dividends so far, as a share of the spot. So neither the carry nor a dividend moves the mesh, which is in X. The unknown
is the time value of an option on X. Space is by Numerov's fourth-order scheme; time is by a second-order, L-stable one.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.grid import SAME_TIME, Grid
from daskmc.market.quotes import Smiles
from daskmc.models.base import Model
from daskmc.models.local_vol_chains import IMPLICIT_SHARE, WEIGHT_OF_TWO
from daskmc.pricing.calibration.forward_kernel import sweep

_DEVIATIONS = 6.0
_SPACING = 0.05
_FIRST_STEPS, _LEAST_STEPS = 40, 8


@dataclass(frozen=True)
class Knots:
    """Where a sliced surface has its values, which are numbered row after row."""

    times: Array
    log_spots: list[Array]

    @property
    def starts(self) -> Indices:
        return np.cumsum([0, *map(len, self.log_spots)])


class ForwardEquation:
    """The quotes' time values, as shares of their forwards."""

    def __init__(self, model: Model, smiles: Smiles, knots: Knots, coarseness: float = 1.0) -> None:
        """`model` is one asset's market. Each of the quotes' maturities must be among the knots' times."""
        self._count, self._sweeps = len(smiles), []
        # An escrow holds the dividends up to an option's expiry, so those after more dividends start lower.
        is_escrowed = model.dividend_model == "escrowed"
        escrows = np.searchsorted(model.ex_dates(np.inf if is_escrowed else 0), smiles.maturity + SAME_TIME)
        for escrow in np.unique(escrows):
            own = smiles.only(quotes := np.flatnonzero(escrows == escrow))
            market = model.until(own.maturities[-1]).without_cash_dividends() if is_escrowed else model
            self._sweeps.append((quotes, _Sweep(market, own, knots, coarseness)))

    def values(self, vols: Array) -> Array:
        return self.values_and_slopes(vols, 0)[0]

    def values_and_slopes(self, vols: Array, columns: int) -> tuple[Array, Array]:
        """The slopes are (quote, knot), in this many knots."""
        values, slopes = np.empty(self._count), np.empty((self._count, columns))
        for quotes, each in self._sweeps:
            values[quotes], slopes[quotes] = each(vols, columns)
        return values, slopes


class _Sweep:
    def __init__(self, model: Model, smiles: Smiles, knots: Knots, coarseness: float) -> None:
        mesh, centre = _mesh(smiles, coarseness * _SPACING)
        grid = _times(
            knots.times[knots.times <= smiles.maturities[-1]], model.ex_dates(smiles.maturities[-1]), coarseness
        )
        middles = grid.times[:-1] + 0.5 * grid.dt
        growth, paid = _growth_and_paid(model, middles)
        above = np.maximum(mesh - paid[:, None], 1e-300)
        rows, starts = np.searchsorted(knots.times, middles), knots.starts
        places = [
            starts[row] + np.interp(logs, knots.log_spots[row], np.arange(len(knots.log_spots[row])))
            for row, logs in zip(rows, np.log(above * growth[:, None]), strict=True)
        ]
        cells = np.minimum(np.array(places).astype(np.int64), starts[rows + 1, None] - 2)
        self._steps = 0.5 * IMPLICIT_SHARE * grid.dt[:, None] * above**2, cells, places - cells, starts[rows + 1]
        self._space = _numerov(mesh), centre
        growth, paid = _growth_and_paid(model, smiles.maturity)
        first, weights = _cubic(mesh, centre, smiles.strike / growth + paid)
        self._readings = grid.rows(smiles.maturity) - 1, first, weights / (1 - paid[:, None])

    def __call__(self, vols: Array, columns: int) -> tuple[Array, Array]:
        return sweep(self._space, self._steps, self._readings, vols, WEIGHT_OF_TWO, columns)


def _growth_and_paid(model: Model, times: Array) -> tuple[Array, Array]:
    spot, dividends = model.each("spot")[0], model.dividends_to_come
    paid = dividends.values_today(times, model.log_growth)[:, 0] / spot if dividends else np.zeros(len(times))
    return spot * np.exp(model.log_growth(times)[:, 0]), paid


def _mesh(smiles: Smiles, spacing: float) -> tuple[Array, int]:
    """Finest at 1, whose index comes with it."""
    width = (smiles.central_vols * np.sqrt(smiles.maturities)).min()
    widest = np.quantile((smiles.vol * smiles.roots)[smiles.maturity == smiles.maturities[-1]], 0.75)
    reach = max(_DEVIATIONS * widest + 0.5 * widest**2, abs(smiles.moneyness).max() + 3 * widest)
    # The spacing in the log must stay well under 1, however wide the law.
    spacing = min(spacing, 8 * spacing / reach)
    count = math.ceil(math.asinh(reach / width) / spacing)
    return np.exp(width * np.sinh(spacing * np.arange(-count, count + 1))), count


def _times(maturities: Array, ex_dates: Array, coarseness: float) -> Grid:
    """Even in the root of time, and finer for a maturity that is far beyond the last."""
    roots, times = np.sqrt(np.append(0.0, maturities)), [maturities, ex_dates]
    for low, high in pairwise(roots):
        count = math.ceil(max(_FIRST_STEPS * (1 - low / high), _LEAST_STEPS) / coarseness)
        times.append(np.linspace(low, high, count + 1)[1:-1] ** 2)
    return Grid.through(np.concatenate(times))


def _numerov(mesh: Array) -> Array:
    """For each node, the change in a function's slope there, from its values and from its second derivative's."""
    left, right = np.diff(mesh[:-1]), np.diff(mesh[1:])
    lower = (left**2 + left * right - right**2) / (12 * left)
    upper = (right**2 + left * right - left**2) / (12 * right)
    columns = [1 / left, 1 / right, lower, 0.5 * (left + right) - lower - upper, upper]
    return np.pad(np.column_stack(columns), [(1, 1), (0, 0)])


def _cubic(mesh: Array, centre: int, points: Array) -> tuple[Indices, Array]:
    """Lagrange's weights on four nodes, and the first of them. None is across the kink at the centre."""
    first = np.searchsorted(mesh, points) - 2
    first = np.where(points < 1, np.clip(first, 0, centre - 3), np.clip(first, centre, len(mesh) - 4))
    nodes = mesh[first[:, None] + np.arange(4)]
    gaps = nodes[:, :, None] - nodes[:, None] + np.eye(4)
    return first, np.where(np.eye(4), 1.0, (points[:, None] - nodes)[:, None] / gaps).prod(axis=2)
