"""Each step's surprises. Given the past, their means are exactly zero under the scheme that is simulated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels.intrinsics import opaque
from daskmc.core.kernels.jit import kernel
from daskmc.core.paths import Paths
from daskmc.engine.integrands import Tile
from daskmc.engine.problem import Simulator


class Shocks(NamedTuple):
    """Arrays of (step, path). The last three are empty unless the volatility is stochastic."""

    spot: Array  # of the log spot's diffusion, up to a factor
    square: Array  # its square, less the mean
    variance: Array  # no shock: the variance at the start of the step
    vol: Array  # of that variance
    cross: Array  # spot × vol, less the mean


def looks_ahead(simulator: Simulator, memories: Callable[[Tile], Array], z: Array) -> bool:
    """Whether a path, or what is remembered of it, depends on the normals of later steps."""
    steps, factors, paths = simulator.grid.steps, simulator.model.factors, simulator(z)
    for time in {0, 1, steps // 2, steps - 1}:
        changed = z.copy()
        changed[time * factors : steps * factors] *= -1
        other = simulator(changed)
        marks = tuple(memories(Tile(each)).swapaxes(0, 1) for each in (z, changed))
        for one, another in [(paths.stepped, other.stepped), (paths.state, other.state), marks]:
            if one is None or another is None:
                continue
            if not np.allclose(one[: time + 1], another[: time + 1], rtol=1e-9, atol=1e-12, equal_nan=True):
                return True
    return False


class ShockSource:
    """The shocks to a basket whose value today is made up of `exposures`."""

    def __init__(self, simulator: Simulator, exposures: Array) -> None:
        model, self._grid, offers = simulator.model, simulator.grid, simulator.model.offers
        self._model, self._shares = model, abs(exposures)
        direction = model.correlator()(exposures[None, :, None])[0, :, 0]
        length = np.linalg.norm(direction)
        self._direction = direction / length if length > 1e-9 else np.eye(model.assets)[0]
        self._of_model, self._rho = offers.shocks and offers.shocks(self._grid), offers.vol_correlation

    def __call__(self, z: Array, paths: Paths) -> Shocks:
        model, by_step = self._model, self._model.by_step(z, self._grid)
        stochastic = paths.state is not None and paths.state.shape[1] >= model.assets <= model.factors // 2
        state = np.ascontiguousarray(paths.state if stochastic else np.empty((0, 0, 0)), dtype=float)
        if stochastic and self._of_model:
            return Shocks(*self._of_model(by_step, state))
        shocks = _normal_shocks(by_step, state, self._grid.dt, self._direction, self._shares, self._rho)
        return Shocks(*shocks) if stochastic else Shocks(*shocks[:2], *shocks[2:, :0])

    def normals(self, z: Array) -> Array:
        by_step = self._model.by_step(z, self._grid)[:, : len(self._direction)]
        return (by_step[:, 0] * self._direction[0] if len(self._direction) == 1 else self._direction @ by_step).astype(
            np.float32
        )


@kernel
def _normal_shocks(z: Array, v: Array, dt: Array, direction: Array, shares: Array, rho: float) -> Array:
    """From the normals alone, so for any model. Asset a's variance is taken to be driven by factor assets + a."""
    steps, _, paths = z.shape
    assets, along, apart = direction.size, np.float32(rho), np.float32(np.sqrt(1.0 - rho * rho))
    out = np.empty((5, steps, paths), np.float32)
    normal, level, other = np.empty(paths, np.float32), np.ones(paths, np.float32), np.empty(paths, np.float32)
    for index in range(steps):
        step = opaque(index)
        spot, square, variance, vol, cross = out[0, step], out[1, step], out[2, step], out[3, step], out[4, step]
        length, normal[:] = np.float32(dt[step]), 0.0
        for asset in range(assets):
            row, weight = z[step, asset], direction[asset]
            for i in range(paths):
                normal[i] += np.float32(weight * row[i])
        if v.size:
            level[:], other[:] = 0.0, 0.0
            for asset in range(assets):
                row, state, share = z[step, assets + asset], v[step, asset], np.float32(shares[asset])
                for i in range(paths):
                    own = np.float32(max(state[i], 0.0))
                    level[i] += share * own
                    other[i] += share * np.sqrt(own * length) * np.float32(row[i])
        for i in range(paths):
            spot[i] = np.sqrt(level[i] * length) * normal[i]
            square[i] = level[i] * length * (normal[i] * normal[i] - np.float32(1.0))
        if v.size:
            for i in range(paths):
                variance[i], vol[i] = level[i], along * spot[i] + apart * other[i]
            for i in range(paths):
                cross[i] = along * square[i] + apart * spot[i] * other[i]
    return out
