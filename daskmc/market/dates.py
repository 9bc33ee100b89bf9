"""Dates in a job, as years from its `valuation_date`."""

import re
from collections.abc import Mapping
from datetime import date, timedelta
from itertools import pairwise
from typing import Any

from daskmc.core.errors import InputError, warn
from daskmc.market import day_counts
from daskmc.market.days import as_date, is_date, with_plain_dates
from daskmc.market.schedules import Schedule

__all__ = ["as_date", "has_dates", "in_years", "is_date", "naming_days", "with_plain_dates", "years_to"]

KEY = "valuation_date"
_ONE_TIME = ("maturity", "payment", "horizon")
_MANY_TIMES = ("fixings", "exercises", "times")
TIME_KEYS = (*_ONE_TIME, *_MANY_TIMES)
# Within these, any date is a time, and may be past.
_FREE_KEYS = ("terms", "history", "cash_dividends")
# A minute and a half. It keeps apart two past days that 30/360 gives one time, and so keeps their fixings apart.
_NUDGE = 3e-6
_SHORTEST_STUB = timedelta(7)


class ValuationDate(date):
    """A date that carries the day count by which times are measured from it."""

    day_count = day_counts.DEFAULT

    @classmethod
    def of(cls, day: date, day_count: str = day_counts.DEFAULT) -> "ValuationDate":
        today = cls(day.year, day.month, day.day)
        today.day_count = day_count
        return today

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.of, (date(self.year, self.month, self.day), self.day_count)


def years_to(day: date, today: date) -> float:
    """By the day count that `today` carries, or else by Actual/365 Fixed. An earlier day's time is negative."""
    between = day_counts.YEARS_BETWEEN[getattr(today, "day_count", day_counts.DEFAULT)]
    years = between(today, day)
    return years - _NUDGE if day < today and between(today, day + timedelta(1)) == years else years


def has_dates(value: Any) -> bool:
    value = with_plain_dates(value)
    if isinstance(value, Mapping):
        return any(map(has_dates, value.values()))
    return any(map(has_dates, value)) if isinstance(value, list | tuple) else is_date(value)


def in_years(value: Any, key: str, today: date | None, past: bool = False) -> Any:
    """The value of a dotted key, with a year fraction for each date that stands for a time.

    A date before today is refused, unless the key is one that may have such dates or `past` allows them.
    """
    if not has_dates(value):
        return value
    value, path = with_plain_dates(value), key.split(".")
    name, is_free = path[-1], not set(path).isdisjoint(_FREE_KEYS)
    is_schedule = Schedule.is_one(value) and name != "terms" if is_free else name in _MANY_TIMES
    if isinstance(value, Mapping):
        if not is_schedule:
            return {inner: in_years(item, f"{key}.{inner}", today) for inner, item in value.items()}
        return _listed(_scheduled(value, key), key, today, past or is_free)
    if isinstance(value, list | tuple):
        if name in TIME_KEYS or (is_free and all(map(is_date, value))):
            return _listed(value, key, today, past or is_free)
        if not is_free and len(value) == 2 and is_date(first := with_plain_dates(value[0])):  # a point of a curve
            return [_years(first, key, today, False), value[1]]
        return [in_years(each, key, today) for each in value]
    if not (is_free or name in TIME_KEYS):
        raise InputError("is a date, which only a time can be", key, str(value))
    years = _years(value, key, today, past or is_free)
    # Alone, a schedule's one date would pass for a count.
    return [years] if name in _MANY_TIMES and not is_free else years


def _scheduled(table: Mapping[Any, Any], key: str) -> list[date]:
    try:
        schedule = Schedule(**{str(name): value for name, value in table.items()})
        days = schedule.dates()
    except InputError as error:
        raise error.inside(key) from None
    # An end that was copied from a term sheet has often been rolled already, and would count twice.
    if schedule.every[-1] in "MY" and len(days) > 1 and days[-1] - days[-2] <= _SHORTEST_STUB:
        advice = "each date is a whole number of periods from the start, and the end is one more"
        warn([f"{key} has both {days[-2]} and {days[-1]}, though it is every {schedule.every}; {advice}"])
    return days


def _listed(values: Any, key: str, today: date | None, past: bool) -> list[Any]:
    values = [with_plain_dates(each) for each in values]
    times = [
        _years(each, key, today, past) if is_date(each) else in_years(each, key, today) if has_dates(each) else each
        for each in values
    ]
    for (day, time), (later, same) in pairwise(zip(values, times, strict=True)):
        if is_date(day) and is_date(later) and time == same and as_date(day, key) != as_date(later, key):
            raise InputError(f"{day} and {later} are one time under this {day_counts.KEY}; use another", key)
    return times


def _years(value: Any, key: str, today: date | None, past: bool) -> float:
    day = as_date(value, key)
    if today is None:
        raise InputError(f"is a date, so the job needs a {KEY}", key, str(day))
    if day < today and not past:
        raise InputError(f"is before the {KEY}, {today}", key, str(day))
    return years_to(day, today)


def naming_days(message: str, today: date) -> str:
    """With the date after each time that the message names, where that is a whole day."""

    def with_day(match: re.Match[str]) -> str:
        if abs(years := float(match[2])) > 100:
            return match[0]
        reach = 4 + int(6 * abs(years))
        near = (today + timedelta(round(365 * years) + each) for each in range(-reach, reach + 1))
        day = min(near, key=lambda each: abs(years_to(each, today) - years))
        weekend = {5: ", a Saturday", 6: ", a Sunday"}.get(day.weekday(), "")
        return f"{match[0]} ({day}{weekend})" if abs(years_to(day, today) - years) <= 6e-6 * abs(years) else match[0]

    return re.sub(r"\b(times? |maturity, )(-?\d+(?:\.\d+)?(?:e-\d+)?)", with_day, message)
