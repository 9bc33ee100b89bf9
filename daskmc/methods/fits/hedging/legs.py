"""A view's holdings: for each shock, a polynomial in the squashed moneyness whose coefficients vary with time.

The moneyness d is the view's gap over the deviation that is yet to come, and u = d / √(d² + 4) lies in (−1, 1).
Each shock is scaled as its Greek would be, so that one polynomial nearly serves for all times and volatilities.
"""

import numpy as np
from scipy.special import ndtr

from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.intrinsics import opaque
from daskmc.core.kernels.jit import inline, kernel
from daskmc.methods.fits.hedging.track import Track
from daskmc.methods.fits.hedging.variance_forecast import VarianceForecast
from daskmc.methods.fits.hedging.views import View
from daskmc.methods.fits.splines import hinge_mean

TERMS = 8
# In order: delta, gamma, vega, delta and vega again for how they vary with the variance, and vanna.
MOST_LEGS, LEGS_WITHOUT_VOL, CROSSING_LEGS = 6, 2, 2
_SQUASH = 4.0
_ONE, _TWO, _TINY = np.float32(1), np.float32(2), np.float32(1e-12)
_POWERS = np.array([np.pad(np.polynomial.chebyshev.cheb2poly([0] * n + [1]), (0, TERMS - 1 - n)) for n in range(TERMS)])
# Levels of a standard normal, each with the chance of falling short of it and the mean shortfall.
_FAR, _CELLS = np.float32(4), np.float32(128)
_LEVELS = np.linspace(-_FAR, _FAR, int(2 * _FAR * _CELLS) + 1, dtype=float)
_CROSSINGS = np.column_stack([_LEVELS, ndtr(_LEVELS), hinge_mean(_LEVELS), 0 * _LEVELS]).astype(np.float32)


class Legs:
    """The first `count` legs of a view, with coefficients that are linear in time between some `knots`."""

    def __init__(self, view: View, forecast: VarianceForecast, count: int, knots: int, crosses: bool) -> None:
        self.view, self.knots = view, knots
        # A jump at the end of a step is no polynomial in its shock, so it has two legs of its own.
        self._crosses = crosses
        self.count = count + CROSSING_LEGS * crosses
        self._is_near = bool(view.ends[:-1].any())
        base, slope = forecast.remaining(view.reach, view.ends)
        typical = np.full(len(base), forecast.typical)
        columns = [view.reach, view.strike, _SQUASH * base, _SQUASH * slope, typical, view.ends]
        self._by_step = np.column_stack(columns).astype(np.float32)
        # Knots crowd towards maturity, where the holdings change fastest.
        left = np.cumsum(forecast.dt[::-1])[::-1] ** 0.5
        position = (knots - 1) * (left[0] - left) / max(left[0] - left[-1], 1e-300)
        self._knot = np.minimum(position.astype(np.int64), knots - 2)
        self._beyond = (position - self._knot).astype(np.float32)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.knots, self.count, TERMS

    @property
    def work(self) -> float:
        return len(self._knot) * (0.25 + 0.12 * self.count)

    def design(self, track: Track, mark: Array, gate: Array) -> Array:
        """The gains from each Chebyshev coefficient, as (knot × leg × term, path)."""
        out = np.zeros((*self.shape, track.level.shape[1]), np.float32)
        _design(self._inputs(track, mark, gate), self._by_step, self.view.jumps, self._knot, self._beyond, out)
        return out.reshape(-1, out.shape[-1])

    def by_step(self, coefficients: Array) -> Array:
        """Coefficients of the design's rows, as those of powers at each step."""
        powers, beyond = coefficients.reshape(self.shape) @ _POWERS, self._beyond[:, None, None]
        return ((1 - beyond) * powers[self._knot] + beyond * powers[self._knot + 1]).astype(np.float32)

    def gains(self, powers: Array, track: Track, mark: Array, gate: Array) -> Array:
        return _gains(self._inputs(track, mark, gate), self._by_step, self.view.jumps, powers)

    def _inputs(self, track: Track, mark: Array, gate: Array) -> tuple[Array, ...]:
        level, shocks = track.level if self._is_near else track.forecast, track.shocks
        normals = track.normals() if self._crosses else shocks.vol[:0]
        return (
            level,
            track.gross,
            mark,
            gate,
            shocks.variance,
            track.move,
            shocks.square,
            shocks.vol,
            shocks.cross,
            normals,
        )


@inline
def _row(rows: Array, step: int, instead: Array) -> Array:
    return rows[step] if len(rows) else instead


