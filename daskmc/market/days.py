"""Dates, however Python, NumPy, pandas or a job file holds them."""

import re
from datetime import date, datetime, time
from typing import Any

import numpy as np

from daskmc.core.errors import InputError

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
