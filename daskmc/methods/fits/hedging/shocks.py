"""Each step's surprises. Given the past, their means are exactly zero under the scheme that is simulated."""

from typing import NamedTuple

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.core.kernels.intrinsics import opaque
from daskmc.core.kernels.jit import kernel
from daskmc.core.paths import Paths
from daskmc.engine.problem import Simulator
from daskmc.models.base import Model

# The schemes under which each spot's mean grows over a step exactly as its forward does.
_KEEP_THE_FORWARD = {
    "black_scholes": ("exact",),
    "merton": ("exact",),
    "heston": ("qe", "euler"),
    "bates": ("qe", "euler"),
    "local_vol": ("milstein", "euler"),
    "local_stochastic_vol": ("euler",),
    "rough_bergomi": ("hybrid",),
    "cev": ("exact",),
}


class Shocks(NamedTuple):
    """Arrays of (step, path). The last three are empty unless the volatility is stochastic."""

    spot: Array  # of the log spot's diffusion, up to a factor
    square: Array  # its square, less the mean
    variance: Array  # no shock: the variance at the start of the step
    vol: Array  # of that variance
    cross: Array  # spot × vol, less the mean


def _built_in_scheme(model: Model) -> tuple[str, str | None]:
    """A subclass may step in any way, whatever it inherits."""
    built_in = type(model).__module__.startswith(f"{Model.family}.")
    return model.type if built_in else "", getattr(model, "scheme", None)


def keeps_forward(model: Model, grid: Grid) -> bool:
    """Whether the spots' own moves can be traded. Otherwise only the normals can."""
    kind, scheme = _built_in_scheme(model)
    if scheme not in _KEEP_THE_FORWARD.get(kind, ()):
        return False
    if scheme == "qe":
        # Beyond this, the martingale correction may not exist.
        dt = grid.dt.max()
        return bool((model.each("rho") * model.each("xi") * dt * (1 + model.each("kappa") * dt / 2) < 0.5).all())
    return kind != "cev" or model.each("beta").max() <= 1


def looks_ahead(simulator: Simulator, z: Array) -> bool:
    """Whether a path depends on the normals of later steps, as it would if a model built it with a bridge."""
    steps, factors, paths = simulator.grid.steps, simulator.model.factors, simulator(z)
    for time in {0, 1, steps // 2, steps - 1}:
        changed = z.copy()
        changed[time * factors : steps * factors] *= -1
        other = simulator(changed)
        for one, another in [(paths.stepped, other.stepped), (paths.state, other.state)]:
            if one is None or another is None:
                continue
            if not np.allclose(one[: time + 1], another[: time + 1], rtol=1e-9, atol=1e-12, equal_nan=True):
                return True
    return False


class ShockSource:
    """The shocks to a basket whose value today is made up of `exposures`."""

    def __init__(self, simulator: Simulator, exposures: Array) -> None:
        model, self._grid = simulator.model, simulator.grid
        self._model, self._shares = model, abs(exposures)
        direction = model.correlator()(exposures[None, :, None])[0, :, 0]
        length = np.linalg.norm(direction)
        self._direction = direction / length if length > 1e-9 else np.eye(model.assets)[0]
        kind, scheme = _built_in_scheme(model)
        is_qe = kind in ("heston", "bates") and scheme == "qe" and model.assets == 1 and model.each("xi")[0] > 1e-4
        self._moments = _qe_moments(model, self._grid) if is_qe else None
        self._rho = float(model.each("rho").mean()) if kind and hasattr(model, "rho") else 0.0

    def __call__(self, z: Array, paths: Paths) -> Shocks:
        model, by_step = self._model, self._model.by_step(z, self._grid)
        stochastic = paths.state is not None and paths.state.shape[1] >= model.assets <= model.factors // 2
        state = np.ascontiguousarray(paths.state if stochastic else np.empty((0, 0, 0)), dtype=float)
        if stochastic and self._moments is not None:
            return Shocks(*_qe_shocks(by_step, state, self._moments, self._rho, model.each("xi")[0]))
        shocks = _normal_shocks(by_step, state, self._grid.dt, self._direction, self._shares, self._rho)
        return Shocks(*shocks) if stochastic else Shocks(*shocks[:2], *shocks[2:, :0])


def _qe_moments(model: Model, grid: Grid) -> Array:
    """For each step: the next variance's mean, and its variance, as lines in the last; and half the step's length."""
    kappa, theta, xi = (model.each(key)[0] for key in ("kappa", "theta", "xi"))
    decay = np.exp(-kappa * grid.dt)
    decayed = -np.expm1(-kappa * grid.dt) / kappa if kappa > 1e-100 else grid.dt
    floor = theta * kappa * decayed
    return np.column_stack([floor, decay, 0.5 * xi**2 * floor * decayed, xi**2 * decay * decayed, 0.5 * grid.dt])


@kernel
def _qe_shocks(z: Array, v: Array, moments: Array, rho: float, xi: float) -> Array:
    """QE matches the first two moments of the next variance, and draws the rest of the spot's move apart from it."""
    steps, _, paths = z.shape
    out = np.empty((5, steps, paths), np.float32)
    apart, lever = np.sqrt(1.0 - rho * rho), rho / xi
    for index in range(steps):
        step = opaque(index)
        floor, decay, base, slope, half = moments[step]
        own, other, v0, v1, rest = z[step, 0], z[step, 1], v[step, 0], v[step + 1, 0], half * apart * apart
        spot, square, variance, vol, cross = out[0, step], out[1, step], out[2, step], out[3, step], out[4, step]
        for i in range(paths):
            variance[i], vol[i] = v0[i], v1[i] - (floor + decay * v0[i])
        for i in range(paths):
            deviation = np.sqrt(np.float32(rest * (v0[i] + v1[i])))
            spot[i] = np.float32(lever) * vol[i] + deviation * np.float32(apart * own[i] - rho * other[i])
        covariance, its_slope = np.float32(lever * base), np.float32(lever * slope)
        for i in range(paths):
            cross[i] = spot[i] * vol[i] - (covariance + its_slope * variance[i])
        mean = np.float32(lever * lever * base + rest * floor)
        its_slope = np.float32(lever * lever * slope + rest * (1.0 + decay))
        for i in range(paths):
            square[i] = spot[i] * spot[i] - (mean + its_slope * variance[i])
    return out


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