@inline
def _fill_crossings(u: Array, gate: Array, z: Array, ends: bool, digital: Array, put: Array) -> None:
    """Whether the step's normal falls short of what reaches the jump, and by how much, each less its mean."""
    if not ends:
        digital[:], put[:] = 0.0, 0.0
        return
    for i in range(u.size):
        needed = -_TWO * u[i] / np.sqrt(max(_ONE - u[i] * u[i], _TINY))
        put[i] = min(max(needed, -_FAR), _FAR) * _CELLS + (_FAR * _CELLS + np.float32(0.5)) if needed == needed else 0
    for i in range(u.size):
        cell = np.uint32(put[i])
        level = _CROSSINGS[cell, 0]
        short = level - z[i]
        digital[i] = gate[i] * (np.float32(short > 0) - _CROSSINGS[cell, 1])
        put[i] = gate[i] * (max(short, np.float32(0)) - _CROSSINGS[cell, 2]) * np.float32(abs(level) < _FAR)


@kernel
def _fill(inputs: tuple[Array, ...], step: int, numbers: Array, jumps: bool, scratch: Array, shocks: Array) -> None:
    """Put u in the first row of `scratch`, and each leg's scaled shock in `shocks`."""
    u, sharpness, size, tilt, zeros, ones = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    level, gross, mark = inputs[0][step], inputs[1][step], _row(inputs[2], step, zeros)
    gate, variance = _row(inputs[3], step, ones), _row(inputs[4], step, zeros)
    reach, strike, base, slope, typical = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]
    for i in range(u.size):
        gap = reach * level[i] - strike - mark[i]
        inverse = _ONE / np.sqrt(gap * gap + gross[i] * gross[i] * (base + slope * variance[i]) + _TINY)
        u[i], sharpness[i] = gap * inverse, gross[i] * inverse
    legs = len(shocks) - CROSSING_LEGS * (len(inputs[9]) > 0)
    if legs < len(shocks):
        _fill_crossings(u, gate, inputs[9][step], numbers[5] > 0, shocks[legs], shocks[legs + 1])
    move, square, delta, gamma = inputs[5][step], inputs[6][step], shocks[0], shocks[1]
    for i in range(u.size):
        held = gate[i] * (sharpness[i] if jumps else _ONE)
        delta[i], size[i] = reach * held * move[i], held * gross[i] * sharpness[i]
    for i in range(u.size):
        gamma[i] = reach * reach * size[i] * square[i]
    if legs > 2:
        vol, vega = inputs[7][step], shocks[2]
        for i in range(u.size):
            vega[i] = slope * size[i] * vol[i]
    if legs > 3:
        tilted = shocks[3]
        for i in range(u.size):
            tilt[i] = (variance[i] - typical) / (variance[i] + typical)
            tilted[i] = tilt[i] * delta[i]
    if legs > 4:
        vega, tilted = shocks[2], shocks[4]
        for i in range(u.size):
            tilted[i] = tilt[i] * vega[i]
    if legs > 5:
        cross, vanna = inputs[8][step], shocks[5]
        for i in range(u.size):
            vanna[i] = reach * slope * size[i] * sharpness[i] * cross[i]


@inline
def _buffers(legs: int, paths: int) -> tuple[Array, Array]:
    scratch = np.zeros((6, paths), np.float32)
    scratch[5] = 1.0
    return scratch, np.empty((legs, paths), np.float32)


@kernel
def _gains(inputs: tuple[Array, ...], by_step: Array, jumps: bool, powers: Array) -> Array:
    steps, legs, _ = powers.shape
    scratch, shocks = _buffers(legs, inputs[0].shape[1])
    u, total = scratch[0], np.zeros(scratch.shape[1], np.float32)
    for index in range(steps):
        step = opaque(index)
        _fill(inputs, step, by_step[step], jumps, scratch, shocks)
        for leg in range(legs):
            shock, c = shocks[leg], powers[step, leg]
            c0, c1, c2, c3, c4, c5, c6, c7 = c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]
            for i in range(u.size):
                x, square = u[i], u[i] * u[i]
                high = (c4 + c5 * x) + square * (c6 + c7 * x)
                total[i] += shock[i] * ((c0 + c1 * x) + square * ((c2 + c3 * x) + square * high))
    return total


@kernel
def _design(inputs: tuple[Array, ...], by_step: Array, jumps: bool, knot: Indices, beyond: Array, out: Array) -> None:
    _, legs, terms, paths = out.shape
    scratch, shocks = _buffers(legs, paths)
    u, chebyshev = scratch[0], np.ones((terms, paths), np.float32)
    for index in range(len(knot)):
        step = opaque(index)
        _fill(inputs, step, by_step[step], jumps, scratch, shocks)
        for term in range(1, terms):
            row, last, earlier = chebyshev[term], chebyshev[term - 1], u if term == 1 else chebyshev[term - 2]
            for i in range(paths):
                row[i] = _TWO * u[i] * last[i] - earlier[i]
        early, late = _ONE - beyond[step], beyond[step]
        for leg in range(legs):
            for term in range(terms):
                shock, row = shocks[leg], chebyshev[term]
                before, after = out[knot[step], leg, term], out[knot[step] + 1, leg, term]
                for i in range(paths):
                    gain = shock[i] * row[i]
                    before[i] += early * gain
                    after[i] += late * gain
