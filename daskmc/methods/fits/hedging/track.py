"""Follows a product's underlying along a tile of paths, in single precision and in units of its size today."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array
from daskmc.core.kernels.elementary import exp, log_of_normal
from daskmc.core.kernels.intrinsics import opaque
from daskmc.core.kernels.jit import kernel
from daskmc.engine.integrands import Tile
from daskmc.engine.problem import Simulator
from daskmc.methods.fits.hedging.shocks import Shocks, ShockSource

# The leader is blurred over this share of the deviation that the assets have yet to gain on each other.
_BLUR = 0.6


class Track(NamedTuple):
    """Arrays of (time, path). Given the past, each step's `move` has mean zero."""

    level: Array
    forecast: Array  # the level, allowing for another asset taking the lead
    gross: Array  # the size that the level's moves are in proportion to
    move: Array
    shocks: Shocks
    normals: Callable[[], Array]  # the one that moves the level most in each step


class Tracker:
    """`dispersion` is the deviation of one asset's log return about the others', up to the horizon."""

    def __init__(self, simulator: Simulator, underlying: Underlying, dispersion: float) -> None:
        model, times = simulator.model, simulator.grid.times
        forwards = np.exp(model.log_forward(times))
        self.simulator, self.side = simulator, underlying.side
        weights = underlying.all_weights(model.assets) / (len(underlying.assets) if self.side else 1)
        # An asset that is not followed never leads.
        self._shifts = np.full(model.assets, -100.0 * self.side)
        self._shifts[list(underlying.assets)] = np.log(np.abs(underlying.weights) + 1e-300)
        self.unit = float(abs(weights) @ forwards[0]) or 1.0
        self._weights, self._growth = weights / self.unit, forwards[1:] / forwards[:-1]
        self.forward = forwards @ abs(weights) / (abs(weights) @ forwards[0] or 1.0) + (not weights.any())
        self._blur = np.maximum(_BLUR * dispersion * np.sqrt(1 - times / times[-1]), 1e-9)
        self._source = ShockSource(simulator, self._weights * forwards[0])
        self._trades_spot = model.offers.is_martingale_on(simulator.grid)

    @property
    def work(self) -> float:
        return self.simulator.grid.steps * (self.simulator.model.assets * (1.1 if self.side else 0.7) + 0.4)

    def __call__(self, tile: Tile) -> Track:
        paths = tile.paths(self.simulator)
        shocks = self._source(tile.z, paths)
        if self.side:
            logs = np.ascontiguousarray(paths.log_spot(), dtype=float)
            level, forecast, move = _leader(logs, self.side, self._shifts - np.log(self.unit), self._blur, self._growth)
            gross = level
        else:
            stepped = np.ascontiguousarray(paths.stepped, dtype=float)
            if len(self._weights) == 1 and self._weights[0] > 0 and paths.in_logs:
                level, move = _single(stepped, np.log(self._weights[0]), self._growth)
                gross = level
            else:
                level, gross, move = _basket(stepped, paths.in_logs, self._weights, self._growth)
            forecast = level
        move = move if self._trades_spot else gross[:-1] * shocks.spot
        return Track(level, forecast, gross, move, shocks, cache(partial(self._source.normals, tile.z)))


@kernel
def _single(logs: Array, shift: float, growth: Array) -> tuple[Array, Array]:
    times, _, paths = logs.shape
    level, move = np.empty((times, paths), np.float32), np.empty((times, paths), np.float32)
    last = np.zeros(paths)
    for index in range(times):
        time = opaque(index)
        x, levels, moves, grown = logs[time, 0], level[time], move[time], growth[max(time - 1, 0), 0]
        for i in range(paths):
            spot = exp(x[i] + shift)
            levels[i], moves[i] = spot, spot - grown * last[i]
            last[i] = spot
    return level, move[1:]


@kernel
def _basket(stepped: Array, in_logs: bool, weights: Array, growth: Array) -> tuple[Array, Array, Array]:
    times, assets, paths = stepped.shape
    sums = np.zeros((3, times, paths), np.float32)
    last, spots = np.zeros((assets, paths)), np.empty(paths)
    for index in range(times):
        time = opaque(index)
        level, gross, move = sums[0, time], sums[1, time], sums[2, time]
        for asset in range(assets):
            x, before, weight, grown = (
                stepped[time, asset],
                last[asset],
                weights[asset],
                growth[max(time - 1, 0), asset],
            )
            for i in range(paths):
                spots[i] = weight * (exp(x[i]) if in_logs else x[i])
            for i in range(paths):
                level[i] += np.float32(spots[i])
                gross[i] += np.float32(abs(spots[i]))
            for i in range(paths):
                move[i] += np.float32(spots[i] - grown * before[i])
                before[i] = spots[i]
    return sums[0], sums[1], sums[2, 1:]


@kernel
def _leader(logs: Array, side: float, shifts: Array, blur: Array, growth: Array) -> tuple[Array, Array, Array]:
    """Each asset is held in proportion to its rough chance of ending in the lead."""
    times, assets, paths = logs.shape
    out = np.empty((3, times, paths), np.float32)
    last, shares = np.zeros((assets, paths)), np.zeros((assets, paths))
    lead, total, gain = np.empty(paths), np.ones(paths), np.empty(paths)
    for index in range(times):
        time = opaque(index)
        level, forecast, move, sharpness = out[0, time], out[1, time], out[2, time], 0.125 / blur[time]
        lead[:], gain[:] = -np.inf, 0.0
        for asset in range(assets):
            x, before, held, grown = logs[time, asset], last[asset], shares[asset], growth[max(time - 1, 0), asset]
            shift = shifts[asset]
            for i in range(paths):
                spot = exp(x[i] + shift)
                gain[i] += held[i] * (spot - grown * before[i])
                before[i] = spot
            for i in range(paths):
                lead[i] = max(lead[i], side * (x[i] + shift))
        for i in range(paths):
            move[i] = gain[i] / total[i]
        total[:] = 0.0
        for asset in range(assets):
            x, held, shift = logs[time, asset], shares[asset], shifts[asset]
            for i in range(paths):
                held[i] = max(1.0 - sharpness * (lead[i] - side * (x[i] + shift)), 0.0) ** 8
                total[i] += held[i]
        for i in range(paths):
            level[i] = exp(side * lead[i])
        for i in range(paths):
            forecast[i] = exp(side * (lead[i] + blur[time] * log_of_normal(total[i])))
    return out[0], out[1], out[2, 1:]
