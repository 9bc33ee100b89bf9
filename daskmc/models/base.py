"""What every model has: a market to reprice, correlated assets, and a function from normals to paths."""

import inspect
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.grid import Grid
from daskmc.core.limits import MAX_LOG_SIZE
from daskmc.core.paths import Paths
from daskmc.core.spec import Choice, holds_for
from daskmc.core.user_functions import UserFunction
from daskmc.market import correlations
from daskmc.market.data import MarketData
from daskmc.models import pickling
from daskmc.models.capabilities import Capabilities

Stepper = Callable[[Array], Paths]
_DYNAMICS = ("stepper", "correlator", "by_step", "with_jumps")


class Model(MarketData, Choice):
    """A pure function from normals to paths.

    The normals of a tile are (row, path). Rows go step by step, `factors` to a step, and the first `assets`
    of each step drive the spots. They are independent: `correlator` mixes them. After the steps come
    `extra_normals` rows that do not depend on the grid.
    """

    family: ClassVar[str] = __package__

    correlation: correlations.Correlation = None

    @abstractmethod
    def stepper(self, grid: Grid) -> Stepper:
        """The function from a tile of normals to its paths. Work that depends only on the grid goes here."""

    @property
    def factors(self) -> int:
        """Normals per step."""
        return self.assets

    def extra_normals(self, horizon: float) -> int:
        return 0

    def capabilities(self) -> Capabilities:
        """What it states about itself. A subclass that replaces the dynamics must state again what still holds."""
        return Capabilities()

    @property
    def exact(self) -> bool:
        """Whether paths have the true law on any grid. Overriding it is short for stating so in `capabilities`."""
        return self._stated().exact

    @property
    def offers(self) -> Capabilities:
        """What a method may rely on."""
        stated = self._stated()
        return replace(stated, exact=self.exact) if holds_for(type(self), "exact", _DYNAMICS) else stated

    def _stated(self) -> Capabilities:
        return self.capabilities() if holds_for(type(self), "capabilities", _DYNAMICS) else Capabilities()

    @property
    def jumps(self) -> bool:
        return False

    @property
    def weak_order(self) -> float:
        """The power of the step's length in proportion to which the bias falls, or a bound below it."""
        return 1.0

    @property
    def step_work(self) -> float:
        """The rough cost of a step of all assets, in units of one normal draw."""
        return 1.0 * self.assets

    def default_steps(self, horizon: float) -> int:
        return 1 if self.offers.exact else steps_for(horizon, per_year=64, least=32)

    def correlation_matrix(self) -> Array:
        return correlations.as_matrix(self.correlation, self.assets)

    def correlator(self) -> Callable[[Array], Array]:
        """The function that correlates independent shocks of (step, asset, path)."""
        if self.assets == 1:
            return lambda shocks: shocks
        return correlations.square_root(self.correlation_matrix()).__matmul__

    def by_step(self, z: Array, grid: Grid) -> Array:
        """A tile's normals as (step, factor, path)."""
        return z[: grid.steps * self.factors].reshape(grid.steps, self.factors, z.shape[1])

    def factors_beside_variances(self, rho: Array) -> Array | None:
        """`gaussian_factors`, where a variance's shock is rho × its spot's + √(1 − rho²) × a second normal."""
        apart = np.sqrt(1 - rho**2)
        if apart.min() < 1e-6:
            return None
        shocks = self.correlator()(np.eye(self.assets)[None])[0]
        rows = np.hstack([np.eye(self.assets), -shocks.T * (rho / apart)])
        return np.pad(np.linalg.qr(rows.T)[0].T, [(0, 0), (0, self.factors - 2 * self.assets)])

    def validate_together(self) -> None:
        super().validate_together()
        self.check_correlation()

    def check_correlation(self) -> None:
        correlations.check(self.correlation, self.assets)

    def check(self, grid: Grid) -> None:
        """Raise `InputError` if it cannot be simulated on this grid."""
        rate = "rate" if self.discount_curve is None else "discount_curve"
        growth = "forward_curve" if self.forward_curve else "dividend" if any(self.by_asset("dividend")) else "spot"
        for key, logs in [(rate, self.log_discount(grid.times)), (growth, self.log_forward(grid.times))]:
            if (largest := abs(logs).max()) > MAX_LOG_SIZE:
                reason = f"takes a forward or a discount factor to e^±{largest:.4g}; the limit is e^±{MAX_LOG_SIZE}"
                raise InputError(reason, f"model.{key}", getattr(self, key))

    @classmethod
    def _kind(cls, name: Any, field: str) -> Any:
        """A job file names a model of the user's as `module:Class`."""
        if not (isinstance(name, str) and ":" in name):
            return super()._kind(name, field)
        try:
            kind = UserFunction.build(name).function
        except InputError as error:
            raise InputError(error.reason.replace("function", "class"), field, name) from None
        if not (inspect.isclass(kind) and issubclass(kind, Model)) or inspect.isabstract(kind):
            raise InputError("must be a subclass of daskmc.Model with a stepper method", field, name)
        if not vars(kind).get("type"):
            kind.type = name
        return kind

    def __reduce_ex__(self, protocol: Any) -> Any:
        return super().__reduce_ex__(protocol) if pickling.is_installed(type(self)) else pickling.by_value(self)


def steps_for(horizon: float, per_year: float, least: int, most: int = 1024) -> int:
    return min(max(math.ceil(per_year * horizon - 1e-9), least), most)
