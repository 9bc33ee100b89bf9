"""Likelihood ratios for lognormal paths: the path stays where it was, and its weight moves with the model."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.grid import SAME_TIME
from daskmc.core.kernels.elementary import exp_array
from daskmc.engine.integrands import Integrand, Tile
from daskmc.engine.problem import Problem
from daskmc.market.correlations import square_root
from daskmc.pricing.greeks.inputs import TIME_KEYS, Input

_DIFFUSION_KEYS = ("spot", "rate", "dividend", "vol", "correlation")
_LEAST_EIGENVALUE = 1e-6


def has_density(problem: Problem) -> bool:
    offers = problem.model.offers
    if (
        not (offers.step_variances and offers.gaussian and problem.model.factors == problem.model.assets)
        or not problem.grid.steps
    ):
        return False
    return bool(offers.step_variances(problem.grid).min() > 0 and _least_eigenvalue(problem) > _LEAST_EIGENVALUE)


def applies(problem: Problem, wanted: Input) -> bool:
    """Today's spot has no density, so the payoff must be smooth enough in it to be differentiated directly."""
    product = problem.product
    if not has_density(problem) or (product.dates() <= SAME_TIME).any():
        return False
    kinked_in_today = problem.analysis.extremes or product.follows_grid
    if wanted.other or (wanted.order == 2 and wanted.key == "spot" and kinked_in_today):
        return False
    return wanted.key in _DIFFUSION_KEYS or (wanted.key in TIME_KEYS and not problem.model.jumps)


def sharpness(problem: Problem) -> float:
    """How much less far an input can move before the density of a whole path changes, beside that of its end."""
    return float(np.sqrt(problem.grid.dt.min() / problem.grid.times[-1] * _least_eigenvalue(problem)))


def _least_eigenvalue(problem: Problem) -> float:
    return float(np.linalg.eigvalsh(problem.model.correlation_matrix())[0])


class Reweighted(Integrand):
    """The moved problem's payoff on the base problem's path, times the ratio of their densities there.

    Its mean is the moved problem's price. With `bare` it is the ratio alone, whose mean is 1.
    """

    def __init__(self, base: Problem, moved: Problem, bare: bool = False) -> None:
        self.problem, self.moved, self.bare = base, moved, bare
        self.dim, self.scale = base.dim, base.scale
        if bare:
            self.mean = 1.0

    @property
    def key(self) -> Hashable:
        return "reweighted", self.problem.simulator, self.moved.simulator, self.moved.product

    @property
    def work(self) -> float:
        return self.moved.work + self.dim

    @cached_property
    def _change(self) -> tuple[Array, Array, Array, Array, float]:
        """What turns the base's normals into those that give the moved model the same path, and its log Jacobian."""
        (means, deviations, root), (new_means, new_deviations, new_root) = map(_law, (self.problem, self.moved))
        ratios = deviations / new_deviations
        log_jacobian = np.log(ratios).sum() + len(means) * (np.linalg.slogdet(root)[1] - np.linalg.slogdet(new_root)[1])
        shifts = (means - new_means) / new_deviations
        return root, ratios[:, :, None], shifts[:, :, None], np.linalg.inv(new_root), float(log_jacobian)

    def read(self, tile: Tile) -> Array:
        root, ratios, shifts, inverse_root, log_jacobian = self._change
        model, z = self.problem.model, tile.z[: self.dim].copy()
        old, new = model.by_step(tile.z, self.problem.grid), model.by_step(z, self.problem.grid)
        new[:] = shifts + ratios * old if model.assets == 1 else inverse_root @ (shifts + ratios * (root @ old))
        ratio = exp_array(log_jacobian + 0.5 * np.einsum("sap,sap->p", old - new, old + new))
        return np.array([self.moved.value(self.moved.read(Tile(z))) * ratio, ratio])

    def value(self, readings: Array) -> Array:
        return readings[int(self.bare)]


def _law(problem: Problem) -> tuple[Array, Array, Array]:
    """The means and deviations of the log steps, as (step, asset), and the root of their correlation.

    The first step starts from 0, so that it carries today's spot.
    """
    model: Any = problem.model
    variances = model.offers.step_variances(problem.grid)
    means = np.diff(model.log_forward(problem.grid.times[1:]), axis=0, prepend=0.0) - 0.5 * variances
    return means, np.sqrt(variances), square_root(model.correlation_matrix())
