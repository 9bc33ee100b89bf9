"""Any scikit-learn regressor or pipeline, as the control.

The package's own fits do not use scikit-learn: they read a sample a block at a time, in bounded memory, and importing
it takes longer than most runs.
"""

import warnings
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator
from threadpoolctl import ThreadpoolController

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, PayoffError, suggest
from daskmc.core.fields import FrozenTable, table, thawed
from daskmc.core.user_functions import UserFunction, is_qualified_name, look_up
from daskmc.engine.integrands import Integrand, Tile
from daskmc.methods.fits import quadrature, regressor_means, tails
from daskmc.methods.fits.base import Fit, NoFit, spread_of
from daskmc.methods.fits.ridge import Ridges
from daskmc.methods.fits.sample import Sample
from daskmc.methods.fits.splines import Spline

_FEWEST_PATHS = 32
_MOST_NUMBERS = 2**23


def _estimator(given: Any) -> UserFunction:
    """Held as a function of the user's is, so that it is hashed, fingerprinted and sent to workers in the same way."""
    from sklearn.base import clone, is_regressor

    if isinstance(given, UserFunction):
        return given
    found = given
    if isinstance(given, str):
        name = given if ":" in given else ":".join(given.rsplit(".", 1))
        if not is_qualified_name(name) or (found := look_up(name)) is None:
            raise InputError('names no regressor; write one as "sklearn.neighbors:KNeighborsRegressor"')
    try:
        found = clone(found() if callable(found) else found)
        usable = is_regressor(found) and hasattr(found, "predict")
    except Exception as error:
        raise InputError(f"must be a scikit-learn regressor ({type(error).__name__}: {error})") from None
    if not usable:
        raise InputError("must be a scikit-learn regressor, or a pipeline that ends in one")
    return UserFunction(found, given if isinstance(given, str) else " ".join(repr(found).split()))


class Regressor(Fit):
    """A scikit-learn `estimator` with some `parameters`, fitted on rows of a path's normals.

    Its mean is exact for linear models, trees, forests, gradient boosting and one hidden layer of ReLU units.
    Otherwise it comes from independent draws, whose error joins the interval.
    """

    type: ClassVar[str] = "regressor"

    estimator: Annotated[UserFunction, PlainValidator(_estimator)]
    parameters: Annotated[Mapping[str, Any], PlainValidator(table)] = FrozenTable()

    def validate_together(self) -> None:
        known = self.estimator.function.get_params()  # type: ignore[attr-defined]
        for key in self.parameters.keys() - known.keys():
            raise InputError(f"unknown key; {suggest(key, known)}", f"parameters.{key}", self.parameters[key])
        # scikit-learn checks its parameters only when it fits. Other faults may be those of so small a sample.
        try:
            with warnings.catch_warnings(action="ignore"):
                self._fresh(0).fit(np.empty((0, 1)), np.empty(0))
        except Exception as error:
            if type(error).__name__ == "InvalidParameterError":
                raise InputError(str(error), "estimator") from None

    @property
    def label(self) -> str:
        options = ", ".join(f"{key}={value}" for key, value in self.parameters.items())
        return self.estimator.name + (f"({options})" if options else "")

    def training_paths(self, dim: int) -> int:
        return max(min(2**13, _MOST_NUMBERS // dim), _FEWEST_PATHS)

    def train(self, sample: Sample) -> Integrand:
        if sample.count < _FEWEST_PATHS:
            raise NoFit(f"{sample.count:,} training paths cannot fit a regressor")
        target = sample.targets()
        spread_of(target)
        rows = np.hstack([block.z for block in sample]).T.astype(float)
        estimator = self._fresh(int(sample.stream.child("regressor").uniforms(1, 0, 1)[0, 0] * 2**31))
        try:
            with _one_openmp_thread():
                control = Prediction(estimator.fit(rows, target), sample.dim)
        except Exception as error:
            raise PayoffError(f"fitting {self.label} raised {type(error).__name__}: {error}") from error
        if (mean := regressor_means.exact_mean(estimator, sample.dim)) is not None:
            # Boosting and penalties shrink a fit. The run judges the tail of the payoff less the control as given,
            # where a leftover share of the payoff would hide a heavy tail.
            fitted = control(rows.T)
            if fitted.std() > 1e-6 * target.std():
                control.gain = float(np.clip(np.cov(fitted, target, bias=True)[0, 1] / fitted.var(), 1.0, 10.0))
            control.mean = control.gain * mean
        else:
            control.mean_is_sampled = True
            control.mean, control.mean_error = quadrature.sampled_mean(control, sample)
        _add_tails(control, rows.T @ (target - target.mean()), sample)
        return control

    def _fresh(self, seed: int) -> Any:
        """Whatever randomness the user has left open follows the run's seed."""
        from sklearn.base import clone

        estimator = clone(self.estimator.function).set_params(**thawed(self.parameters))
        open_keys = [
            key for key, value in estimator.get_params().items() if key.endswith("random_state") and value is None
        ]
        return estimator.set_params(**dict.fromkeys(open_keys, seed))


def _add_tails(control: "Prediction", slope: Array, sample: Sample) -> None:
    """Trees and neighbours are flat past their last paths, which would leave the run a few huge misses to meet."""
    if not slope.any():
        return
    direction = slope / np.linalg.norm(slope)
    if (heights := tails.measured_tails(control, direction, sample)) is not None:
        control.tails = Ridges(direction[None], [Spline(heights)])
        control.mean += control.tails.mean


def _one_openmp_thread() -> Any:
    """scikit-learn's threads would fight Dask's, and change the order of sums."""
    return _thread_pools().limit(limits=1, user_api="openmp")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class Prediction(Integrand):
    gain = 1.0
    tails: Ridges | None = None

    def __init__(self, estimator: Any, dim: int) -> None:
        self.estimator, self.dim = estimator, dim

    @property
    def work(self) -> float:
        return 500.0 + 10 * self.dim

    def read(self, tile: Tile) -> Array:
        with _one_openmp_thread():
            predicted = self.gain * np.asarray(self.estimator.predict(tile.z.T), dtype=float).reshape(-1)
        return predicted + self.tails(tile.z) if self.tails else predicted
