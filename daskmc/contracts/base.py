"""What every product has, and what it may ask of a model."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from typing import Annotated, Any, ClassVar, Literal, Protocol

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import Years, list_of, number, optional
from daskmc.core.grid import SAME_TIME, Grid
from daskmc.core.paths import Paths, Rows
from daskmc.core.spec import Choice

Option = Literal["call", "put"]
# From a tile's paths and the product's own normals, as (row, path), to its statistics, as (…, path).
Reader = Callable[[Paths, Array], Array]
LAST = slice(-1, None)
# Paths go through logs, so a level that should equal a strike or a barrier misses it by up to this share.
_ROUNDING = 1e-13


class Market(Protocol):
    """What a product may know of a model."""

    @property
    def assets(self) -> int: ...
    @property
    def offers(self) -> Any: ...
    def discount(self, time: float) -> float: ...
    def log_discount(self, times: Array) -> Array: ...
    def log_forward(self, times: Array) -> Array: ...
    def each(self, key: str) -> Array: ...
    def correlation_matrix(self) -> Array: ...


class Product(Choice):
    """A payoff in two stages, so that the cells of a sweep can share the costly one.

    `reader` reduces paths to a few statistics, such as an average, and must not depend on `payoff_keys`.
    `payoff` turns those into cash at maturity.
    """

    family: ClassVar[str] = f"{__package__}.products"
    payoff_keys: ClassVar[tuple[str, ...]] = ()

    maturity: Years
    underlying: Literal["basket", "worst_of", "best_of"] | None = None
    weights: Annotated[tuple[float, ...] | None, PlainValidator(optional(list_of(number())))] = None

    @abstractmethod
    def reader(self, market: Market, grid: Grid) -> Reader: ...

    @abstractmethod
    def payoff(self, statistics: Array) -> Array: ...

    def valuer(self, market: Market) -> Callable[[Array], Array]:
        """The function from statistics to present values."""
        discount = market.discount(self.maturity)
        return lambda statistics: discount * self.payoff(statistics)

    def dates(self) -> Array:
        """The times that must be on the grid."""
        return np.array([self.maturity])

    def default_steps(self, market: Market) -> int:
        """How fine a grid it wants between its dates."""
        return 1

    def has_step_bias(self, market: Market) -> bool:
        """Whether its price depends on the grid even when the paths are exact."""
        return False

    def normals_per_step(self, market: Market) -> int:
        """Normals of its own, for what happens between the grid's times."""
        return 0

    def is_settled(self, market: Market) -> bool:
        """Whether what it pays is already known."""
        return False

    @property
    def is_continuous(self) -> bool:
        """Whether the present value is a continuous function of the path, so that pathwise Greeks are sound."""
        return False

    def levels_to_avoid(self) -> tuple[float, ...]:
        """Levels of the underlying that a bump of today's spot must not cross."""
        return ()

    def scale(self, market: Market) -> float:
        """The rough size of a payment. It bounds the error when no path pays."""
        return float(market.each("spot").max())

    def reading_key(self) -> Hashable:
        """Equal for products whose readers are the same."""
        return type(self), *(item for item in self.given().items() if item[0] not in self.payoff_keys)

    def validate_together(self) -> None:
        if self.weights is not None and self.underlying not in (None, "basket"):
            raise InputError(f"apply to a basket, not to {self.underlying}", "weights", self.weights)

    def check(self, market: Market) -> None:
        """Raise `InputError` if it cannot be priced on this model."""
        if self.weights is not None and len(self.weights) != market.assets:
            raise InputError(f"must have one value for each of {market.assets} assets", "weights", self.weights)
        if market.assets > 1 and self.underlying is None and self.weights is None:
            raise InputError(f"is missing; {market.assets} assets need basket, worst_of or best_of", "underlying")

    def basket_weights(self, assets: int) -> Array:
        return np.full(assets, 1 / assets) if self.weights is None else np.array(self.weights)

    def is_on_one_asset(self, assets: int) -> bool:
        return assets == 1 and self.weights in (None, (1.0,))

    def level(self, paths: Paths, rows: Rows) -> Array:
        """The underlying at some rows of the grid, as (row, path)."""
        return self.level_of(paths.spot(rows))

    def level_today(self, market: Market) -> float:
        return float(self.level_of(np.exp(market.log_forward(np.zeros(1))).T)[0])

    def level_of(self, spots: Array) -> Array:
        """The underlying, from spots of (…, asset, path)."""
        if self.is_on_one_asset(spots.shape[-2]):
            return spots[..., 0, :]
        if self.underlying == "worst_of":
            return spots.min(axis=-2)
        if self.underlying == "best_of":
            return spots.max(axis=-2)
        return self.basket_weights(spots.shape[-2]) @ spots


class OnFinalLevel(Product):
    """A product that needs only the underlying at maturity. Its statistics are that level, as (path,)."""

    def reader(self, market: Market, grid: Grid) -> Reader:
        return lambda paths, _: self.level(paths, LAST)[0]


def nudged(mark: Any, side: float) -> Any:
    """A strike or a barrier moved just up (1) or down (−1), so that rounding does not decide a tie."""
    return mark + side * _ROUNDING * abs(mark)


def intrinsic(option: Option, level: Array, strike: float | Array) -> Array:
    return np.maximum(level - strike if option == "call" else strike - level, 0.0)


def schedule_dates(schedule: int | tuple[float, ...] | str, maturity: float) -> Array:
    """The times of a count or a list. A continuous schedule needs only its end."""
    if isinstance(schedule, int):
        return maturity * (np.arange(1, schedule + 1) / schedule)
    return np.array([maturity]) if isinstance(schedule, str) else np.minimum(np.array(schedule), maturity)


def check_schedule(key: str, schedule: int | tuple[float, ...] | str, maturity: float) -> None:
    if isinstance(schedule, tuple) and schedule and schedule[-1] > maturity + SAME_TIME:
        raise InputError(f"{schedule[-1]:g} is after the maturity, {maturity:g}", key, schedule)
