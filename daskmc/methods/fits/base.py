"""What a fit does."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import is_list
from daskmc.core.spec import Choice
from daskmc.engine.integrands import Integrand
from daskmc.methods.fits.sample import Sample

# What a fit trains on under importance sampling: the payoff times its likelihood ratio, which is best if it can take
# any shape; or the payoff, on the shifted paths or on plain ones.
Training = Literal["reweighted", "shifted", "plain"]


class NoFit(Exception):
    """The sample cannot support this fit. The message says why, and the run goes on without it."""


class Fit(Choice):
    family: ClassVar[str] = __package__

    @classmethod
    def build(cls, given: Any) -> Self:
        """A list of fits is their combination. A scikit-learn regressor, or its name, is a `regressor` fit."""
        if _is_regressor(given):
            kind, key, keys = "regressor", "estimator", {"estimator": given}
        elif isinstance(given, Mapping) and _is_regressor(given.get("type")):
            parameters = {key: value for key, value in given.items() if key != "type"}
            kind, key, keys = "regressor", "estimator", {"estimator": given["type"], "parameters": parameters}
        elif is_list(given):
            kind, key, keys = "combined", "fits", {"fits": given}
        else:
            return super().build(given)
        try:
            return super().build({"type": kind, **keys})
        except InputError as error:
            field = error.field.removeprefix(key).removeprefix("parameters").lstrip(".")
            raise InputError(error.reason, field, error.value) from None

    @property
    def under_importance(self) -> Training:
        return "reweighted"

    def prepare(self) -> None:
        """Do once whatever its training tasks would each have to."""

    def check(self, integrand: Integrand) -> None:
        """Raise `InputError` if it cannot serve this integrand, whatever the sample."""

    def coupling_terms(self, paths: int) -> int:
        """How many of the coefficients fitted on `paths` tie together the errors of folds that train on each other.

        A term does so if the residual goes with its square, as a hedge's does with the squares of its shocks.
        """
        return 0

    @abstractmethod
    def training_paths(self, dim: int) -> int:
        """The sample size beyond which more gains little."""

    @abstractmethod
    def train(self, sample: Sample) -> Integrand:
        """A function close to the sample's target, with its `mean` set. Raises `NoFit` if there is none."""


def _is_regressor(given: Any) -> bool:
    return (":" in given or given.startswith("sklearn.")) if isinstance(given, str) else hasattr(given, "get_params")


def paths_for(terms: int) -> int:
    """A least-squares fit adds about terms / paths to the variance that it leaves."""
    return max(min(100 * terms, max(20 * terms, 2**16)), 2**14)


def spread_of(target: Array) -> float:
    """Its standard deviation. Raises `NoFit` if there is nothing in it to fit."""
    if not abs(target).max(initial=0.0) < 1e30:
        raise NoFit("the payoff is too large to fit")
    if not target.size or np.ptp(target) <= 1e-13 * abs(target).max():
        raise NoFit("the payoff is constant on the training paths")
    return float(target.std())
