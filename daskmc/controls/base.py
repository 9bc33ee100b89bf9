"""Classical controls, and the regression that weights them."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from daskmc.arrays import Array, Mask
from daskmc.integrands import Integrand
from daskmc.problem import Problem
from daskmc.spec import Choice


class Control(Choice):
    family: ClassVar[str] = __package__

    @abstractmethod
    def integrands(self, problem: Problem) -> Sequence[Integrand]:
        """One or more functions of the problem's normals, each with its `mean` set.

        Raises `InputError`, saying what works instead, if no mean is known under this model.
        """


def near_their_means(count: int, gaps: Array, squares: Array) -> Mask:
    """Which controls vary, and average within six standard errors of their stated means.

    Any other has a wrong mean, or owes its mean to paths that the sample lacks.
    """
    return (squares > 0) & ((gaps * count) ** 2 <= 36 * squares)


def regression_weights(covariance: Array, with_target: Array) -> Array:
    """Least-squares weights of the smallest norm, so that collinear and constant controls do no harm."""
    sizes = np.sqrt(covariance.diagonal())
    sizes = np.where(sizes > 0, sizes, np.inf)
    correlation = covariance / np.outer(sizes, sizes)
    return np.linalg.lstsq(correlation, with_target / sizes, rcond=1e-11)[0] / sizes
