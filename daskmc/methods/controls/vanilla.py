"""European options as controls."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from daskmc.closed_forms.dynamics import Dynamics, step_deviations
from daskmc.closed_forms.fourier import converged
from daskmc.closed_forms.laws import Law
from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.engine.integrands import Integrand
from daskmc.engine.problem import Problem
from daskmc.methods.controls.analytic import TOLERANCE, require_formulas, stepped_exactly
from daskmc.methods.controls.base import Control
from daskmc.methods.controls.final_spots import OnFinalSpots, final_forwards, holdings

# In standard deviations: how far away a barrier is worth an option, and the half-width of a digital's spread.
_IN_REACH, _SPREAD = 2.0, 0.1
_MOST_OF_A_KIND = 3


class Vanilla(Control):
    """European options on each asset, expiring on the product's last date and struck at its strikes and barriers.

    A digital gets a strike on each side of its own. Those on a basket's assets are summed with its weights.
    """

    type: ClassVar[str] = "vanilla"

    def integrands(self, problem: Problem) -> Sequence[Integrand]:
        require_formulas(self.type, problem)
        problem = stepped_exactly(problem)
        grid, forwards = Grid.through(problem.grid.times[-1:]), final_forwards(problem)
        laws = [
            Dynamics.of(problem.model, grid, asset).law(np.ones(1), np.zeros(1), forward, TOLERANCE)[1]
            for asset, forward in enumerate(forwards)
        ]
        strikes = _strikes(problem, forwards, step_deviations(problem.model, grid)[0])
        boundaries = problem.analysis.boundaries
        last = next((each for each in reversed(boundaries) if not each.jumps), boundaries[-1] if boundaries else None)
        side = -1.0 if last and sum(last.weights.values()) < 0 else 1.0
        means, errors = _prices(laws, side, strikes)
        return [
            OnFinalSpots(problem, amounts, strikes[row], side, means[row], errors)
            for row in range(len(strikes))
            for amounts in holdings(problem)
        ]


def _strikes(problem: Problem, forwards: Array, deviations: Array) -> Array:
    """As (option, asset). A basket's assets are struck as far from their forwards as it is from its own."""
    kinks, jumps = list[Any](), list[Any]()
    for boundary in problem.analysis.boundaries:
        if (level := boundary.level) is not None and level > 0 and (underlying := boundary.underlying):
            weights = underlying.all_weights(len(forwards))
            if underlying.side:
                strikes = np.where(weights > 0, level / np.where(weights > 0, weights, 1.0), forwards)
            elif weights.min() >= 0:
                strikes = forwards * (level / (weights @ forwards))
            else:
                continue
            (jumps if boundary.jumps else kinks).append(tuple(strikes.round(9)))
    kinks, jumps = (list(dict.fromkeys(reversed(each)))[:_MOST_OF_A_KIND] for each in (kinks, jumps))
    if len(problem.analysis.boundaries) == len(jumps) == 1:
        return np.array(jumps[0]) * np.exp(np.outer([-_SPREAD, _SPREAD], deviations))
    near = [
        each for each in jumps if (abs(np.log(each / forwards)) < _IN_REACH * deviations).all() and each not in kinks
    ]
    return np.array([*(kinks or [forwards]), *near])


def _prices(laws: Sequence[Law], side: float, strikes: Array) -> tuple[Array, Array]:
    """Undiscounted, as (option, asset), and each asset's quadrature error."""
    results = [law.option(side, column) for law, column in zip(laws, strikes.T, strict=True)]
    means = [converged(result, law.forward) for result, law in zip(results, laws, strict=True)]
    return np.column_stack(means), np.array([error for _, error in results])
