"""Dates that recur, as term sheets write them."""

import re
from calendar import monthrange
from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, StrictBool

from daskmc.core.errors import InputError, suggest
from daskmc.core.fields import is_list, optional
from daskmc.core.limits import MAX_STEPS
from daskmc.core.spec import Spec
from daskmc.market.calendars import business_days
from daskmc.market.days import as_date

_PERIODS = {"daily": "1B", "weekly": "1W", "monthly": "1M", "quarterly": "3M", "semiannual": "6M", "annual": "1Y"}
_ROLLS = ("following", "modified_following", "preceding", "modified_preceding", "none")


def _period(given: Any) -> str:
    text = str(given).replace(" ", "")
    if not re.fullmatch(r"[1-9]\d{0,3}[DBWMY]", text := _PERIODS.get(text.lower(), text.upper())):
        raise InputError('must be a count of days, business days, weeks, months or years: "1D", "1B", "2W", "3M", "1Y"')
    return text


def _names(given: Any) -> tuple[str, ...]:
    names = tuple(given) if is_list(given) else (given,)
    if not all(isinstance(name, str) for name in names):
        raise InputError('must be a name, such as "NYSE" or "TARGET", or a list of names')
    return names


def _roll(given: Any) -> str:
    text = re.sub(r"[\W_]", "", str(given).lower()).replace("unadjusted", "none")
    if found := [roll for roll in _ROLLS if roll.replace("_", "") == text]:
        return found[0]
    raise InputError(f"unknown roll; {suggest(given, _ROLLS)}")


Day = Annotated[date, PlainValidator(lambda given: as_date(given, ""))]


class Schedule(Spec):
    """From `start` to `end`, both included, each date a whole number of periods from `start`.

    A date on which any `calendar` is closed moves as `roll` says, by default to the following business day. With
    neither key, no date moves.
    """

    start: Day
    end: Day
    every: Annotated[str, PlainValidator(_period)]
    calendar: Annotated[tuple[str, ...], PlainValidator(_names)] = ()
    roll: Annotated[str | None, PlainValidator(optional(_roll))] = None
    end_of_month: StrictBool = False

    @staticmethod
    def is_one(value: Any) -> bool:
        return isinstance(value, Mapping) and "every" in value and not value.keys().isdisjoint({"start", "end"})

    def validate_together(self) -> None:
        if self.end < self.start:
            raise InputError(f"is before the start, {self.start}", "end", str(self.end))
        if self.end_of_month and self.every[-1] not in "MY":
            raise InputError("needs a period of months or years", "end_of_month", True)

    def dates(self) -> list[date]:
        count, unit = int(self.every[:-1]), self.every[-1]
        open_days = business_days(self.calendar, self.start.year, self.end.year)
        if unit in "MY":
            days = np.array(self._by_months(count * (12 if unit == "Y" else 1)), "datetime64[D]")
        else:
            days = np.arange(np.datetime64(self.start), np.datetime64(self.end) + 1)
            days = days[np.is_busday(days, busdaycal=open_days)] if unit == "B" else days
            days = days[:: count * (7 if unit == "W" else 1)]
        if len(days) > MAX_STEPS:
            raise InputError(f"gives {len(days):,} dates, and the limit is {MAX_STEPS:,}", "every", self.every)
        days = np.append(days, np.datetime64(self.end))
        roll: Any = self.roll or ("following" if self.calendar or unit == "B" else "none")
        if roll != "none":
            days = np.busday_offset(days, 0, roll.replace("_", ""), busdaycal=open_days)
        return np.unique(days).tolist()

    def _by_months(self, months: int) -> list[date]:
        found: list[date] = []
        for index in range(12 * self.start.year + self.start.month - 1, 12 * self.end.year + self.end.month, months):
            year, month = index // 12, index % 12 + 1
            last = monthrange(year, month)[1]
            found.append(date(year, month, last if self.end_of_month and found else min(self.start.day, last)))
        return [day for day in found if day < self.end]
