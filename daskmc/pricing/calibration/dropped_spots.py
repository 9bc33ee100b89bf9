"""What drops in the spot do to a model's implied vols, for which there is no Fourier price."""

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.streams import Stream
from daskmc.engine.integrands import tile_ranges
from daskmc.engine.problem import Simulator, grid_for
from daskmc.market.quotes import Smiles
from daskmc.models.base import Model

_PATHS, _FEWEST_IN_THE_MONEY = 2**16, 100


def vol_ratios(model: Model, smiles: Smiles, values: Array) -> Array:
    """Its implied vols over those of `values`, which are its time values with the same forwards but no drops.

    On the same normals the two payoffs differ little, so a short run finds their difference closely.
    """
    grid = grid_for(model, smiles.maturities, None)
    dropping, plain = Simulator(model, grid), Simulator(model.without_cash_dividends(), grid)
    rows, column = grid.rows(smiles.maturities), np.searchsorted(smiles.maturities, smiles.maturity)
    strikes = np.exp(smiles.moneyness)[:, None]
    sides, sums, counts = np.where(strikes > 1, 1, -1), np.zeros(len(smiles)), np.zeros(len(smiles))
    for start, width in tile_ranges(max(plain.dim, len(smiles)), _PATHS):
        z = Stream(0, "dividends").normals(plain.dim, start, width)
        for sign, simulator in [(1, dropping), (-1, plain)]:
            spots = simulator(z).spot(rows)[:, 0] / np.exp(simulator.model.log_forward(smiles.maturities))
            payoffs = np.maximum(sides * (spots[column] - strikes), 0)
            sums += sign * payoffs.sum(axis=1)
        counts += np.count_nonzero(payoffs, axis=1)
    with_drops, without = (smiles.vol + smiles.errors_of(each)[0] for each in (values + sums / _PATHS, values))
    ratios = np.ones(len(smiles))
    for quotes in smiles.slices:
        # Where few paths go, the nearest strike that enough reach stands in.
        if len(seen := quotes[counts[quotes] >= _FEWEST_IN_THE_MONEY]):
            ratios[quotes] = np.interp(smiles.strike[quotes], smiles.strike[seen], with_drops[seen] / without[seen])
    return ratios
