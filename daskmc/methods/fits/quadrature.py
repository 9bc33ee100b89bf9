"""The mean of a function of standard normals, with an error that can join an interval."""

from collections.abc import Callable

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels.normal import to_normals
from daskmc.engine import scheduling
from daskmc.engine.integrands import Integrand, tile_ranges
from daskmc.methods.fits.base import NoFit
from daskmc.methods.fits.sample import Sample
from daskmc.methods.fits.subspace import likely_directions
from daskmc.methods.samplers import layout, sobol_points
from daskmc.methods.samplers.sobol import SobolDraws

_SCRAMBLES, _MOST_DIRECTIONS = 24, 32
_FEWEST_POINTS, _MOST_POINTS, _AT_ONCE = 2**8, 2**18, 2**10
# The aim, as a share of the run's standard error. It adds 2% to the interval.
_NEGLIGIBLE = 0.2


def gaussian_mean(function: Callable[[Array], Array], dim: int, sample: Sample, left: float) -> tuple[float, float]:
    """The mean and its standard error, for a control that leaves a deviation of `left` on the sample's run.

    Gauss-Hermite converges slowly on kinks and gives no error. Scrambled Sobol points are unbiased whatever the
    function, and converge faster when drawn from a wider law, since the weights then tame the tails.
    """
    wanted, points = _NEGLIGIBLE * left / np.sqrt(sample.run_paths), _FEWEST_POINTS
    most = min(max(sample.run_paths // _SCRAMBLES, 2**11), _MOST_POINTS)
    error = _estimate(function, dim, points, sample)[1]
    # The size comes from a trial, since stopping on a small error would understate it.
    while 2 * points <= most and error > wanted:
        points, error = 2 * points, error / 2**0.75
    mean, error = _estimate(function, dim, 2 * points if points == _FEWEST_POINTS else points, sample)
    if not np.isfinite([mean, error]).all():
        raise NoFit("the control has no finite mean")
    return mean, error


def sampled_mean(control: Integrand, sample: Sample) -> tuple[float, float]:
    """The same for a function of all of a path's normals, from Sobol points along those that matter most."""
    directions = likely_directions(sample, _MOST_DIRECTIONS, sample.targets())
    directions = layout.principal(sample.integrand, sample.dim)[0] if directions is None else directions
    points = min(2 ** max(sample.run_paths // _SCRAMBLES, _FEWEST_POINTS).bit_length(), _MOST_POINTS)
    draws, values = SobolDraws.of(control, sample.stream.child("mean"), directions, points), []
    for piece in tile_ranges(sample.dim, _SCRAMBLES * points):
        scheduling.stop_if_abandoned()
        values.append(control(draws.normals(*piece)[0]))
    means = np.concatenate(values).reshape(_SCRAMBLES, -1).mean(axis=1)
    if not np.isfinite(means).all():
        raise NoFit("the control has no finite mean")
    return float(means.mean()), float(means.std(ddof=1) / np.sqrt(_SCRAMBLES))


def _estimate(function: Callable[[Array], Array], dim: int, points: int, sample: Sample) -> tuple[float, float]:
    stream, widening, sums = sample.stream.child("quadrature", points), 1 + 0.6 / dim**0.75, []
    for start in range(0, _SCRAMBLES * points, count := min(points, _AT_ONCE)):
        scheduling.stop_if_abandoned()
        y = sobol_points.scrambled(stream, dim, points, start, count)
        to_normals(y)
        weights = widening**dim * np.exp(0.5 * (1 - widening**2) * np.square(y).sum(axis=0))
        sums.append(weights @ function(widening * y))
    means = np.reshape(sums, (_SCRAMBLES, -1)).sum(axis=1) / points
    return float(means.mean()), float(means.std(ddof=1) / np.sqrt(_SCRAMBLES))


def deviation_left(control: Callable[[Array], Array], sample: Sample) -> float:
    """About what the control leaves of the target, at its best weight."""
    block = next(iter(sample))
    values, target = control(block.z[:, :2048].astype(float)), block.target[:2048]
    values = values - values.mean()
    return float((target - values * (values @ target) / (values @ values + 1e-300)).std())
