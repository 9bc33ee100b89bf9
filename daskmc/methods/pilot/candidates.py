"""The controls that might pay for their cost, each reduced to one integrand."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from daskmc.contracts.graph import Op
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.least_squares import solve_normal_equations
from daskmc.core.streams import Stream
from daskmc.engine.draws import PseudoDraws
from daskmc.engine.integrands import Combination, Integrand
from daskmc.engine.moments import near_their_means
from daskmc.engine.problem import Problem
from daskmc.methods.controls.base import Control
from daskmc.methods.fits.base import Fit, NoFit
from daskmc.methods.fits.sample import Source
from daskmc.methods.pilot.observe import observe, tiles
from daskmc.methods.samplers.layout import Directions
from daskmc.methods.samplers.sobol import SobolDraws
from daskmc.methods.smoothing.integrands import Smoothed

Candidates = dict[str, Integrand]

_MOST_OF_A_KIND = 32
_FEWEST_STEPS_TO_HEDGE = 4
_FEWEST_TO_TRAIN = 1024
_HEDGE_TRAINING_WORK = 3000  # a path, in normal draws
_RIDGES = 4
_EVEN_DIRECTIONS = 16
# A control that leaves less than this is the payoff itself, or differs from it only on paths that the pilot lacks.
NOTHING_LEFT = 1e-10


def gather(
    payoff: Integrand, directions: Array, paths: int, sample: int, stream: Stream, limit_controls: bool
) -> Candidates:
    """For a run of `paths`: controls with known means, weighted on a `sample` of paths, and fits to what they leave."""
    known: dict[str, Sequence[Integrand]] = _known(payoff, limit_controls) if isinstance(payoff, Problem) else {}
    if isinstance(payoff, Smoothed) and (controls := payoff.controls()):
        known = {"forwards": controls}
    candidates = weighted(payoff, known, PseudoDraws(stream.child("weights"), payoff.dim), sample) if known else {}
    if isinstance(payoff, Smoothed):
        return candidates
    # A fit can do the work of forwards and vanillas, and taking them off first would only add a direction to learn.
    less = [(-1.0, each) for each in candidates.values()] if candidates.keys() - {"forward", "vanilla"} else []
    target = Combination([(1.0, payoff), *less]) if less else payoff
    return candidates | _learned(payoff, target, directions, paths, stream)


def _known(problem: Problem, limit_controls: bool) -> dict[str, Sequence[Integrand]]:
    if (own := problem.product.martingale_controls(problem)) is not None:
        return {"martingale": own}
    on_one_spot = len(problem.sheet.nodes(Op.SPOT, Op.EXTREME, Op.UNTOUCHED, Op.CALL)) == 1
    on_sums = any(
        len(each.weights) != 1 or not (each.underlying and each.underlying.is_one_spot)
        for each in problem.analysis.boundaries
    )
    # On one final spot, an option as a control is only the price by formula.
    names = ["forward", "geometric"] if on_sums else ["forward"]
    if problem.model.offers.exact and not on_one_spot:
        names.append("vanilla")
    if not problem.model.offers.mean_is_forward:
        names.remove("forward")
    known = {}
    for name in names:
        with suppress(InputError, ArithmeticError):
            controls = Control.build(name).integrands(problem)
            of_the_limit = any(getattr(each, "mean_is_of_the_limit", False) for each in controls)
            if len(controls) <= _MOST_OF_A_KIND and (limit_controls or not of_the_limit):
                known[name] = controls
    return known


def weighted(payoff: Integrand, known: Mapping[str, Sequence[Integrand]], draws: PseudoDraws, count: int) -> Candidates:
    named = [(name, control) for name, controls in known.items() for control in controls]
    values = observe([payoff, *(control for _, control in named)], tiles(draws, count))
    values[~(abs(values) < 1e150).all(axis=1)] = 0.0
    covariance = np.cov(values, ddof=0).reshape(len(values), len(values))
    gaps = values[1:].mean(axis=1) - [control.mean for _, control in named]
    trusted = 1 + np.flatnonzero(near_their_means(count, gaps, count * covariance.diagonal()[1:]))
    kept: list[int] = []
    weights: Array = np.empty(0)
    for name in known:
        rows = [*kept, *(row for row in trusted.tolist() if named[row - 1][0] == name)]
        if len(rows) > len(kept):
            tried = solve_normal_equations(covariance[np.ix_(rows, rows)], covariance[rows, 0])
            if (values[0] - tried @ values[rows]).var() > NOTHING_LEFT * covariance[0, 0]:
                kept, weights = rows, tried
    terms = [(*named[row - 1], weight) for row, weight in zip(kept, weights.tolist(), strict=True)]
    groups = {name: [(weight, each) for kind, each, weight in terms if kind == name] for name in known}
    return {name: Combination(group) for name, group in groups.items() if group}


def _fits(payoff: Integrand, directions: Array) -> dict[str, Fit]:
    builders: dict[str, Callable[[], Fit]] = {
        "ridge": lambda: Fit.build({"type": "ridge", "directions": directions[:_RIDGES]})
    }
    if (
        isinstance(payoff, Problem)
        and payoff.grid.steps >= _FEWEST_STEPS_TO_HEDGE
        and not payoff.sheet.nodes(Op.DECISION)
    ):
        builders["hedge"] = lambda: Fit.build("hedge")
    fits = {}
    for name, build in builders.items():
        with suppress(InputError):
            (fit := build()).check(payoff)
            fits[name] = fit
    return fits


def _learned(payoff: Integrand, target: Integrand, directions: Array, paths: int, stream: Stream) -> Candidates:
    learned = {}
    for name, fit in _fits(payoff, directions).items():
        count = min(fit.training_paths(payoff.dim), max(2 ** int(np.log2(paths / 8)), _FEWEST_TO_TRAIN))
        draws = PseudoDraws(stream.child("training"), payoff.dim)
        if name == "hedge" and (count := min(count, _worth_training_a_hedge(payoff, paths))) < _FEWEST_TO_TRAIN:
            continue
        if name == "ridge":
            # On Sobol points, what the other directions do averages out of the splines far sooner.
            draws = SobolDraws(draws.stream, draws.dim, Directions(directions[:_EVEN_DIRECTIONS]), count)
        with suppress(NoFit):
            # A hedge is built to follow the product itself, and follows it better than what a control leaves.
            source = Source(draws, [(0, count)], [(payoff, payoff if name == "hedge" else target)])
            learned[name] = fit.train(source.sample(0, stream.child(name)))
    return learned


def _worth_training_a_hedge(payoff: Integrand, paths: int) -> int:
    """The paths that it may train on. Its gain grows with the steps, and so may its cost beside the run's."""
    steps = payoff.grid.steps if isinstance(payoff, Problem) else 0
    return int(paths * (payoff.dim + payoff.work) * min(steps / 8, 8) / _HEDGE_TRAINING_WORK)
