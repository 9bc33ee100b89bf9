"""Heston with a leverage: back through the leverage's steps to the driver, and then through Heston's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from daskmc.core.adjoints import Adjoint, Gradient, Seeds
from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths
from daskmc.models.adjoints import heston
from daskmc.models.adjoints.lamperti import SlicedAdjoint
from daskmc.models.adjoints.shared import with_carry


class DrivenPaths(Paths):
    def __init__(self, driver: Paths, log_spot: Array, step_variance: Callable[[], Array]) -> None:
        super().__init__(log_spot=log_spot, state=driver.state, step_variance=step_variance)
        self.driver = driver


def adjoint(model: Any, grid: Grid, drops: Array | None = None) -> Adjoint:
    carry, of_driver = with_carry(model.log_forward(grid.times)), heston.adjoint(model.driver(), grid)
    amounts = np.zeros(carry.shape) if drops is None else drops
    steps, firsts = model.sliced_steps(grid, amounts)
    by_asset = [SlicedAdjoint(each, firsts[at][0], grid, carry, amounts, at) for at, each in enumerate(steps)]
    deviations = np.array([deviation for _, deviation in firsts])

    def backward(z: Array, paths: Any, seeds: Seeds, gradient: Gradient) -> None:
        driver, x, by_x = paths.driver, paths.stepped, seeds.log_spot
        returns, by_v = np.diff(driver.stepped, axis=0), np.zeros(x.shape) if seeds.state is None else seeds.state
        if seeds.step_variance is not None:
            variances = driver.variances_on(grid)
            by_square = seeds.step_variance * variances
            for each in by_asset:
                each.of_squares(x, by_square, seeds, gradient)
            seeds.step_variance = by_square / np.maximum(variances, 1e-300)
        for asset, (each, deviation) in enumerate(zip(by_asset, deviations, strict=True)):
            each.of_later_steps(x, returns, by_x, gradient, driver.state, by_v)
            each.of_first_step(returns[0, asset] / deviation + 0.5 * deviation, by_x[1, asset], gradient)
            gradient["deviations"][asset] += by_x[1, asset] @ (0.5 - returns[0, asset] / deviation**2)
            by_x[1, asset] /= deviation
        gradient["carry"][0] += by_x[0].sum(axis=1)
        # The seeds are now those of the driver's returns.
        by_x[0] = 0.0
        by_x[:-1] -= by_x[1:]
        own = {**gradient, "carry": np.zeros(carry.shape)}
        of_driver.backward(z, driver, Seeds(by_x, seeds.step_variance, by_v), own)

    coefficients = {**of_driver.coefficients, "carry": carry, "drops": amounts, "deviations": deviations}
    coefficients |= dict(pair for each in by_asset for pair in each.coefficients())
    return Adjoint(coefficients, backward, of_driver.is_sound_in)
