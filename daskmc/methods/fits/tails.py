"""A spline's tails, which the training paths do not reach.

A close fit leaves so little variance that a poor tail can hold most of it. A run that never goes there would then
report a narrow interval round a wrong mean.
"""

import numpy as np
from scipy.special import ndtri

from daskmc.core.arrays import Array
from daskmc.core.errors import PayoffError
from daskmc.engine.integrands import Integrand, tile_width
from daskmc.methods.fits.sample import Sample
from daskmc.methods.fits.splines import KNOTS, Spline, hinge_mean

_SEEN = 16  # a tail starts where only this many training paths lie beyond
_PATHS_PER_KNOT = 4


def measured_tails(control: Integrand, direction: Array, sample: Sample) -> Array | None:
    """What to add to the heights of the control's spline along `direction`, from paths that are moved out to them.

    None if the target cannot be evaluated there.
    """
    start = -ndtri(min(_SEEN / sample.count, 0.02))
    outer = np.flatnonzero(abs(KNOTS) > start)
    places, stream, width = np.tile(KNOTS[outer], _PATHS_PER_KNOT), sample.stream.child("tails"), tile_width(sample.dim)

    def missed(at: int) -> Array:
        y = places[at : at + width]
        z = stream.normals(sample.dim, at, len(y))
        z += np.outer(direction, y - direction @ z)
        return sample.target(z) - control(z)

    try:
        misses = np.concatenate([missed(at) for at in range(0, len(places), width)]).reshape(_PATHS_PER_KNOT, -1)
    except PayoffError:
        return None
    if not (abs(misses) < 1e30).all():
        return None
    # A miss is trusted as far as it stands out from its own noise.
    mean, noise = misses.mean(axis=0), misses.var(axis=0, ddof=1) / _PATHS_PER_KNOT
    changes = np.zeros(len(KNOTS))
    changes[outer] = mean * np.maximum(1 - 2 * noise / (mean**2 + 1e-300), 0.0)
    return changes


def tail_error(spline: Spline, sample: Sample) -> float:
    """The size of what guessed tails may hide from the run: what their bends add to the mean, past its last paths."""
    inner, reach = KNOTS[1:-1], -ndtri(min(4 / sample.run_paths, 0.02))
    bends = np.diff(spline.heights, 2) / (KNOTS[1] - KNOTS[0]) * hinge_mean(-abs(inner))
    return float(abs(bends[inner > reach].sum()) + abs(bends[inner < -reach].sum()))
