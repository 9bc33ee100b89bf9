"""Tells whether a payoff's variance lies where ordinary paths seldom go."""

import numpy as np
from scipy.special import ndtri

from daskmc.arrays import Array
from daskmc.integrands import Integrand
from daskmc.samplers import layout
from daskmc.samplers.directions import pieces
from daskmc.streams import Stream

_RARE = 0.02
_PROBES = np.linspace(-16, 16, 129)


def is_rare(values: Array) -> bool:
    """Whether a few paths carry the whole mean. For a digital, that is a chance of paying under 2%."""
    return bool(abs(values).mean() ** 2 <= _RARE * np.square(values).mean())


def is_out_of_reach(integrand: Integrand, paths: int, stream: Stream) -> bool:
    """Whether most of the variance comes from terminal Brownian values that a run meets fewer than ten times."""
    direction = layout.Directions(layout.bridge(integrand, 1)[0])
    values = np.empty(len(_PROBES))
    for start, width in pieces(integrand.dim, len(_PROBES)):
        z = stream.normals(integrand.dim, start, width)
        try:
            values[start : start + width] = integrand(direction.combine(_PROBES[None, start : start + width], z.copy))
        except ValueError:
            # A user's payoff need not be defined this far out.
            return False
    usable = abs(values) < 1e150
    chances = np.exp(-(_PROBES[usable] ** 2) / 2)
    mean = chances @ values[usable] / chances.sum() if usable.any() else 0.0
    squares = chances * (values[usable] - mean) ** 2
    far = abs(_PROBES[usable]) > max(-ndtri(min(10 / paths, 0.5)), 3)
    return bool(squares[far].sum() > squares[~far].sum() + 1e-20 * mean**2)
