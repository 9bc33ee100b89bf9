"""The coarse value of a continuous barrier or lookback, on bridges pinned to the fine Brownian path (Giles, 2008).

A bridge that is filled in at the fine times is still the same bridge, so the coarse mean does not change. But its
extreme now falls where the fine one does.
"""

from dataclasses import replace

import numpy as np

from daskmc.contracts.base import LAST
from daskmc.contracts.products.barrier import Barrier
from daskmc.contracts.products.lookback import Lookback
from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.jit import kernel
from daskmc.engine.problem import Problem
from daskmc.methods.multilevel.coupling import Coupling


def applies_to(problem: Problem) -> bool:
    product, model = problem.product, problem.model
    if not (isinstance(product, Barrier | Lookback) and product.fixings == "continuous"):
        return False
    return product.is_on_one_asset(model.assets) and not (
        isinstance(product, Barrier) and product.is_touched_today(model)
    )


def coarse_value(coupling: Coupling, z: Array) -> Array:
    fine, coarse, product = coupling.fine, coupling.coarse, coupling.fine.product
    assert isinstance(product, Barrier | Lookback)
    paths = coarse.simulator(coupling.coarse_normals(z))
    bridges = product.bridges(paths, coarse.grid, np.ones((1, 1)))
    variances = bridges.variances[coupling.owner] * coupling.shares[:, None]
    moves = np.sqrt(variances) * fine.model.by_step(z, fine.grid)[:, 0]
    ends = _filled_in(np.ascontiguousarray(bridges.ends), moves, coupling.shares, coupling.edges)
    bridges = replace(bridges, ends=ends, variances=variances)
    if isinstance(product, Barrier):
        watched = bridges.survival(product.side, product.barrier)
    else:
        watched = np.maximum(bridges.extreme(product.side, z[fine.simulator.dim : fine.dim]), 0.0)
    return coarse.value(np.array([watched, product.level(paths, LAST)[0]]))


@kernel
def _filled_in(ends: Array, moves: Array, shares: Array, edges: Indices) -> Array:
    """Take the fine moves from each coarse end, and share out what they miss the next one by."""
    out, miss = np.empty((len(moves) + 1, ends.shape[1])), np.empty(ends.shape[1])
    for step in range(edges.size - 1):
        first, last = edges[step], edges[step + 1]
        for i in range(miss.size):
            out[first, i], out[last, i] = ends[step, i], ends[step + 1, i]
            miss[i] = ends[step + 1, i] - ends[step, i]
        for index in range(first, last):
            for i in range(miss.size):
                miss[i] -= moves[index, i]
        for index in range(first, last - 1):
            before, after, move, share = out[index], out[index + 1], moves[index], shares[index]
            for i in range(miss.size):
                after[i] = before[i] + move[i] + share * miss[i]
    return out
