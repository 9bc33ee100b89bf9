"""The past fixings of a trade that is already running."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any

from pydantic import PlainValidator

from daskmc.contracts.values import SheetError
from daskmc.core.errors import InputError
from daskmc.core.fields import list_of, number, one_or_list
from daskmc.core.limits import MAX_YEARS
from daskmc.core.spec import Spec

# Half a minute. Times that people type have few digits.
_SAME_FIXING = 1e-6


class History(Spec):
    """At each of some past `times`, one value, or one for each asset."""

    times: Annotated[tuple[float, ...], PlainValidator(list_of(number(-MAX_YEARS, 0)))]
    values: Annotated[tuple[Any, ...], PlainValidator(list_of(one_or_list(number())))]

    @classmethod
    def build(cls, given: Any) -> "History":
        if not isinstance(given, History | Mapping):
            raise InputError("must be a table of times and values")
        return given if isinstance(given, History) else cls(**{str(key): value for key, value in given.items()})

    def validate_together(self) -> None:
        if len(self.values) != len(self.times):
            raise InputError(f"must have one entry for each of {len(self.times)} times", "values", self.values)
        for earlier, later in pairwise(self.times):
            if later <= earlier:
                raise InputError(f"must increase, but {later:g} follows {earlier:g}", "times", self.times)
        if len({len(each) if isinstance(each, tuple) else 1 for each in self.values}) > 1:
            raise InputError("must have the same number of assets at every time", "values", self.values)

    def at(self, time: float, asset: int) -> float:
        return self._within(time, time, asset, f"at time {time:g}")[0]

    def between(self, start: float, stop: float, asset: int) -> list[float]:
        return self._within(start, stop, asset, f"between times {start:g} and {min(stop, 0):g}")

    def _within(self, start: float, stop: float, asset: int, when: str) -> list[float]:
        found = self.values[
            bisect_left(self.times, start - _SAME_FIXING) : bisect_right(self.times, stop + _SAME_FIXING)
        ]
        rows = [each if isinstance(each, tuple) else (each,) for each in found]
        if not rows:
            raise SheetError(f"history has no fixing {when}")
        if asset >= len(rows[0]):
            raise SheetError(f"history has no fixing of asset {asset} {when}; give one value for each asset")
        return [row[asset] for row in rows]
