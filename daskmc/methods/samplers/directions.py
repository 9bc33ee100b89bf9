"""Learns the directions along which a function of normals varies most."""

from collections.abc import Callable

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.least_squares import regress
from daskmc.core.streams import Stream
from daskmc.engine.integrands import Integrand, tile_ranges
from daskmc.engine.problem import problem_behind
from daskmc.methods.samplers import layout

Function = Callable[[Array], Array]

_BUMP = 1e-4
_FEWEST_GRADIENTS = 24
_MOST_GRADIENTS = 128
_REGRESSORS = 48
# How much the principal components count beside the gradients: enough to order what those leave open.
_PRIOR = 1e-3


def pilot_paths(paths: int) -> int:
    """What a sampler may spend on learning, in a run of `paths`."""
    return min(max(paths // 16, 512), 2**15)


def leading(integrand: Integrand, count: int, budget: int, stream: Stream, function: Function | None = None) -> Array:
    """Up to `count` orthonormal rows, for about `budget` evaluations of the integrand, or of a stand-in `function`.

    They are the leading singular vectors of sampled gradients. Gradients miss jumps, so a regression adds those.
    """
    dim, function = integrand.dim, function or integrand
    if dim == 1:
        return np.ones((1, 1))
    samples = min(max(budget // 4, 128), 4096)
    budget = max(budget - samples, 128)
    prior, sizes = layout.principal(integrand, max(count, min(budget // _FEWEST_GRADIENTS, 192)))
    whole = budget // (dim + 1) >= (_FEWEST_GRADIENTS if problem_behind(integrand) else 2)
    basis = None if whole else prior[: max(budget // _FEWEST_GRADIENTS, 16)]

    regressors = prior[: min(_REGRESSORS, samples // 8)]
    tiles = (stream.normals(dim, *piece) for piece in tile_ranges(dim, samples))
    observed = np.hstack([np.vstack([function(z), regressors @ z]) for z in tiles])
    values, coordinates = observed[0], observed[1:]
    spread = float(values.std())
    if not 0 < spread < np.inf:
        return prior[:count]

    paying = np.flatnonzero(values)
    chosen = paying[: min(max(budget // (1 + (dim if basis is None else len(basis))), 2), _MOST_GRADIENTS)]
    gradients = _gradients(function, np.hstack([stream.normals(dim, at, 1) for at in chosen.tolist()]), basis) / spread
    # A bump that crosses a jump gives a spike.
    gradients[~(np.linalg.norm(gradients, axis=1) < 0.03 / _BUMP)] = 0.0
    share = len(paying) / samples
    slopes = share * regressors @ gradients.mean(axis=0)
    jumps = _significant_slopes(coordinates, values / spread - slopes @ coordinates) @ regressors
    rows = np.vstack([gradients * np.sqrt(share / len(chosen)), jumps, _PRIOR * sizes[:, None] * prior])
    return _singular_vectors(rows, min(count, len(prior)))


def _gradients(function: Function, points: Array, basis: Array | None) -> Array:
    """As (point, dimension): within the rows of `basis`, or whole."""
    dim, count = points.shape
    bumps = dim if basis is None else len(basis)
    bumped = np.empty(count * bumps)
    for start, width in tile_ranges(dim, len(bumped)):
        point, bump = np.divmod(np.arange(start, start + width), bumps)
        z = points.take(point, axis=1)
        if basis is None:
            z[bump, np.arange(width)] += _BUMP
        else:
            z += _BUMP * basis[bump].T
        bumped[start : start + width] = function(z)
    slopes = (bumped.reshape(count, bumps) - function(points)[:, None]) / _BUMP
    return slopes if basis is None else slopes @ basis


def _significant_slopes(coordinates: Array, values: Array) -> Array:
    values = values - values.mean()
    slopes = regress(coordinates, values)
    error = (values - slopes @ coordinates).std() / np.sqrt(len(values))
    return np.where(abs(slopes) > 3 * error, slopes, 0.0)


def _singular_vectors(rows: Array, count: int) -> Array:
    if len(rows) < rows.shape[1]:
        vectors = np.linalg.eigh(rows @ rows.T)[1].T[::-1][:count] @ rows
    else:
        vectors = np.linalg.eigh(rows.T @ rows)[1].T[::-1][:count]
    return layout.orthonormal(vectors * np.where(vectors @ rows.sum(axis=0) < 0, -1, 1)[:, None])
