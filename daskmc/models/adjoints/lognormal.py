"""The exact scheme of Black-Scholes."""

from typing import Any

import numpy as np

from daskmc.core.adjoints import Adjoint, Gradient, Seeds
from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.core.kernels.jit import summing_kernel
from daskmc.core.paths import Paths
from daskmc.models.adjoints.shared import Mixing, with_carry


def adjoint(model: Any, grid: Grid) -> Adjoint:
    deviations, mixing = np.sqrt(model.step_variances(grid)), Mixing(model.correlation_matrix())

    def backward(z: Array, paths: Paths, seeds: Seeds, gradient: Gradient) -> None:
        normals, later = np.ascontiguousarray(model.by_step(z, grid)), seeds.log_spot
        totals, by_deviation = _from_then_on(later, normals)
        if model.assets > 1:
            moments = later[1:] @ normals.transpose(0, 2, 1)
            by_deviation = (moments * mixing.root).sum(axis=2)
            mixing.add_root_slopes(np.einsum("sa,sab->ab", deviations, moments), gradient)
        by_variance = -0.5 * totals[1:] + (0.0 if seeds.step_variance is None else seeds.step_variance.sum(axis=2))
        gradient["carry"][:] += totals
        gradient["deviations"][:] += by_deviation + 2 * deviations * by_variance

    coefficients = {"carry": with_carry(model.log_forward(grid.times)), "deviations": deviations}
    return Adjoint(
        coefficients | {"correlation": mixing.matrix}, backward, lambda _: mixing.is_regular and bool(deviations.all())
    )


@summing_kernel
def _from_then_on(seeds: Array, normals: Array) -> tuple[Array, Array]:
    """Add the later rows to each. Give their sums over paths, and those of their products with the step before's z."""
    times, assets, paths = seeds.shape
    totals, products, later = np.empty((times, assets)), np.empty((times, assets)), np.empty(paths)
    for asset in range(assets):
        later[:] = 0.0
        for time in range(times - 1, -1, -1):
            row, z, total, product = seeds[time, asset], normals[max(time - 1, 0), asset], 0.0, 0.0
            for i in range(paths):
                later[i] = row[i] = later[i] + row[i]
            for i in range(paths):
                total += later[i]
                product += later[i] * z[i]
            totals[time, asset], products[time, asset] = total, product
    return totals, products[1:]
