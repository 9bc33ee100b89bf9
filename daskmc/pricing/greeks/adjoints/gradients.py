"""One backward pass over a tile: from a form's value, through the paths, to every number that they depend on."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from daskmc.contracts.adjoints.program import AdjointProgram
from daskmc.contracts.tape import NO_ROWS
from daskmc.core.adjoints import Gradient, Seeds
from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.jit import summing_kernel
from daskmc.core.paths import Paths
from daskmc.engine.problem import Problem
from daskmc.methods.smoothing.lines import within_gaussian_factors
from daskmc.methods.smoothing.slopes import FixedSlopes, PathSlopes
from daskmc.models.adjoints.market import MarketAdjoint, adjoint_of
from daskmc.pricing.greeks.adjoints.forms import Form, Terms


class Backward:
    """The *coefficients* are the model's, the discount factors, and those of the smoothing. Their slopes, summed over
    paths, lie end to end in one vector of `size` numbers, at the `places` of their names.
    """

    def __init__(self, terms: Terms, form: Form) -> None:
        self.terms, self.form, self.problem = terms, form, terms.problem
        self.base = self.coefficients(self.problem) or {}
        edges = np.cumsum([0, *(each.size for each in self.base.values())]).tolist()
        self.size, self.places = edges[-1], dict(zip(self.base, map(slice, edges, edges[1:]), strict=False))

    def coefficients(self, moved: Problem) -> dict[str, Array] | None:
        """Those of a problem that is near its own."""
        model, grid, direction = moved.model, moved.grid, self.form.direction
        if (adjoint := adjoint_of(model, grid)) is None:
            return None
        discounts = moved.sheet.discounts(model.log_discount)[[group[0] for group in self.terms.groups]]
        found = adjoint.coefficients | {"discounts": discounts}
        if self.terms.sheet.watches and (slopes := model.offers.variance_slopes) is not None:
            found["tilts"] = np.outer(grid.dt / 2, slopes)
        if direction is not None and isinstance(self.form.slopes, FixedSlopes):
            found["along"] = FixedSlopes(moved, direction).on_the_grid
        elif direction is not None:
            found["direction"] = direction = within_gaussian_factors(direction, moved)
            found["loadings"] = PathSlopes(moved, direction).loadings
        return found

    @cached_property
    def model(self) -> MarketAdjoint:
        adjoint = adjoint_of(self.problem.model, self.problem.grid)
        assert adjoint
        return adjoint

    @cached_property
    def _program(self) -> AdjointProgram:
        form, problem, graph = self.form, self.problem, self.form.graph

        def discounted(amounts: list[int]) -> int:
            return graph.linear(zip(amounts, self.base["discounts"].tolist(), strict=True))

        smoothed = [discounted(form.on_line), form.coordinate] if "along" in self.base else []
        channels = self.terms.sheet.channels
        return AdjointProgram(
            graph, [discounted(form.amounts)], form.amounts, problem.model, problem.grid, channels, smoothed
        )

    @cached_property
    def _decisions(self) -> Any:
        return self.problem.product.decisions(self.problem.model, self.problem.grid)

    def add(self, z: Array, weights: Array, total: Array) -> Array:
        """Add the slopes of Σ weight × value over a tile to a vector, and give each path's value."""
        gradient = {name: total[self.places[name]].reshape(each.shape) for name, each in self.base.items()}
        problem, slopes, given = self.problem, self.form.slopes, NO_ROWS
        paths, backward = self.model(z[: problem.simulator.dim])
        if slopes and self.form.direction is not None:
            given = np.vstack([self.form.direction @ z[: problem.dim], *slopes.rows(paths)])
        elif self._decisions:
            given = self._decisions(paths)
        found = self._program(paths, z[problem.simulator.dim : problem.dim], weights[None], given)
        gradient["discounts"] += found.values @ weights
        for name, own in (("tilts", found.tilts), ("along", found.along)):
            if name in gradient and own is not None:
                gradient[name] += own
        if isinstance(slopes, PathSlopes):
            gradient["direction"] += z[: problem.dim] @ found.given[0]
            _through_slopes(slopes, paths, found.given[1:], found.seeds, gradient)
        backward(found.seeds, gradient)
        return self.base["discounts"] @ found.values

    def __getstate__(self) -> dict[str, Any]:
        """A worker makes its own functions."""
        return {key: value for key, value in vars(self).items() if key not in ("model", "_decisions")}


def _through_slopes(slopes: PathSlopes, paths: Paths, by_slope: Array, seeds: Seeds, gradient: Gradient) -> None:
    variances = slopes.variances(paths)
    if seeds.step_variance is None:
        seeds.step_variance = np.zeros(variances.shape)
    rows, assets = slopes.fixings
    order = np.argsort(-rows)
    by_loading = gradient["loadings"]
    _of_deviations(
        variances, slopes.loadings, rows[order], assets[order], by_slope[order], seeds.step_variance, by_loading
    )


@summing_kernel
def _of_deviations(
    variances: Array, loadings: Array, rows: Indices, assets: Indices, by_slope: Array, by_variance: Array, sums: Array
) -> None:
    """A slope is Σ loading × √variance over the steps before its row. The latest rows come first."""
    later, at = np.zeros(variances.shape[1:]), 0
    for step in range(len(variances) - 1, -1, -1):
        while at < len(rows) and rows[at] > step:
            later[assets[at]] += by_slope[at]
            at += 1
        for asset in range(len(later)):
            variance, seed, out, total = variances[step, asset], later[asset], by_variance[step, asset], 0.0
            half = 0.5 * loadings[step, asset]
            for i in range(seed.size):
                deviation = math.sqrt(max(variance[i], 1e-20))
                total += seed[i] * deviation
                out[i] += half * seed[i] / deviation if variance[i] > 1e-20 else 0.0
            sums[step, asset] += total
