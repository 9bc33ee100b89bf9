"""What each way of fitting takes and gives. It sees one asset at a time, in that asset's own currency."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from daskmc.core.arrays import Array
from daskmc.market.quotes import Smiles
from daskmc.models.base import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class AssetFit(ABC):
    values: dict[str, Any]  # of the keys that were fitted
    errors: Array
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def responses(self) -> dict[str, Array]:
        """The slope of each key's numbers in each quote's vol, as (number, quote)."""


class Fitter(ABC):
    meets_every_quote = False
    """Whether the model is rich enough that a quote which it misses is worth a warning."""

    @property
    @abstractmethod
    def placeholders(self) -> dict[str, Any]:
        """A valid value for each key that it can fit."""

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Of those of its keys that are numbers, which alone can be held or given a start."""
        return {}

    def check(self, model: Model) -> None:  # noqa: B027
        """Raise `InputError` if this asset cannot be fitted."""

    @abstractmethod
    def fit(self, model: Model, smiles: Smiles, free: tuple[str, ...], start: Mapping[str, float]) -> AssetFit:
        """`model` has the market and the keys that are held, and placeholders for those that are `free`."""
