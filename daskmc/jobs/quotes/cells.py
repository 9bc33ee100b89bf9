"""What the names and cells of a table of quotes mean."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from daskmc.core.errors import brief
from daskmc.jobs.tables.table import Cell, Percentage, Table

# The years from the valuation date to another date.
YearsTo = Callable[[date], float]

_NAMES = {
    "maturity": "maturity maturities expiry expiries expiration expirydate expirationdate maturitydate tenor term t "
    "ttm years timetomaturity timetoexpiry",
    "days": "days dte daystoexpiry daystomaturity daystoexpiration",
    "strike": "strike strikes strikeprice k",
    "moneyness": "moneyness relativestrike",
    "vol": "vol volatility impliedvol impliedvolatility iv ivol impvol midvol midiv blackvol sigma",
    "price": "price premium optionprice midprice",
    "mid": "mid",
    "option": "option type optiontype callput putcall cp pc right",
    "bid": "bid bidprice bidvol bidiv",
    "ask": "ask offer askprice askvol askiv",
    "weight": "weight weights",
    "asset": "asset underlying ticker",
}
_ROLES = {name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())}
_UNIT = re.compile(r"[(\[].*?[)\]]")
_TENOR = re.compile(r"(\d+(?:[.,]\d+)?) ?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)(?![a-z]) ?")
_PER_YEAR = {"d": 365, "w": 365 / 7, "m": 12, "y": 1}
_HOLES = {"", "-", "--", "–", "—", ".", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "nan", "null", "none"}
_SIDES = {"call": 1.0, "calls": 1.0, "c": 1.0, "put": -1.0, "puts": -1.0, "p": -1.0}
_LONGEST_YEARS = 100


def role_of(name: Cell) -> tuple[str, int]:
    """What a column of this name holds, or "", and how far the name is from the usual one."""
    text = str(name).casefold()
    role, rank = _ROLES.get(re.sub(r"[\W_]", "", _UNIT.sub("", text)), ("", 0))
    if role == "strike" and "%" in text:
        return "moneyness", rank
    return ("days" if role == "maturity" and re.search(r"\bdays?\b", text) else role), rank


def is_hole(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _HOLES


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, Percentage) or (isinstance(cell, str) and ("%" in cell or is_at_the_money(cell)))


def is_at_the_money(cell: Cell) -> bool:
    return str(cell).casefold() == "atm"


def tenor(cell: Cell) -> float | None:
    """The years in 3M or 1Y6M."""
    text = str(cell).casefold()
    if not text or _TENOR.sub("", text):
        return None
    return sum(float(count.replace(",", ".")) / _PER_YEAR[unit[0]] for count, unit in _TENOR.findall(text))


@dataclass(frozen=True)
class Entry:
    """A cell, where it stands."""

    table: Table
    column: str
    index: int
    cell: Cell

    def refuse(self, reason: str) -> Exception:
        return self.table.error(
            self.column, self.index, f"{brief(self.cell)} {reason}" if self.cell != "" else "is empty"
        )

    def number(self) -> float:
        """At least 0, or NaN for a hole."""
        if is_hole(self.cell):
            return math.nan
        value = self.table.number(self.column, self.index, self.cell)
        if value is None or not abs(value) < 1e150:
            raise self.refuse("is not a finite number")
        if value < 0:
            raise self.refuse("must not be negative")
        return float(value)

    def strike(self) -> float:
        if not (value := 1.0 if is_at_the_money(self.cell) else self.number()) > 0:
            raise self.refuse("must be a strike above 0")
        return value

    def side(self) -> float:
        if str(self.cell).casefold() not in _SIDES:
            raise self.refuse("must be call or put")
        return _SIDES[str(self.cell).casefold()]

    def maturity(self, years_to: YearsTo | None, in_days: bool) -> float:
        """A date in the past gives years below 0."""
        if (years := tenor(self.cell)) is None:
            if day := self.table.date(self.column, self.index, self.cell):
                if years_to is None:
                    raise self.refuse("is a date, so a valuation_date is needed")
                return years_to(day)
            years = self.table.number(self.column, self.index, self.cell)
            if years is None or not years >= 0:
                raise self.refuse("must be a number of years, a tenor such as 3M, or a date")
            years /= 365 if in_days else 1
        if years > _LONGEST_YEARS:
            advice = "write a date as 2027-01-31, and days as 30D or in a column named days"
            raise self.refuse(f"is more than {_LONGEST_YEARS} years; {advice}")
        return float(years)
