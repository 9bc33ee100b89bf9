"""The coarse value of a continuous barrier or lookback, on bridges pinned to the fine Brownian path (Giles, 2008).

A bridge that is filled in at the fine times is still the same bridge, so the coarse mean does not change. But its
extreme now falls where the fine one does.
"""

import numpy as np

from daskmc.contracts.bridges import Bridges
from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.jit import kernel
from daskmc.core.paths import Paths
from daskmc.engine.problem import Problem
from daskmc.methods.multilevel.coupling import Coupling


def applies_to(problem: Problem) -> bool:
    watches = problem.sheet.watches
    on_one_spot = problem.model.assets == 1 and all(watch.underlying.is_one_spot for watch in watches)
    # A bridge whose variance moves with the spot is not the same bridge once it is filled in.
    is_brownian = (slopes := problem.model.offers.variance_slopes) is None or not slopes.any()
    return bool(watches) and on_one_spot and is_brownian and not problem.product.follows_grid


def coarse_value(coupling: Coupling, z: Array) -> Array:
    fine, coarse = coupling.fine, coupling.coarse
    paths = coarse.simulator(coupling.coarse_normals(z))
    bridges = Bridges.of(Underlying.asset(0), paths, coarse.grid, coarse.model)
    variances = bridges.variances[coupling.owner] * coupling.shares[:, None]
    moves = np.sqrt(variances) * fine.model.by_step(z, fine.grid)[:, 0]
    ends = _filled_in(np.ascontiguousarray(bridges.ends), moves, coupling.shares, coupling.edges)[:, None]
    if paths.in_logs:
        filled = Paths(log_spot=ends, step_variance=lambda: variances[:, None])
    else:
        # A bridge in the spot itself has the variance that its start gave it.
        filled = Paths(spot=ends, step_variance=lambda: variances[:, None] / np.maximum(ends[:-1] ** 2, 1e-300))
    if paths.state is not None:
        filled.state = paths.state[np.append(coupling.owner, coarse.grid.steps)]
    return fine.value(fine.valuer.read(filled, z[fine.simulator.dim : fine.dim]))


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
