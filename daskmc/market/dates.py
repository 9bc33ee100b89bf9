"""Dates in a job, as years from its `valuation_date` (Actual/365 Fixed)."""

import re
from collections.abc import Mapping
from datetime import date, datetime, time
from typing import Any

import numpy as np

from daskmc.core.errors import InputError

KEY = "valuation_date"
TIME_KEYS = ("maturity", "fixings", "exercises", "times")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")


def is_date(value: Any) -> bool:
    return isinstance(value, date) or (isinstance(value, str) and bool(_ISO.fullmatch(value)))


def as_date(value: Any, key: str) -> date:
    value = with_plain_dates(value)
    if isinstance(value, datetime):
        if value.time() != time():
            raise InputError("must be a date without a time of day", key, str(value))
        return value.date()
    try:
        return value if isinstance(value, date) else date.fromisoformat(value)
    except (TypeError, ValueError):
        raise InputError("must be a date, such as 2027-01-31", key, value) from None


def with_plain_dates(value: Any) -> Any:
    """NumPy's and pandas' dates as Python's. Anything else stays as it is."""
    if getattr(getattr(value, "dtype", None), "kind", None) != "M":
        return value
    moments = np.asarray(value, "datetime64[us]")
    days = moments.astype("datetime64[D]")
    return (days if (days == moments).all() else moments).tolist()


def has_dates(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(has_dates, value.values()))
    return any(map(has_dates, value)) if isinstance(value, list | tuple) else is_date(value)


def in_years(value: Any, key: str, today: date | None) -> Any:
    """The value of a dotted key, with a year fraction for each date that stands for a time."""
    name = key.rpartition(".")[2]
    if isinstance(value, Mapping):
        return {inner: in_years(item, f"{key}.{inner}", today) for inner, item in value.items()}
    if isinstance(value, list | tuple):
        if name in TIME_KEYS:
            return [_years(item, key, today) for item in value]
        is_point = len(value) == 2 and is_date(value[0])  # of a curve
        return [_years(value[0], key, today), value[1]] if is_point else [in_years(each, key, today) for each in value]
    if not is_date(value):
        return value
    if name not in TIME_KEYS:
        raise InputError("is a date, which only a time can be", key, str(value))
    # Alone, a schedule's one date would pass for a count.
    return _years(value, key, today) if name == "maturity" else [_years(value, key, today)]


def _years(value: Any, key: str, today: date | None) -> Any:
    if not is_date(value):
        return value
    day = as_date(value, key)
    if today is None:
        raise InputError(f"is a date, so the job needs a {KEY}", key, str(day))
    if day < today:
        raise InputError(f"is before the {KEY}, {today}", key, str(day))
    return (day - today).days / 365
