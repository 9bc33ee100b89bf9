"""The past fixings of a trade that is already running."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any

from pydantic import PlainValidator, StrictBool

from daskmc.contracts.values import SheetError
from daskmc.core.errors import InputError
from daskmc.core.fields import is_list, list_of, number, one_or_list, optional
from daskmc.core.limits import MAX_YEARS
from daskmc.core.spec import Spec

# Half a minute. Times that people type have few digits.
_SAME_FIXING = 1e-6


class History(Spec):
    """At each of some past `times`, one value, or one for each asset. None is a hole.

    If it is `daily`, it is meant to have every close, and a long gap in a period that is watched is doubted.
    """

    times: Annotated[tuple[float, ...], PlainValidator(list_of(number(-MAX_YEARS, 0)))]
    values: Annotated[tuple[Any, ...], PlainValidator(list_of(one_or_list(optional(number()))))]
    daily: StrictBool = False

    @classmethod
    def build(cls, given: Any) -> "History":
        return given if isinstance(given, History) else cls(**cls.table_of(given))

    @staticmethod
    def table_of(given: Any) -> dict[str, Any]:
        """From a table, or a list of [time, value] pairs."""
        if isinstance(given, Mapping):
            return {str(key): value for key, value in given.items()}
        if is_list(given) and all(is_list(row) and len(row) >= 2 for row in given):
            return {
                "times": [row[0] for row in given],
                "values": [row[1:] if len(row) > 2 else row[1] for row in given],
            }
        raise InputError("must be a table of times and values; only a job with a valuation_date can name a file")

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

    def longest_gap(self, start: float, stop: float, asset: int) -> float:
        """The longest time between these two without a value of the asset."""
        seen = [time for time, row in self._rows(start, stop) if row[asset] is not None]
        return max(later - earlier for earlier, later in pairwise([start, *seen, min(stop, 0.0)]))

    def _rows(self, start: float, stop: float) -> list[tuple[float, tuple[Any, ...]]]:
        at = slice(bisect_left(self.times, start - _SAME_FIXING), bisect_right(self.times, stop + _SAME_FIXING))
        pairs = zip(self.times[at], self.values[at], strict=True)
        return [(time, each if isinstance(each, tuple) else (each,)) for time, each in pairs]

    def _within(self, start: float, stop: float, asset: int, when: str) -> list[float]:
        if not (rows := [row for _, row in self._rows(start, stop)]):
            raise SheetError(f"history has no fixing {when}")
        if asset >= len(rows[0]):
            raise SheetError(f"history has no fixing of asset {asset} {when}; give one value for each asset")
        if not (found := [row[asset] for row in rows if row[asset] is not None]):
            raise SheetError(f"history has no fixing of asset {asset} {when}")
        return found
