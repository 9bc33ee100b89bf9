"""Searches for the mean shift of least variance."""

from dataclasses import dataclass

import numpy as np

from daskmc.arrays import Array
from daskmc.integrands import Integrand
from daskmc.samplers import layout
from daskmc.samplers.directions import pieces
from daskmc.streams import Stream

# Noise in a shift costs variance in every dimension that it has, so it keeps to a few smooth ones.
_DIMENSIONS = 16
_SPREADS = (1.0, 1.5, 2.5, 4.0, 8.0)
_ENOUGH_PAYING = 16
_ROUNDS = 5


@dataclass(frozen=True)
class Shift:
    vector: Array
    gain: float  # the pilot's estimate of the variance ratio


def search(integrand: Integrand, budget: int, stream: Stream) -> Shift | None:
    """For about `budget` evaluations. None if no path pays, however extreme."""
    pool = _Pool(integrand, stream, max(budget // (_ROUNDS + 2), 256))
    centre: Array = np.zeros(len(pool.basis))
    # At least one wide round, to meet every region that pays: a shift towards one would hide the others.
    for spread in _SPREADS:
        if pool.add(centre, spread) >= _ENOUGH_PAYING and spread > 2:
            break
    if not pool.values.size:
        return None
    for _ in range(_ROUNDS - 1):
        centre = pool.best_centre(centre)
        pool.add(centre, 1.0)
    centre = pool.best_centre(centre)
    return Shift(centre @ pool.basis, pool.gain(centre))


class _Pool:
    """The paying paths of all rounds, weighted as draws from the mixture of the rounds' laws."""

    def __init__(self, integrand: Integrand, stream: Stream, paths: int) -> None:
        self._integrand, self._stream, self._paths = integrand, stream, paths
        black_box = layout.problem_behind(integrand) is None
        self.basis, _ = layout.principal(integrand, max(paths // 16, _DIMENSIONS) if black_box else _DIMENSIONS)
        self._laws: list[tuple[Array, float]] = []
        self._points, self.values = np.empty((len(self.basis), 0)), np.empty(0)

    def add(self, centre: Array, spread: float) -> int:
        """Draw a round, and count its paying paths."""
        stream, before = self._stream.child(len(self._laws)), len(self.values)
        self._laws.append((centre, spread))
        for piece in pieces(self._integrand.dim, self._paths):
            z = stream.normals(self._integrand.dim, *piece)
            plain = self.basis @ z
            points = centre[:, None] + spread * plain
            try:
                values = self._integrand(z + self.basis.T @ (points - plain))
            except ValueError:
                # A user's payoff need not be defined this far out; the run itself will meet any real fault.
                continue
            paying = np.isfinite(values) & (values != 0)
            self._points = np.hstack([self._points, points[:, paying]])
            self.values = np.append(self.values, values[paying])
        return len(self.values) - before

    def _log_weights(self) -> Array:
        logs = [
            -0.5 * np.square((self._points - centre[:, None]) / spread).sum(axis=0) - len(centre) * np.log(spread)
            for centre, spread in self._laws
        ]
        return logs[0] - np.logaddexp.reduce(logs) - np.log(self._paths)

    def best_centre(self, start: Array) -> Array:
        """Newton's method on the log of the second moment, which is convex (Jourdain and Lelong, 2009)."""
        logs = self._log_weights() + 2 * np.log(abs(self.values))
        centre, best = start, self._log_second_moment(logs, start)
        for _ in range(30):
            tilted = logs - centre @ self._points
            shares = np.exp(tilted - np.logaddexp.reduce(tilted))
            mean = self._points @ shares
            gaps = self._points - mean[:, None]
            step = np.linalg.solve(np.eye(len(centre)) + (gaps * shares) @ gaps.T, mean - centre)
            while (tried := self._log_second_moment(logs, centre + step)) > best and step @ step > 1e-8:
                step /= 2
            centre, best = centre + step, tried
            if step @ step < 1e-6:
                break
        return centre

    def _log_second_moment(self, logs: Array, centre: Array) -> float:
        return float(np.logaddexp.reduce(logs - centre @ self._points) + centre @ centre / 2)

    def gain(self, centre: Array) -> float:
        weights, sizes = self._log_weights(), np.log(abs(self.values))
        squared_mean = 2 * np.logaddexp.reduce(weights + sizes)
        plain, shifted = (
            np.expm1(np.clip(self._log_second_moment(weights + 2 * sizes, at) - squared_mean, 0.05, 700))
            for at in (0 * centre, centre)
        )
        return float(plain / shifted)
