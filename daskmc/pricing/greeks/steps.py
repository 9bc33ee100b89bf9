"""Sensitivities in the limit of ever shorter time steps, from their changes between grids on shared paths."""

from collections.abc import Iterator, Sequence

from daskmc.core.arrays import Array
from daskmc.core.streams import Stream
from daskmc.engine import execute
from daskmc.engine.draws import Draws, PseudoDraws
from daskmc.engine.estimate import Estimate, weighted_sum
from daskmc.engine.integrands import Combination, Integrand
from daskmc.engine.plans import Estimand, Plan
from daskmc.engine.problem import Problem
from daskmc.methods import limit
from daskmc.methods.base import Averaging
from daskmc.methods.multilevel import extrapolation
from daskmc.methods.multilevel.coupling import Coupling
from daskmc.methods.multilevel.differences import composed
from daskmc.methods.multilevel.ladder import level_weights
from daskmc.pricing.greeks import reuse
from daskmc.pricing.greeks.estimators import Difference, Sensitivity

# The share of a run's work that each change takes, from the coarsest up.
SHARES = (0.3, 0.45)
_FEWEST_PATHS = 64


def levels(
    problems: Sequence[Problem],
    work: float,
    shifting: Averaging | None,
    stream: Stream,
    shares: Sequence[float] = SHARES,
) -> Iterator[tuple[Coupling, Draws, int]]:
    """For the change to each grid from the one before, its draws and paths. `shifting` finds a rare payoff's paths."""
    for index, fine in enumerate(problems[1:], start=1):
        own, paths = stream.child("level", index), int(shares[index - 1] * work / limit.plain_cost(fine))
        paths = max(paths, _FEWEST_PATHS)
        draws = shifting.plan([fine], paths, own)[0].draws if shifting else PseudoDraws(own, fine.dim)
        yield Coupling(fine, problems[index - 1]), draws, paths


def changes(
    problems: Sequence[Problem],
    by_grid: Sequence[Sequence[Sensitivity]],
    work: float,
    shifting: Averaging | None,
    stream: Stream,
    chunk_size: int | None,
) -> list[tuple[Estimate, ...]]:
    """For each sensitivity, its change to each grid from the one before."""
    found = []
    for index, (coupling, draws, paths) in enumerate(levels(problems, work, shifting, stream), start=1):
        pairs = list(zip(by_grid[index], by_grid[index - 1], strict=True))
        if (dim := max(upper.difference.payoff.dim for upper, _ in pairs)) > coupling.fine.dim:
            draws = reuse.Extended(draws, stream.child("level", index).child("more rows"), dim)
        plans = [
            Plan.whole(draws, paths, _change(coupling, upper.difference, lower.difference)) for upper, lower in pairs
        ]
        found.append(execute.estimate(plans, chunk_size or reuse.chunk_size(plans, paths)))
    return list(zip(*found, strict=True))


def _change(coupling: Coupling, upper: Difference, lower: Difference) -> Estimand:
    def less(one: Integrand, other: Integrand) -> Integrand:
        return Combination([(1.0, one), (-1.0, composed(coupling.fine, other, coupling.coarse_normals))])

    pairs = zip(upper.controls, lower.controls, strict=True) if len(upper.controls) == len(lower.controls) else []
    controls = [less(*pair) for pair in pairs]
    return Estimand(less(upper.payoff, lower.payoff), controls, [0.0] * len(controls), "always" if controls else "no")


def in_the_limit(problems: Sequence[Problem], levels: Sequence[Estimate]) -> tuple[Estimate, float]:
    """From its value on the coarsest grid and its changes: the extrapolated value, and the bias that is left."""

    def summed(of_grids: Array) -> Estimate:
        weights = level_weights(of_grids, [False] * len(levels))
        return weighted_sum(list(zip(weights, levels, strict=True)), like=levels[0])

    def measured(of_grids: Array) -> tuple[float, float]:
        return (found := summed(of_grids)).mean, found.stderr

    return summed(extrapolation.to_the_limit(problems)), extrapolation.remainder(problems, measured).size
