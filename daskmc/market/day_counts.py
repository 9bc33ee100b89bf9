"""The years from one date to another."""

import re
from calendar import isleap
from collections.abc import Callable
from datetime import date
from typing import Any

from daskmc.core.errors import InputError

KEY = "day_count"
DEFAULT = "Actual/365 Fixed"


def _actual_actual(start: date, end: date) -> float:
    """ISDA's: each day is a share of its own year."""

    def into_year(day: date) -> float:
        return (day.timetuple().tm_yday - 1) / (365 + isleap(day.year))

    return end.year - start.year + (into_year(end) - into_year(start))


def _thirty_360(start: date, end: date) -> float:
    """The bond basis."""
    first = min(start.day, 30)
    last = min(end.day, 30) if first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360


YEARS_BETWEEN: dict[str, Callable[[date, date], float]] = {
    DEFAULT: lambda start, end: (end - start).days / 365,
    "Actual/360": lambda start, end: (end - start).days / 360,
    "Actual/Actual": _actual_actual,
    "30/360": _thirty_360,
}
_SPELLINGS = {
    DEFAULT: r"a365(f|fixed)?",
    "Actual/360": r"a360",
    "Actual/Actual": r"aa(isda)?",
    "30/360": r"(30|thirty)360(bondbasis)?",
}


def named(given: Any) -> str:
    """The usual name of a day count that is spelt in any of the usual ways, such as ACT/360."""
    short = re.sub(r"act(ual)?", "a", re.sub(r"[\W_]", "", str(given).lower()))
    for name, spelling in _SPELLINGS.items():
        if re.fullmatch(spelling, short):
            return name
    raise InputError(f"unknown day count; choose from {', '.join(YEARS_BETWEEN)}", KEY, given)
