"""Tells what a payoff does where ordinary paths seldom go."""

import math

import numpy as np
from scipy.special import ndtri

from daskmc.core.arrays import Array
from daskmc.core.streams import Stream
from daskmc.engine.integrands import Integrand, tile_ranges
from daskmc.methods.samplers import layout

_RARE = 0.02
_FEW_MET, _SPIKE = 100, 30.0
# They fall between a spline's knots, where it can miss a jump in the payoff.
_PROBES = np.linspace(-16, 16, 322)


def is_rare(values: Array) -> bool:
    """Whether a few paths carry the whole mean. For a digital, that is a chance of paying under 2%."""
    return bool(abs(values).mean() ** 2 <= _RARE * np.square(values).mean())


def is_out_of_reach(integrand: Integrand, paths: int, stream: Stream) -> bool:
    """Whether most of the variance comes from terminal Brownian values that a run meets fewer than ten times."""
    t, chances, values = _probe(integrand, layout.bridge(integrand, 1)[0][0], stream)
    mean = chances @ values
    squares, far = chances * (values - mean) ** 2, abs(t) > _reach(paths / 10)
    return bool(squares[far].sum() > squares[~far].sum() + 1e-20 * mean**2)


def tail_contribution(residual: Integrand, direction: Array, paths: int, continuous: bool, stream: Stream) -> float:
    """The size of what the mean owes to paths further along a direction than the run's furthest.

    A control that is all but exact on the paths that are met leaves this as its only error, and no sample shows it.
    """
    t, chances, values = _probe(residual, direction, stream)
    sides = [np.flatnonzero(side * t > _reach(paths) - 0.25)[::side] for side in (1, -1)]
    beyond = float(sum(abs(chances[far] @ (values[far] - values[far[0]])) for far in sides if len(far)))
    far = abs(t) > _reach(paths / _FEW_MET)
    if continuous or not far.any() or far.all():
        return beyond
    # A jump that a control nearly matches leaves a spike, which a run can miss well within its reach.
    gaps = abs(values[far] - np.median(values[~far]))
    spikes = gaps * (gaps > _SPIKE * np.median(gaps[np.argsort(-chances[far])[:32]]))
    return max(beyond, min(float(chances[far] @ spikes), math.sqrt(chances[far] @ spikes**2 / paths)))


def _reach(paths: float) -> float:
    return max(float(-ndtri(min(1 / paths, 0.5))), 3.0)


def _probe(integrand: Integrand, direction: Array, stream: Stream) -> tuple[Array, Array, Array]:
    """Coordinates along one line through the normals, their chances, and the values. A payoff may fail this far out."""
    across = stream.normals(integrand.dim, 0, 1)
    across -= np.outer(direction, direction @ across)
    values = np.full(len(_PROBES), np.nan)
    for start, width in tile_ranges(integrand.dim, len(_PROBES)):
        try:
            values[start : start + width] = integrand(across + np.outer(direction, _PROBES[start : start + width]))
        except ValueError:
            break
    usable = abs(values) < 1e150
    chances = np.exp(-(_PROBES[usable] ** 2) / 2)
    return _PROBES[usable], chances / (chances.sum() or 1.0), values[usable]
