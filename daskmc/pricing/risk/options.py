"""A job's `risk` table."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from daskmc.contracts.base import Product
from daskmc.core.errors import InputError
from daskmc.core.fields import PerAsset, Real, increasing_times, is_list, number, one_or_list, optional, whole
from daskmc.core.limits import MAX_ASSETS, MAX_YEARS
from daskmc.core.spec import Spec

MAX_POSITIONS, MAX_TIMES = 10_000, 128
STOCK = "stock"

Level = Annotated[float, PlainValidator(number(0, 1, strict=True))]


def _product(given: Any) -> Product | str:
    is_stock = given == STOCK if isinstance(given, str) else isinstance(given, Mapping) and given == {"type": STOCK}
    return STOCK if is_stock else Product.build(given)


class Position(Spec):
    """A `quantity` of a product, or of the `"stock"` of an `asset`. A negative one is short."""

    product: Annotated[Product | str, PlainValidator(_product)]
    quantity: Real = 1.0
    asset: Annotated[int | None, PlainValidator(optional(whole(0, MAX_ASSETS - 1)))] = None

    @classmethod
    def build(cls, given: Any) -> "Position":
        """From its table, a product, or a pair of a quantity and a product."""
        if isinstance(given, Position):
            return given
        if isinstance(given, Mapping) and "type" not in given:
            return cls(**{str(key): value for key, value in given.items()})
        if _is_pair(given):
            return cls(quantity=given[0], product=given[1])
        return cls(product=given)

    def validate_together(self) -> None:
        if self.asset is not None and self.product != STOCK:
            raise InputError("is for a stock; a product picks its assets by weights", "asset", self.asset)


def _is_pair(given: Any) -> bool:
    return is_list(given) and len(given) == 2 and not isinstance(given[0], Spec | Mapping | str | tuple | list)


def _positions(given: Any) -> tuple[Position, ...]:
    listed = list(given) if is_list(given) and not _is_pair(given) else [given]
    if len(listed) > MAX_POSITIONS:
        raise InputError(f"has {len(listed):,} positions, and the limit is {MAX_POSITIONS:,}")
    built = []
    for index, each in enumerate(listed):
        try:
            built.append(Position.build(each))
        except InputError as error:
            raise error.inside(str(index)) from None
    return tuple(built)


def _times(given: Any) -> int | tuple[float, ...]:
    if not is_list(given):
        return whole(1, MAX_TIMES)(given)
    if len(given) > MAX_TIMES or not any(times := increasing_times(given)):
        raise InputError(f"must have 1 to {MAX_TIMES} times after today")
    return times


class RiskOptions(Spec):
    """`horizon` and `level` are for the loss; `times` and `exposure_level` are for the exposure profile.

    Each spot is expected to grow at its `drift`, or by default as its forward does. `quantity` is that of a job's
    own product, and `positions` are held besides.
    """

    horizon: Annotated[float, PlainValidator(number(1e-9, MAX_YEARS))] = 10 / 252
    level: Level = 0.99
    times: Annotated[int | tuple[float, ...], PlainValidator(_times)] = 12
    exposure_level: Level = 0.95
    drift: Annotated[PerAsset | None, PlainValidator(optional(one_or_list(number(-100, 100))))] = None
    quantity: Real = 1.0
    positions: Annotated[tuple[Position, ...], PlainValidator(_positions)] = ()
    training_paths: Annotated[int, PlainValidator(whole(2**10, 2**20))] = 2**16

    def cautions(self) -> list[str]:
        drifts = self.drift if isinstance(self.drift, tuple) else [self.drift or 0.0]
        found = []
        if abs(drift := max(drifts, key=abs, default=0.0)) >= 1:
            found.append(f"risk.drift = {drift:g} looks like a percentage: {drift:g}% is written {drift / 100:g}")
        for key in ("level", "exposure_level"):
            if (level := getattr(self, key)) < 0.5:
                found.append(f"risk.{key} = {level:g} is a quantile of the benign side; did you mean {1 - level:g}?")
        return found
