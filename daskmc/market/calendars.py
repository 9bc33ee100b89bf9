"""Business days, from the `holidays` package."""

import functools
from typing import Any

import numpy as np

from daskmc.core.errors import InputError, suggest

_WEEKENDS = "WEEKENDS"
_OTHER_NAMES = {"TARGET": "ECB", "TARGET2": "ECB", "T2": "ECB", "WEEKENDSONLY": _WEEKENDS, "WEEKDAYS": _WEEKENDS}


@functools.lru_cache(maxsize=64)
def business_days(names: tuple[str, ...], first_year: int, last_year: int) -> np.busdaycalendar:
    """The days on which all of these are open. With no names, those are Monday to Friday."""
    closed, weekend = set(), set() if names else {5, 6}
    for name in names:
        if (holidays := _holidays(name, range(first_year - 1, last_year + 2))) is None:
            weekend |= {5, 6}
            continue
        if first_year < holidays.start_year or last_year > holidays.end_year:
            raise InputError(f"is known only from {holidays.start_year} to {holidays.end_year}", "calendar", name)
        closed |= set(holidays)
        weekend |= set(holidays.weekend)
    return np.busdaycalendar([day not in weekend for day in range(7)], np.array(sorted(closed), "datetime64[D]"))


def _holidays(name: str, years: range) -> Any:
    """Of an exchange, a payment system, a country, or a country's region such as GB-ENG."""
    import holidays

    code = "".join(name.upper().replace("_", " ").split())
    if (code := _OTHER_NAMES.get(code, code)) == _WEEKENDS:
        return None
    markets, countries = holidays.list_supported_financial(), holidays.list_supported_countries()
    if code in markets:
        return holidays.financial_holidays(code, years=years)
    country, _, region = code.partition("-")
    # Three letters may be an exchange that is not listed, and by chance a country too.
    if len(country) == 2 and country in countries and region in ("", *countries[country]):
        return holidays.country_holidays(country, subdiv=region or None, years=years)
    hint = suggest(code, ["TARGET", "weekends", *markets])
    raise InputError(f"is no exchange's code, nor a country's two letters; {hint}", "calendar", name)
