"""What every model has: a market to reprice, correlated assets, and a function from normals to paths."""

import inspect
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.grid import Grid
from daskmc.core.limits import MAX_LOG_SIZE
from daskmc.core.paths import Paths
from daskmc.core.spec import Choice, holds_for
from daskmc.core.user_functions import UserFunction
from daskmc.market import correlations
from daskmc.market.curves import Points
from daskmc.market.data import MarketData
from daskmc.market.quanto import Quanto
from daskmc.models import dividend_paths, pickling, quanto_drift
from daskmc.models.capabilities import Capabilities

Stepper = Callable[[Array], Paths]
# Methods can follow a lognormal spot much further out than any other.
_MOST_RARITY, MOST_LOGNORMAL_RARITY = 3.5, 15.0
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
        if self.dividends_to_come:
            return dividend_paths.what_is_left(self.without_cash_dividends().offers, self.dividend_model == "escrowed")
        stated = self._stated()
        stated = replace(stated, exact=self.exact) if holds_for(type(self), "exact", _DYNAMICS) else stated
        return quanto_drift.what_is_left(stated) if self._has_random_quanto_drift else stated

    def _stated(self) -> Capabilities:
        return self.capabilities() if holds_for(type(self), "capabilities", _DYNAMICS) else Capabilities()

    def market_stepper(self, grid: Grid) -> Stepper:
        """`stepper`, with the cash dividends and the quanto drift, which that need not know of."""
        plain, drops = self.without_cash_dividends(), self.dividends_to_come
        stepper_with_drops = plain._stated().stepper_with_drops if self.dividend_model == "spot" else None
        if drops and stepper_with_drops:
            step = stepper_with_drops(grid, drops.amounts_at(grid.times))
        else:
            step = _chained(plain.stepper(grid), self.paying_dividends(grid)) if drops else plain.stepper(grid)
        if not plain._has_random_quanto_drift:
            return step
        shifts = np.outer(np.sqrt(grid.dt), quanto_drift.shift_of_normals(plain, plain._stated())).ravel()
        return _chained(np.pad(shifts, (0, self.extra_normals(float(grid.times[-1]))))[:, None].__add__, step)

    def paying_dividends(self, grid: Grid) -> Callable[[Paths], Paths]:
        """The function from the paths without cash dividends to those with them, where the one decides the other."""
        if (drops := self.dividends_to_come) is None:
            return lambda paths: paths
        if self.dividend_model == "escrowed":
            return partial(dividend_paths.with_escrow, grid=grid, escrow=self.escrow(grid.times))
        return partial(dividend_paths.dropped, grid=grid, amounts=drops.amounts_at(grid.times))

    def log_growth(self, times: Array) -> Array:
        if not (self.is_quanto and (variances := self.at_home()._stated().step_variances)):
            return self.log_carry(times)
        knots = np.array([time for each in self.values_of() if isinstance(each, Points) for time in each.times])
        return self.log_carry(times) - self.quanto_covariances() * quanto_drift.integrated_vols(variances, times, knots)

    @property
    def _has_random_quanto_drift(self) -> bool:
        return self.is_quanto and bool(self.quanto_covariances().any()) and not self.at_home()._stated().step_variances

    def at_home(self) -> Self:
        """With no quanto and no cash dividends: the model that `capabilities` speaks of."""
        given = {"quanto": self.is_quanto, "cash_dividends": self.dividends_to_come}
        return self.model_copy(update={key: None for key in given if given[key]})

    def stand_in(self) -> Self:
        """A model with the same forwards, whose paths on the same normals are close, and that keeps every shortcut."""
        if not (self.dividends_to_come or self._has_random_quanto_drift):
            return self
        forwards = tuple(UserFunction(_Forward(self, asset), "forward") for asset in range(self.assets))
        return self.at_home().model_copy(update={"dividend": 0.0, "forward_curve": forwards})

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

    @property
    def step_overhead(self) -> float:
        """What a step that is taken in Python costs for each tile, however few its paths, in the same units."""
        return 0.0

    def default_steps(self, horizon: float) -> int:
        return 1 if self.offers.exact else steps_for(horizon, per_year=64, least=32)

    def abrupt_times(self, horizon: float) -> list[float]:
        """When its coefficients change too suddenly for a step to straddle. Every grid goes through these."""
        return []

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
        if self.dividends_to_come and self.dividend_model == "spot":
            stated = self.at_home()._stated()
            if not (stated.returns_ignore_level or stated.stepper_with_drops):
                reason = (
                    f"{self.kind} states neither returns_ignore_level nor stepper_with_drops, so its spot cannot "
                    'drop; dividend_model = "escrowed" needs neither'
                )
                raise InputError(reason, "cash_dividends", self.cash_dividends)
        if self._has_random_quanto_drift:
            quanto_drift.shift_of_normals(self, self.at_home()._stated())

    def check_correlation(self) -> None:
        correlations.check(self.correlation, self.assets)

    def check(self, grid: Grid) -> None:
        """Raise `InputError` if it cannot be simulated on this grid."""
        if self.dividends_to_come and self.without_cash_dividends().each("spot").min() <= 0:
            reason = "are worth as much as the spot, which leaves nothing outside the escrow"
            raise InputError(reason, "model.cash_dividends", self.cash_dividends)
        if self.is_quanto and not self._follows_its_forward():
            raise InputError("needs a model whose stepper takes its drift from log_forward", "model.quanto")
        rate = "rate" if self.discount_curve is None else "discount_curve"
        growth = "forward_curve" if self.forward_curve else "dividend" if any(self.by_asset("dividend")) else "spot"
        for key, logs in [(rate, self.log_discount(grid.times)), (growth, self.log_forward(grid.times))]:
            if (largest := abs(logs).max()) > MAX_LOG_SIZE:
                reason = f"takes a forward or a discount factor to e^±{largest:.4g}; the limit is e^±{MAX_LOG_SIZE}"
                raise InputError(reason, f"model.{key}", getattr(self, key))

    def _follows_its_forward(self) -> bool:
        grid, home = Grid(np.array([0.0, 0.01])), self.at_home()
        z = np.zeros((self.factors + self.extra_normals(0.01), 8))
        abroad = ({"quanto": Quanto(rate=rate, vol=0, correlation=0), "forward_curve": None} for rate in (0, 1))
        low, high = (home.model_copy(update=each).stepper(grid)(z).spot() for each in abroad)
        return not np.array_equal(low, high)

    def cautions_until(self, horizon: float, pays_on_rises: bool) -> list[str]:
        """Those that depend on how long it runs, and on whether the product may pay without limit as the spots rise."""
        if not (horizon and pays_on_rises and self.mean_is_out_of_reach(horizon)):
            return []
        return [
            "the spot's mean comes from paths too rare to be simulated, so a payoff that grows with it may be far off; "
            "price a put, and use parity"
        ]

    def mean_is_out_of_reach(self, horizon: float) -> bool:
        if not (offers := self.at_home().offers).has_law:
            return False
        most = MOST_LOGNORMAL_RARITY if offers.lognormal else _MOST_RARITY
        return max(_rarity_of_the_mean(offers, horizon, asset) for asset in range(self.assets)) > most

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


@dataclass(frozen=True)
class _Forward:
    model: Model
    asset: int

    def __call__(self, times: Array) -> Array:
        return np.exp(self.model.log_forward(times)[:, self.asset])


def _rarity_of_the_mean(offers: Capabilities, horizon: float, asset: int) -> float:
    """The log of how many paths it takes to meet those that carry the forward: E[X e^X], for the log return X."""
    times, tilt = np.array([0.0, horizon]), np.array([[1 - 1e-6 + 0j]])
    if offers.cumulant:
        return -1e6 * float(offers.cumulant(times, asset, tilt)[0].real)
    assert offers.step_variances
    of_jumps = -1e6 * offers.poisson_jumps[asset].cumulant(times[1:], tilt)[0].real if offers.poisson_jumps else 0.0
    return float(offers.step_variances(Grid(times))[0, asset] / 2 + of_jumps)


def _chained(first: Callable[[Any], Any], then: Callable[[Any], Paths]) -> Stepper:
    return lambda z: then(first(z))


def steps_for(horizon: float, per_year: float, least: int, most: int = 1024) -> int:
    return min(max(math.ceil(per_year * horizon - 1e-9), least), most)
