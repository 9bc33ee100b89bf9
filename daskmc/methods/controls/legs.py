"""An Asian or a basket as a long leg against a short one, each replaced by a geometric mean of the spots."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daskmc.closed_forms.dynamics import GeometricMean, as_if_lognormal
from daskmc.contracts.products.asian import Asian
from daskmc.core.arrays import Array
from daskmc.engine.problem import Problem


@dataclass(frozen=True, eq=False)
class LinearClaim:
    """cash + Σ amount × spot / its forward, with amounts of (time, asset)."""

    amounts: Array
    cash: float

    @classmethod
    def of(cls, problem: Problem, strike: float | None) -> "LinearClaim":
        """What a call on a final level or an arithmetic average pays, where that is positive."""
        forwards = _weighted_forwards(problem)
        final = _on_last_row(forwards)
        if not isinstance(problem.product, Asian):
            return cls(final, -(strike or 0.0))
        weights, past = problem.product.averaging_weights(problem.grid)
        average = weights[:, None] * forwards
        return cls(final - average, -past) if strike is None else cls(average, past - strike)


def geometric_legs(problem: Problem, strike: float | None) -> tuple[GeometricMean, GeometricMean]:
    """Two means such that a call pays about (first − second)⁺. One that holds nothing has a scale of 0."""
    product = problem.product
    if isinstance(product, Asian) and product.average == "geometric":
        return _legs_of_geometric_average(problem, product)
    claim = LinearClaim.of(problem, strike)
    return _leg(problem, claim.amounts, claim.cash), _leg(problem, -claim.amounts, -claim.cash)


def _leg(problem: Problem, amounts: Array, cash: float) -> GeometricMean:
    """The stand-in for the positive terms, with about the same mean and the same exposure to each spot."""
    amounts = np.maximum(amounts, 0.0)
    total = float(amounts.sum()) + max(cash, 0.0)
    if not amounts.any():
        return GeometricMean(amounts, total)
    model: Any = problem.model
    unit = GeometricMean(amounts / total)
    return GeometricMean(unit.weights, total / as_if_lognormal(model, problem.grid, unit, unit)[0])


def _legs_of_geometric_average(problem: Problem, asian: Asian) -> tuple[GeometricMean, GeometricMean]:
    forwards = _weighted_forwards(problem)
    levels = forwards.sum(axis=1)
    weights, past = asian.averaging_weights(problem.grid)
    average = GeometricMean((weights / levels)[:, None] * forwards, float(np.exp(weights @ np.log(levels) + past)))
    if asian.strike is None:
        return _leg(problem, _on_last_row(forwards), 0.0), average
    return average, GeometricMean(np.zeros_like(forwards), max(asian.strike, 0.0))


def _weighted_forwards(problem: Problem) -> Array:
    return np.exp(problem.model.log_forward(problem.grid.times)) * problem.product.basket_weights(problem.model.assets)


def _on_last_row(values: Array) -> Array:
    return np.vstack([np.zeros_like(values[:-1]), values[-1:]])
