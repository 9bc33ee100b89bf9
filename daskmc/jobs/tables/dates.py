"""Dates as people write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

DAY_FIRST, MONTH_FIRST = "day first", "month first"
# Not `calendar`'s, which follow the locale.
_MONTHS = "january february march april may june july august september october november december"
_MIDNIGHT = re.compile(r"[ t]+(0?0:00(:00(\.0+)?)?(z|\+00:?00)?|12:00(:00)? ?am)$")
_YEAR, _DAY = r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_BOTH = (DAY_FIRST, MONTH_FIRST)
_FORMS = [
    (r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)", _BOTH),
    (r"(?P<year>[12]\d{3})(?P<month>\d\d)(?P<day>\d\d)", _BOTH),
    (rf"{_DAY}[-/. ]*(?P<month>[a-z]{{3,9}})[-/., ]*{_YEAR}", _BOTH),
    (rf"(?P<month>[a-z]{{3,9}})[-/. ]+{_DAY}[-/., ]+{_YEAR}", _BOTH),
    (rf"{_DAY}\. ?(?P<month>\d\d?)\. ?{_YEAR}", _BOTH),  # Those who write dots put the day first.
    (rf"{_DAY}[-/](?P<month>\d\d?)[-/]{_YEAR}", (DAY_FIRST,)),
    (rf"(?P<month>\d\d?)[-/]{_DAY}[-/]{_YEAR}", (MONTH_FIRST,)),
]


def readings(text: str) -> dict[str, date]:
    """The text's date under each order that it allows: none if it is no date, and both for `01/02/2027`."""
    text = _MIDNIGHT.sub("", " ".join(text.lower().split()))
    values: dict[str, date] = {}
    for form, orders in _FORMS:
        if parts := re.fullmatch(form, text):
            year = int(parts["year"]) + 2000 * (len(parts["year"]) == 2)
            with suppress(ValueError):
                values |= dict.fromkeys(orders, date(year, _month(parts["month"]), int(parts["day"])))
    return values


def _month(text: str) -> int:
    named = (number for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(text))
    return int(text) if text.isdigit() else next(named, 0)


def orders_shown(cells: Iterable[object]) -> set[str]:
    """The orders of day and month that some cell leaves no doubt about."""
    each = (readings(cell) for cell in cells if isinstance(cell, str))
    return {order for values in each if len(values) == 1 for order in values}
