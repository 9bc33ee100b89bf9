"""A boundary on sums of spots as a long leg against a short one, each replaced by a geometric mean of the spots."""

from typing import Any

import numpy as np

from daskmc.closed_forms.dynamics import GeometricMean, as_if_lognormal
from daskmc.contracts.boundaries import expanded
from daskmc.contracts.graph import Node, Op
from daskmc.core.arrays import Array
from daskmc.engine.problem import Problem


def geometric_legs(problem: Problem, gap: Node) -> tuple[GeometricMean, GeometricMean] | None:
    """Two means whose difference is about the gap. One that holds nothing has a scale of 0."""
    graph, forwards = problem.analysis.graph, np.exp(problem.model.log_forward(problem.grid.times))
    terms, cash = expanded(graph, gap)
    amounts, means = np.zeros_like(forwards), []
    for node, weight in terms.items():
        if graph.ops[node] is Op.SPOT:
            place = problem.grid.rows(np.array(graph.data[node][0])), graph.data[node][1]
            amounts[place] += weight * forwards[place]
        elif graph.ops[node] is Op.EXP and (mean := _geometric(problem, graph.args[node][0], forwards, abs(weight))):
            means.append((weight > 0, mean))
        else:
            return None
    legs = {is_long: _leg(problem, side * amounts, side * cash) for is_long, side in [(True, 1.0), (False, -1.0)]}
    for is_long, mean in means:
        if legs[is_long].weights.any():
            return None
        legs[is_long] = mean
    return (legs[True], legs[False]) if terms else None


def _leg(problem: Problem, amounts: Array, cash: float) -> GeometricMean:
    """The stand-in for the positive terms, with about the same mean and the same exposure to each spot."""
    amounts = np.maximum(amounts, 0.0)
    total = float(amounts.sum()) + max(cash, 0.0)
    if not amounts.any():
        return GeometricMean(amounts, total)
    model: Any = problem.model
    unit = GeometricMean(amounts / total)
    return GeometricMean(unit.weights, total / as_if_lognormal(model, problem.grid, unit, unit)[0])


def _geometric(problem: Problem, log: Node, forwards: Array, scale: float) -> GeometricMean | None:
    """From a sum of the logs of spots, or of baskets."""
    graph, weights = problem.analysis.graph, np.zeros_like(forwards)
    terms, total = expanded(graph, log, (Op.LOG,))
    for node, power in terms.items():
        if graph.ops[node] is not Op.LOG:
            return None
        spots, constant = graph.terms(graph.args[node][0])
        if constant or any(graph.ops[each] is not Op.SPOT or weight < 0 for each, weight in spots):
            return None
        places = (
            problem.grid.rows(np.array([graph.known[each] for each, _ in spots])),
            [graph.data[each][1] for each, _ in spots],
        )
        values = forwards[places] * [weight for _, weight in spots]
        weights[places] += power * values / values.sum()
        total += power * np.log(values.sum())
    return GeometricMean(weights, scale * float(np.exp(total)))
