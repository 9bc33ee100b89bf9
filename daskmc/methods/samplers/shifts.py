"""Searches for the mean shift of least variance, and for the regions that one shift would leave out."""

from contextlib import suppress
from dataclasses import dataclass
from functools import reduce

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.streams import Stream
from daskmc.engine.integrands import Integrand, tile_ranges
from daskmc.engine.problem import problem_behind
from daskmc.methods.samplers import annealing, layout, mixtures

# Noise in a shift costs variance in every dimension that it has, so it keeps to a few smooth ones.
_DIMENSIONS = 16
_SPREADS = (1.0, 1.5, 2.5, 4.0, 8.0)
_ENOUGH_PAYING = 16
_ROUNDS = 5
_MOST_REGIONS, _MOST_ASSETS = 24, 48
_RADII = np.arange(0.25, 12, 0.5)
# A ray needs a shift of its own if it has this share of the mean, at weights this many times the usual.
_LEAST_SHARE, _OVERWEIGHT = 1e-5, 30.0
_UNSHIFTED_SHARE, _MOST_LOST = 1 / 8, 100.0


@dataclass(frozen=True)
class Shift:
    vectors: Array  # as (region, dimension)
    slots: Array  # see `mixtures`
    gain: float  # the pilot's estimate of the variance ratio
    trusted: bool  # whether every region that it found has a shift, and more than a path or two vouch for them


