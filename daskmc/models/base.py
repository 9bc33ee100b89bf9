"""What every model has: assets, their correlation, discounting and forwards."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from daskmc.arrays import Array
from daskmc.errors import InputError
from daskmc.fields import PositivePerAsset, Real, RealPerAsset, is_list, list_of, number, optional
from daskmc.grid import Grid
from daskmc.limits import MAX_ASSETS
from daskmc.models import correlations
from daskmc.paths import Paths
from daskmc.spec import Choice

Stepper = Callable[[Array], Paths]


def _correlation(value: Any) -> Any:
    return list_of(list_of(number(-1, 1 + 1e-12)))(value) if is_list(value) else number(-1, 1)(value)


class Model(Choice):
    """A pure function from normals to paths.

    The normals of a tile are (row, path). Rows go step by step, `factors` to a step, and the first `assets`
    of each step drive the spots. They are independent: `correlator` mixes them. After the steps come
    `extra_normals` rows that do not depend on the grid.
    """

    family: ClassVar[str] = __package__
    per_asset_keys: ClassVar[tuple[str, ...]] = ("spot", "dividend")

    spot: PositivePerAsset
    rate: Real
    dividend: RealPerAsset = 0.0
    correlation: Annotated[float | tuple[tuple[float, ...], ...] | None, PlainValidator(optional(_correlation))] = None

    @abstractmethod
    def stepper(self, grid: Grid) -> Stepper:
        """The function from a tile of normals to its paths. Work that depends only on the grid goes here."""

    @property
    def assets(self) -> int:
        return len(self.spot) if isinstance(self.spot, tuple) else 1

    @property
    def factors(self) -> int:
        """Normals per step."""
        return self.assets

    def extra_normals(self, horizon: float) -> int:
        return 0

    @property
    def exact(self) -> bool:
        """Whether paths have the true law on any grid."""
        return False

    @property
    def deterministic(self) -> bool:
        """Whether all paths are the same."""
        return False

    @property
    def step_work(self) -> float:
        """The rough cost of a step of all assets, in units of one normal draw."""
        return 1.0 * self.assets

    def default_steps(self, horizon: float) -> int:
        return 1 if self.exact else min(max(math.ceil(64 * horizon), 32), 1024)

    def log_discount(self, times: Array) -> Array:
        return -self.rate * np.asarray(times)

    def log_forward(self, times: Array) -> Array:
        """The log of each asset's mean, as (time, asset)."""
        return np.log(self.each("spot")) + np.outer(times, self.rate - self.each("dividend"))

    def discount(self, time: float) -> float:
        return float(np.exp(self.log_discount(np.array([time]))[0]))

    def each(self, key: str) -> Array:
        """A per-asset key as one value for each asset."""
        return np.full(self.assets, getattr(self, key), dtype=float)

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

    def validate_together(self) -> None:
        if not 1 <= self.assets <= MAX_ASSETS:
            raise InputError(f"must have 1 to {MAX_ASSETS:,} assets", "spot", self.spot)
        for key in self.per_asset_keys:
            value = getattr(self, key)
            if isinstance(value, tuple) and len(value) != self.assets:
                raise InputError(f"has {len(value)} values, but spot has {self.assets}", key, value)
        correlations.check(self.correlation, self.assets)

    def cautions(self) -> list[str]:
        return self.looks_like_percent("rate", 1) + self.looks_like_percent("dividend", 1)

    def looks_like_percent(self, key: str, limit: float) -> list[str]:
        value = max(self.each(key), key=abs)
        if abs(value) < limit:
            return []
        return [
            f"model.{key} = {value:g} looks like a percentage: it means {100 * value:g}%, "
            f"and {value:g}% is written {value / 100:g}"
        ]
