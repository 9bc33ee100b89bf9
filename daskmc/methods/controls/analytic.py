"""What the built-in controls share: a function of a problem's paths, and the mean that a formula states for it."""

from typing import SupportsFloat

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.engine.integrands import Integrand
from daskmc.engine.problem import Problem

# Of a Fourier integral, as a share of the forward. What is left joins the error bar.
TOLERANCE = 1e-9


class AnalyticControl(Integrand):
    """If `mean_is_of_the_limit`, the mean is the continuous-time model's, and the steps' own differs by their bias.

    The controlled price then has the step bias of the payoff less that of the weighted control.
    """

    def __init__(self, problem: Problem, mean: SupportsFloat, mean_error: SupportsFloat = 0.0) -> None:
        self.simulator, self.dim = problem.simulator, problem.dim
        self.mean, self.mean_error = float(mean), float(mean_error)
        self.mean_is_of_the_limit = not (
            (offers := problem.model.offers).exact or (offers.step_variances and offers.gaussian)
        )


def stepped_exactly(problem: Problem) -> Problem:
    """The problem on the same normals under the exact scheme, where there is one, so that the means are exact.

    Cash dividends and a random quanto drift leave no formulas, so a model without them stands in.
    """
    model = problem.model.stand_in()
    model = twin() if (twin := model.offers.exact_twin) else model
    return problem if model is problem.model else Problem(model, problem.product, problem.grid)


def require_formulas(control: str, problem: Problem) -> None:
    stand_in = stepped_exactly(problem).model.offers
    # Only an exact stand-in will do, since another's step bias is not that of the model.
    if not (problem.model.offers.has_law or (stand_in.has_law and stand_in.exact)):
        where = problem.model.kind + " with cash dividends or a quanto" * stand_in.has_law
        raise InputError(
            f"{control} has a known mean only where the law of returns is known, not under {where}; "
            "use forward, a custom control, or stackmc"
        )


def summed_weights(problem: Problem) -> Array | None:
    """Each asset's weight in the underlying, if that is linear in the spots."""
    underlying, assets = problem.analysis.underlying, problem.model.assets
    if assets == 1:
        return np.ones(1)
    return underlying.all_weights(assets) if underlying and not underlying.side else None
