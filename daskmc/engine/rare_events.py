"""What a sample may have missed, found by evaluating the payoff where its paths seldom go."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from daskmc.contracts.graph import Op
from daskmc.core.arrays import Array, Indices
from daskmc.core.errors import PayoffError
from daskmc.core.streams import Stream
from daskmc.engine.integrands import Integrand, tile_ranges
from daskmc.engine.problem import Problem, problem_behind

_PROBES = 256
# Up to this many paths with a jump that matters, a sample's variance is not to be relied on.
_FEW_JUMPING = 50
# Extreme paths pass 7 standard deviations in every direction.
_BEYOND_EXTREMES = 1e-12


def error_of_constant(payoff: Integrand, value: float, paths: int) -> tuple[float, str]:
    """The error bar, and the warning, of a sample in which every path gave `value`."""
    if payoff.certain:
        return 0.0, ""
    seen = "the payoff was the same on every path" if value else "no path paid"
    # Only the graph can rule out a notch between the paths.
    if (problem := problem_behind(payoff)) and _is_monotone(problem) and _is_constant_far_out(problem):
        return _BEYOND_EXTREMES * (abs(value) or payoff.scale), f"{seen}, extreme ones included"
    # An event that no path met has a chance of at most 3 / paths, at 95%.
    return 1.5 * (abs(value) or payoff.scale) / paths, f"{seen}, so the error bar is only a rough bound"


def _is_monotone(problem: Problem) -> bool:
    """Whether it departs from what ordinary paths pay on all paths far enough out, if on any."""
    analysis = problem.analysis
    on_sums = all(not each.side for each in [analysis.underlying] if each)
    one_way = (
        len({each.jumps for each in analysis.boundaries}) < 2 and sum(each.jumps for each in analysis.boundaries) < 2
    )
    plain = len(problem.sheet.flows) == 1 and len(analysis.boundaries) <= 2 and not problem.sheet.nodes(Op.CALL)
    simple = all(not each.two_sided and each.others.keys() <= analysis.extremes.keys() for each in analysis.boundaries)
    return on_sums and one_way and plain and simple


def _is_constant_far_out(payoff: Integrand) -> bool:
    stream, order = Stream(0, "extremes"), np.arange(_PROBES)
    spreads, moves = np.array([1, 2.5, 5, 5])[order % 4], np.linspace(-8, 8, _PROBES) / math.sqrt(payoff.dim)
    try:
        values = np.concatenate(
            [
                payoff(spreads[at : at + width] * stream.normals(payoff.dim, at, width) + moves[at : at + width])
                for at, width in tile_ranges(payoff.dim, _PROBES)
            ]
        )
    except PayoffError:
        return False
    return bool(np.allclose(values, values[_PROBES // 2], rtol=1e-12, atol=0))


class RareJumps(NamedTuple):
    error: float = 0.0
    expected: float = math.inf  # paths of the run with a jump that matters


def rare_jumps(residual: Integrand, paths: int) -> RareJumps:
    """The error that jumps leave in the mean of `paths`, if too few of those jump for their own variance to show it."""
    problem = problem_behind(residual)
    if problem is None or not (laws := (model := problem.model).offers.poisson_jumps):
        return RareJumps()
    chances = -np.expm1(-np.array([law.jump_intensity for law in laws]) * problem.grid.times[-1])
    assets = np.flatnonzero((chances > 0) & (chances < min(0.1, _FEW_JUMPING * _PROBES / 4 / paths)))
    if not len(assets):
        return RareJumps()
    probed = assets[np.arange(max(_PROBES, len(assets))) % len(assets)]
    try:
        # Each asset's first normal after the steps' decides its number of jumps.
        effects = _effects(residual, problem.grid.steps * model.factors + probed, chances[probed])
    except PayoffError:
        return RareJumps()
    shares = chances[probed] / np.bincount(probed)[probed]
    size, variance = float(shares @ abs(effects)), float(shares @ effects**2)
    if not 0 < variance < math.inf or (expected := paths * size**2 / variance) > _FEW_JUMPING:
        return RareJumps()
    # A run that is likely to meet no jump is out by no more than their whole worth.
    return RareJumps(min(size, math.sqrt(variance / paths)), expected)


def _effects(integrand: Integrand, rows: Indices, chances: Array) -> Array:
    """For each probe, the change in value when the normal of its row moves into the top `chances` of its law."""
    stream, effects = Stream(0, "jumps"), []
    for at, width in tile_ranges(integrand.dim, len(rows)):
        calm, cells = stream.normals(integrand.dim, at, width), (rows[at : at + width], np.arange(width))
        jumping = calm.copy()
        calm[cells] = 0.0
        jumping[cells] = -ndtri(chances[at : at + width] * stream.child("depth").uniforms(1, at, width)[0])
        effects.append(integrand(jumping) - integrand(calm))
    return np.concatenate(effects)
