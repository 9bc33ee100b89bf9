"""How finely a run must step, and how narrowly it must blur, to tell the buckets of a surface apart."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from daskmc.core.grid import Grid
from daskmc.engine.problem import Problem
from daskmc.market.surfaces import GridSurface, SlicedSurface
from daskmc.models.base import Model
from daskmc.pricing.greeks import quotes
from daskmc.pricing.greeks.buckets import value_of
from daskmc.pricing.greeks.inputs import Input
from daskmc.pricing.greeks.measured import Measured

Surfaces = list[GridSurface | SlicedSurface]

# As shares of the spots' deviation: the blur for a million paths, and the narrowest and widest.
_BLUR, _NARROWEST, _WIDEST = 0.1, 0.02, 0.25
# As a share of the gap between a surface's spots.
_BLUR_IN_A_CELL = 0.12
# As a share of the horizon: a time of a surface that is this close to a date needs no step of its own.
_CLOSEST = 1e-3
# Of the curvature, for a step as wide as a cell. Against the buckets of a flat surface, it was up to 0.13.
_SMEAR = 0.15
_HALVINGS = 0.5 ** np.arange(1, 4)


def surfaces_in_buckets(model: Model, inputs: Sequence[Input]) -> Surfaces:
    keys = {each.key for each in inputs if each.bucket is not None}
    fields = [key for key in type(model).model_fields if key in keys or quotes.KEY in keys]
    return [each for each in model.values_of(*fields) if fields and isinstance(each, GridSurface | SlicedSurface)]


def blur(surfaces: Surfaces, deviation: float, paths: int) -> float:
    """As a share of the deviation of the spots' logs."""
    rows = [row for each in surfaces for row in (each.spots if isinstance(each, SlicedSurface) else [each.spots])]
    gaps = [np.median(np.diff(row) / row[1:]) for row in rows if row[1:]]
    in_a_cell = max(_BLUR_IN_A_CELL * min(gaps, default=math.inf) / deviation, _NARROWEST)
    return min(min(_BLUR, in_a_cell) * (1e6 / paths) ** 0.1, _WIDEST)


def through_the_knots(problem: Problem, surfaces: Surfaces) -> Problem:
    """On a grid that has the surfaces' times. Coarser ones would pass over whole rows of buckets.

    The buckets have sharp peaks at today's spot, and at a strike or a barrier on its date, so steps shorten there.
    """
    model, product, dates = problem.model, problem.product, problem.bare_grid.times
    if product.follows_grid or problem.sheet.rights:
        return problem
    times, horizon = np.unique(np.concatenate([each.times for each in surfaces])), float(dates[-1])
    is_apart = abs(times[:, None] - dates).min(axis=1) > _CLOSEST * horizon
    # Steps a little longer than the default's are better than twice as many.
    steps = math.ceil(0.75 * max(model.default_steps(horizon), product.default_steps(model)))
    grid = Grid.through(np.append(dates, times[is_apart & (times < horizon)])).at_least_as_fine_as(steps)
    rows = np.unique(grid.rows(np.array([each.time for each in problem.analysis.boundaries])))
    peaks = [row for row in rows[-max(grid.steps // 8, 1) :] if row and not grid.instants[row - 1]]
    added = [grid.dt[0] * _HALVINGS, *(grid.times[row] - grid.dt[row - 1] * _HALVINGS for row in peaks)]
    return problem.on_grid(Grid.through(np.concatenate([grid.times, *added])))


def with_smear(measured: dict[Input, Measured], problem: Problem) -> dict[Input, Measured]:
    """A step reads a grid of vols a deviation to either side, which moves a little of each bucket to its neighbours.

    That is too small to be measured bucket by bucket, so their curvature along the spots allows for it.
    """
    found, rows = dict(measured), defaultdict[tuple[str, int | None], list[Input]](list)
    for wanted in measured:
        if wanted.bucket is not None and wanted.key != quotes.KEY:
            rows[wanted.key, wanted.asset].append(wanted)
    for (key, asset), inputs in rows.items():
        surface = value_of(problem.model, key, asset)
        if not isinstance(surface, GridSurface) or len(surface.spots) < 3 or len(inputs) < np.size(surface.values):
            continue
        vols, spots = np.array(surface.values) + surface.shift, np.array(surface.spots)
        values = np.reshape([measured[each].estimate.mean for each in inputs], vols.shape)
        reaches = np.minimum(problem.grid.dt.max() * (vols * spots / np.gradient(spots)) ** 2, 1.0)
        smears = _SMEAR * reaches * np.pad(abs(np.diff(values, 2)), [(0, 0), (1, 1)])
        for wanted, smear in zip(inputs, smears.ravel().tolist(), strict=True):
            found[wanted] = replace(found[wanted], bias=max(found[wanted].bias or 0.0, smear))
    return found
