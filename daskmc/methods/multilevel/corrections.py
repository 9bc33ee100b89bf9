"""The cheapest way to average the change in a payoff from one grid to the next."""

import numpy as np

from daskmc.core.streams import Stream
from daskmc.engine.draws import PseudoDraws
from daskmc.engine.integrands import Combination, Integrand
from daskmc.engine.problem import Problem
from daskmc.methods.multilevel.differences import Difference
from daskmc.methods.multilevel.limit_controls import LimitControls
from daskmc.methods.pilot.observe import observe, tiles
from daskmc.methods.smoothing.integrands import smoothed
from daskmc.methods.smoothing.lines import Lines

_TRIAL_PATHS = 256


def cheapest(fine: Problem, coarse: Problem, controls: LimitControls | None, stream: Stream) -> Integrand:
    """The difference of the payoffs, or of forms of them that have the same means and no jumps."""
    options = [Difference(fine, coarse, True, controls)]
    if not controls and (upper := _steadier(fine)) and (lower := _steadier(coarse)):
        forms = [Difference(fine, coarse, antithetic, forms=(upper, lower)) for antithetic in (False, True)]
        # A short trial may meet no path on which the two grids differ by a jump.
        options = forms if upper.continuous and not fine.continuous else [*options, *forms]
    values = observe(options, tiles(PseudoDraws(stream, fine.dim), _TRIAL_PATHS))
    scores = np.nan_to_num(values.var(axis=1), nan=np.inf) * [fine.dim + each.work for each in options]
    return options[int(scores.argmin())]


def _steadier(problem: Problem) -> Integrand | None:
    if martingales := problem.product.martingale_controls(problem):
        return Combination([(1.0, problem), *((-1.0, each) for each in martingales)])
    lines = Lines.of(problem)
    return smoothed(problem, lines.best) if lines else None