def search(integrand: Integrand, budget: int, stream: Stream) -> Shift | None:
    """For about `budget` evaluations, and more if it finds several regions. None if no path pays, however extreme."""
    pool = _Pool(integrand, stream, max(budget // (_ROUNDS + 2), 256))
    centre: Array = np.zeros(len(pool.basis))
    # At least one wide round, to meet every region that pays: a shift towards one would hide the others.
    for spread in _SPREADS:
        if pool.add(centre, spread) >= _ENOUGH_PAYING and spread > 2:
            break
    if pool.is_of_several and pool.is_rare and (found := _annealed(pool, spread, stream.child("annealed"))):
        return found
    if not pool.values.size:
        return None
    for _ in range(_ROUNDS - 1):
        centre = pool.best_centre(centre)
        pool.add(centre, 1.0)
    centres, slots = pool.best_centre(centre)[None], mixtures.slots_for(np.ones(1))
    seeds = _with_neglected_rays(pool, centres)
    if len(seeds) > 1:
        centres, slots = _settled(pool, seeds)
    shares = pool.masses() / (pool.masses().sum() or 1.0)
    trusted = len(seeds) < _MOST_REGIONS and shares @ shares < 1 / 3
    return _defended(pool, centres, slots, bool(trusted))


def _defended(pool: "_Pool", centres: Array, slots: Array, trusted: bool) -> Shift:
    """Where the search saw only some directions, some paths stay unshifted.

    A payment may hang on the others, as on a fixing in a day or two. Shifted paths would all but never meet it at its
    true weight, and the run would lose it with no sign in its error.
    """
    if len(pool.basis) < pool.basis.shape[1]:
        centres = np.vstack([centres, 0 * centres[0]])
        slots = mixtures.slots_for(np.append((1 - _UNSHIFTED_SHARE) * slots / slots.sum(), _UNSHIFTED_SHARE))
    return Shift(centres @ pool.basis, slots, pool.gain(centres, slots), trusted)


def _annealed(first: "_Pool", spread: float, stream: Stream) -> Shift | None:
    """From the paying paths of the widest round, and from any rays that pay."""
    pool = first.widened()
    on_rays = (pool.rays().T[:, :, None] * _RADII[7::8] * spread / 4).reshape(len(pool.basis), -1)
    starts = np.hstack([pool.basis @ first.basis.T @ first.points[:, ::-1][:, : first.last_paying], on_rays])
    starts = starts[:, np.nan_to_num(pool.values_at(starts), posinf=0, neginf=0) != 0]
    if not starts.size:
        return None
    points = annealing.cooled(pool.values_at, starts, spread, min(max(2 * first.paths, 1024), 4096), stream)
    centres, shares = annealing.centres_of(points)
    for centre, share in zip(centres, shares.tolist(), strict=True):
        pool.add(centre, 1.0, 2 * share)
    # Annealing holds the directions outside its basis at 0, so it is checked against paths that do not.
    if pool.mean_size() <= first.mean_size() / _MOST_LOST:
        return None
    masses, slots = pool.masses() / pool.masses().sum(), mixtures.slots_for(shares)
    return _defended(pool, centres, slots, bool(masses @ masses < 1 / 3))


def _with_neglected_rays(pool: "_Pool", centres: Array) -> Array:
    """Adds a centre on each ray from the origin whose payments the others would seldom meet."""
    rays = pool.rays()
    points = (rays.T[:, :, None] * _RADII).reshape(rays.shape[1], -1)
    sizes = abs(np.nan_to_num(pool.values_at(points), posinf=0, neginf=0)).reshape(len(rays), -1)
    masses = sizes * np.exp(-(_RADII**2) / 2) * (_RADII[1] - _RADII[0]) / np.sqrt(2 * np.pi)
    whole = max(pool.masses().sum(), masses.sum(axis=1).max())
    while len(centres) < _MOST_REGIONS:
        logs = mixtures.log_ratios(points, centres, np.ones(len(centres))).reshape(sizes.shape)
        neglected = masses * (sizes * np.exp(np.minimum(logs, 300)) > _OVERWEIGHT * whole)
        ray = neglected.sum(axis=1).argmax()
        if neglected[ray].sum() <= _LEAST_SHARE * whole:
            break
        centres = np.vstack([centres, rays[ray] * np.average(_RADII, weights=neglected[ray])])
        masses[ray] = 0.0
    return centres


def _settled(pool: "_Pool", centres: Array) -> tuple[Array, Array]:
    """Moves each centre to the mean of the payments that are nearest to it."""
    for _ in range(2):
        for centre in centres:
            pool.add(centre, 1.0, 2 / len(centres))
        nearest = (centres @ pool.points - np.square(centres).sum(axis=1)[:, None] / 2).argmax(axis=0)
        masses = pool.masses() * (nearest == np.arange(len(centres))[:, None])
        masses = masses[masses.sum(axis=1) > _LEAST_SHARE / 10 * masses.sum()]
        centres = masses @ pool.points.T / masses.sum(axis=1, keepdims=True)
    return centres, mixtures.slots_for(masses.sum(axis=1))


class _Pool:
    """The paying paths of all rounds, weighted as draws from the mixture of the rounds' laws."""

    def __init__(self, integrand: Integrand, stream: Stream, paths: int) -> None:
        self._integrand, self._stream, self.paths = integrand, stream, paths
        self._problem = problem = problem_behind(integrand)
        dimensions = paths // 16 if problem is None else min(problem.model.assets, _MOST_ASSETS) + 4
        self.basis, _ = layout.principal(integrand, max(dimensions, _DIMENSIONS))
        self.is_of_several = (integrand.dim if problem is None else problem.model.assets) > 1
        self.is_rare = True  # until its first round, of plain paths, says otherwise
        self._laws: list[tuple[Array, float, int]] = []
        self.points, self.values = np.empty((len(self.basis), 0)), np.empty(0)

    def add(self, centre: Array, spread: float, share: float = 1.0) -> int:
        """Draw a round, or a share of one, and count its paying paths."""
        stream, before = self._stream.child(len(self._laws)), len(self.values)
        count = max(int(self.paths * share), 128)
        self._laws.append((centre, spread, count))
        for piece in tile_ranges(self._integrand.dim, count):
            z = stream.normals(self._integrand.dim, *piece)
            plain = self.basis @ z
            points = centre[:, None] + spread * plain
            try:
                values = self._integrand(z + self.basis.T @ (points - plain))
            except ValueError:
                # A user's payoff need not be defined this far out; the run itself will meet any real fault.
                continue
            paying = np.isfinite(values) & (values != 0)
            self.points = np.hstack([self.points, points[:, paying]])
            self.values = np.append(self.values, values[paying])
        self.last_paying = len(self.values) - before
        if len(self._laws) == 1:
            sizes = abs(self.values)
            self.is_rare = bool(sizes.sum() ** 2 <= _ENOUGH_PAYING * (sizes @ sizes))
        return self.last_paying

    def widened(self) -> "_Pool":
        """An empty one, whose basis also spans every factor's terminal value."""
        pool = _Pool(self._integrand, self._stream.child("widened"), self.paths)
        if self._problem is not None:
            ends = layout.terminal(self._problem)[: 2 * _MOST_ASSETS]
            _, sizes, rest = np.linalg.svd(pool.basis - pool.basis @ ends.T @ ends, full_matrices=False)
            pool.basis = np.vstack([ends, rest[sizes > 0.1]])
            pool.points = np.empty((len(pool.basis), 0))
        return pool

    def rays(self) -> Array:
        """Both ways along the leading axes, and along what moves each asset's last spot."""
        axes = np.eye(len(self.basis))[:_DIMENSIONS]
        if self._problem is not None:
            z = np.ascontiguousarray(np.vstack([np.zeros(self._problem.dim), 0.1 * self.basis]).T)
            with np.errstate(all="ignore"), suppress(ValueError):
                logs = self._problem.simulator(z).log_spot(slice(-1, None))[0, :_MOST_ASSETS]
                moves = logs[:, 1:] - logs[:, :1]
                moves /= np.linalg.norm(moves, axis=1, keepdims=True)
                axes = np.vstack([moves[np.isfinite(moves).all(axis=1)], axes])
        return np.vstack([axes, -axes])

    def values_at(self, points: Array) -> Array:
        values = np.zeros(points.shape[1])
        for start, width in tile_ranges(self._integrand.dim, len(values)):
            with suppress(ValueError):
                values[start : start + width] = self._integrand(self.basis.T @ points[:, start : start + width])
        return values

    def mean_size(self) -> float:
        return float(self.masses().sum()) if self.values.size else 0.0

    def masses(self) -> Array:
        """What each point adds to the mean size of a payment."""
        return np.exp(self._log_weights()) * abs(self.values)

    def _log_weights(self) -> Array:
        logs = (
            np.log(count) - np.square((self.points.T - centre) / spread).sum(axis=1) / 2 - len(centre) * np.log(spread)
            for centre, spread, count in self._laws
        )
        return -np.square(self.points).sum(axis=0) / 2 - reduce(np.logaddexp, logs)

    def best_centre(self, start: Array) -> Array:
        """Newton's method on the log of the second moment, which is convex (Jourdain and Lelong, 2009)."""
        logs = self._log_weights() + 2 * np.log(abs(self.values))
        centre, best = start, self._log_second_moment(logs, start)
        for _ in range(30):
            tilted = logs - centre @ self.points
            shares = np.exp(tilted - np.logaddexp.reduce(tilted))
            mean = self.points @ shares
            gaps = self.points - mean[:, None]
            step = np.linalg.solve(np.eye(len(centre)) + (gaps * shares) @ gaps.T, mean - centre)
            while (tried := self._log_second_moment(logs, centre + step)) > best and step @ step > 1e-8:
                step /= 2
            centre, best = centre + step, tried
            if step @ step < 1e-6:
                break
        return centre

    def _log_second_moment(self, logs: Array, centre: Array) -> float:
        return float(np.logaddexp.reduce(logs - centre @ self.points) + centre @ centre / 2)

    def gain(self, centres: Array, slots: Array) -> float:
        weights, sizes = self._log_weights(), np.log(abs(self.values))
        squared_mean = 2 * np.logaddexp.reduce(weights + sizes)
        plain, shifted = (
            np.expm1(np.clip(np.logaddexp.reduce(weights + 2 * sizes + ratios) - squared_mean, 0.05, 700))
            for ratios in (0.0, mixtures.log_ratios(self.points, centres, slots))
        )
        return float(plain / shifted)
