"""The times on which continuous exercise is tried."""

import math

import numpy as np

from daskmc.contracts.products.exercisable import Exercisable
from daskmc.core.grid import Grid
from daskmc.core.streams import Stream
from daskmc.engine.problem import Problem, Simulator

_PROBES = 256
# A grid with fewer is given twice as many.
_MANY_STEPS = 128
_QUARTILES_OF_A_NORMAL = 1.349
# Shorter steps than this gives would pass for instants.
_SHORTEST_CONTEST = 1e-5


def contest(problem: Problem) -> tuple[float, float]:
    """How soon a drift out of the money outruns its spot's vol, (vol / drift)², and that drift, for the quickest asset.

    It is measured on a short step, so that any model will do. Quartiles leave out jumps.
    """
    model, product, dt = problem.model, problem.product, float(problem.grid.times[-1]) / 256
    assert isinstance(product, Exercisable)
    simulator = Simulator(model.without_cash_dividends(), Grid(np.array([0.0, dt])))
    z = Stream(0, "contest").normals(simulator.dim, 0, _PROBES)
    low, middle, high = np.quantile(np.diff(simulator(np.hstack([z, -z])).log_spot(), axis=0)[0], [0.25, 0.5, 0.75], 1)
    away = middle * np.sign(product.basket_weights(model.assets)) * (1 if product.option == "put" else -1)
    if not (racing := (away > 1e-100) & (high > low)).any():
        return math.inf, 0.0
    times = dt * np.square((high - low)[racing] / _QUARTILES_OF_A_NORMAL / away[racing])
    return float(times.min()), float(away[racing][times.argmin()]) / dt


def graded(problem: Problem) -> Problem:
    """With half of its steps just after today and each drop, if the drift soon decides a path's fate."""
    grid, bare = problem.grid, problem.bare_grid
    span = 2 * max(contest(problem)[0], _SHORTEST_CONTEST) if grid.steps else math.inf
    if span > grid.times[-1] / 4:
        return problem
    pieces, growth = [np.zeros(1)], 1 + (grid.steps < _MANY_STEPS)
    for start, stop, steps in zip(bare.times, bare.times[1:], np.diff(grid.rows(bare.times)), strict=False):
        if (length := stop - start) > 4 * span:
            # Half of the steps are even, and half fade away exponentially.
            times = np.union1d(span * np.linspace(0, min(length / span, 40), 2001), length)
            shares = times / length + np.expm1(-times / span) / math.expm1(-length / span)
            inner = np.interp(np.linspace(0, 2, growth * steps + 1), shares, times)
        else:
            inner = np.linspace(0, length, steps + 1)
        pieces += [start + inner[1:-1], np.array([stop])]
    return problem.on_grid(Grid(np.concatenate(pieces)))
