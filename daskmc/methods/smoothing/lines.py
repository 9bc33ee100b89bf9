"""A direction in the normals along which a product's underlying is a known, increasing sum of exponentials."""

import math
from dataclasses import dataclass

import numpy as np

from daskmc.contracts.products.asian import Asian
from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.elementary import exp_array
from daskmc.core.streams import Stream
from daskmc.engine.integrands import Tile
from daskmc.engine.problem import Problem
from daskmc.methods.smoothing.extreme_control import ExtremeControl

_MOST_ENTRIES = 2**22
# Exponents are interpolated in panels this wide, to this error at this many standard deviations.
_PANEL, _ERROR, _REACH = 0.3, 1e-13, 8.0
_MOST_NODES = 96
# Beyond this the mean comes from further out than the line is followed.
_STEEPEST = 4.0


@dataclass(frozen=True, eq=False)
class Line:
    """With the coordinate along `direction` set to t, the underlying is fixed + Σ amounts[k] exp(exponents[k] t)."""

    problem: Problem
    direction: Array
    exponents: Array
    rows: Indices
    fixed: float
    # From the spots at `rows` to the amounts, and the amounts' means. The worst or best of several has neither.
    gather: Array | None = None
    mean_amounts: Array | None = None
    # Instead it has a control for the log of its one amount.
    rivals: ExtremeControl | None = None

    def amounts(self, tile: Tile) -> Array:
        spots = tile.paths(self.problem.simulator).spot(self.rows)
        if self.gather is None:
            amounts = self.problem.product.level_of(spots)
        else:
            amounts = self.gather @ spots.reshape(-1, spots.shape[-1])
        return amounts * exp_array(np.outer(-self.exponents, self.direction @ tile.z[: self.problem.dim]))


def line_through(problem: Problem) -> Line | None:
    """For a product on the final level or an arithmetic average, where log spots are Gaussian given any jumps."""
    model, product, grid = problem.model, problem.product, problem.grid
    if (
        not (model.offers.gaussian and model.offers.mean_is_forward)
        or problem.certain
        or (basis := _coarse_basis(problem)) is None
    ):
        return None
    in_time, fixed = product.averaging_weights(grid) if isinstance(product, Asian) else (_last(grid.steps), 0.0)
    rows = np.flatnonzero(in_time)
    linear = model.assets == 1 or product.underlying in (None, "basket")
    weights = np.outer(in_time[rows], product.basket_weights(model.assets)).ravel()
    if not len(rows) or weights.min() < 0 or not weights.any() or not (linear or in_time[-1] == 1):
        return None

    logs = _log_spots(problem, rows, np.vstack([np.zeros(problem.dim), basis]).T)
    loadings = logs[:, 1:] - logs[:, :1]
    forwards = np.exp(model.log_forward(grid.times[rows])).ravel()
    # The steepest direction leaves least; failing that, the one that moves every spot alike.
    mix: Array = (weights * forwards) @ loadings
    if not linear or (loadings @ mix).min() < 0:
        mix = np.linalg.lstsq(loadings, np.ones(len(loadings)), rcond=1e-9)[0]
    if not 1e-12 < (size := np.linalg.norm(mix)) < np.inf:
        return None
    direction, slopes = mix / size @ basis, loadings @ mix / size
    if slopes.min() < 0 or slopes.max() > _STEEPEST or not _is_straight(problem, rows, direction, slopes):
        return None
    if not linear:
        across = loadings @ basis - np.outer(slopes, direction)
        rivals = ExtremeControl(logs[:, 0], across, 1.0 if product.underlying == "best_of" else -1.0)
        return Line(problem, direction, slopes[:1], rows, fixed, rivals=rivals) if np.ptp(slopes) < 1e-12 else None

    exponents, shares = _interpolation(slopes)
    if len(exponents) > _MOST_NODES:
        return None
    gather = shares * weights
    means = (gather * np.exp(np.outer(exponents, -slopes)) @ forwards) * np.exp(exponents**2 / 2)
    return Line(problem, direction, exponents, rows, fixed, gather, means)


def _last(steps: int) -> Array:
    return np.append(np.zeros(steps), 1.0)


def _coarse_basis(problem: Problem) -> Array | None:
    """Each factor's Brownian increment over a few spans of time."""
    grid, factors = problem.grid, problem.model.factors
    spans = min(grid.steps, max(64 // factors, 10), _MOST_ENTRIES // (factors * problem.dim))
    if not spans:
        return None
    in_time = (np.arange(grid.steps) * spans // grid.steps == np.arange(spans)[:, None]) * np.sqrt(grid.dt)
    basis = np.kron(in_time / np.linalg.norm(in_time, axis=1, keepdims=True), np.eye(factors))
    return np.pad(basis, [(0, 0), (0, problem.dim - basis.shape[1])])


def _log_spots(problem: Problem, rows: Indices, z: Array) -> Array:
    return problem.simulator(np.ascontiguousarray(z)).log_spot(rows).reshape(-1, z.shape[1])


def _is_straight(problem: Problem, rows: Indices, direction: Array, slopes: Array) -> bool:
    z = Stream(0, "line").normals(problem.dim, 0, 8)
    moves = np.linspace(-4, 4, 8)
    change = _log_spots(problem, rows, z + np.outer(direction, moves)) - _log_spots(problem, rows, z)
    return bool(np.allclose(change, np.outer(slopes, moves), rtol=0, atol=1e-10))


def _interpolation(slopes: Array) -> tuple[Array, Array]:
    """A few exponents, and shares of (exponent, slope) with exp(slope t) = Σ share × exp(exponent t)."""
    low, width = slopes.min(), np.ptp(slopes)
    panels = max(math.ceil(width / _PANEL), 1)
    half, count = width / panels / 2, 1
    while 2 * (half * (_REACH + slopes.max()) / 2) ** count / math.factorial(count) > _ERROR:
        count += 1
    if len(slopes) <= panels * count or panels * count > _MOST_NODES:
        return slopes, np.eye(len(slopes)) if len(slopes) <= _MOST_NODES else np.empty(0)
    if count == 1:
        return np.array([low + half]), np.ones((1, len(slopes)))
    panel = np.minimum((slopes - low) // (2 * half), panels - 1)
    nodes = np.polynomial.chebyshev.chebpts1(count)
    at_nodes, at_slopes = (
        np.polynomial.chebyshev.chebvander(x, count - 1).T for x in (nodes, (slopes - low) / half - 2 * panel - 1)
    )
    shares = np.linalg.solve(at_nodes, at_slopes)
    exponents = [low + half * (2 * index + 1 + nodes) for index in range(panels)]
    return np.concatenate(exponents), np.vstack([shares * (panel == index) for index in range(panels)])
