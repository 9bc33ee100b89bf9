"""A table of closing prices, as a data vendor exports it."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any

from daskmc.core.errors import InputError, brief, suggest
from daskmc.core.fields import is_list
from daskmc.jobs.tables import dates, numbers
from daskmc.jobs.tables.frames import sheet_of
from daskmc.jobs.tables.headers import filled
from daskmc.jobs.tables.reader import Sheet, read_sheet
from daskmc.jobs.tables.table import Cell, Table
from daskmc.market.dates import years_to

Series = dict[date, float]

_DATES = "date dates day datetime timestamp time tradedate pricedate fixingdate datum"
# The best first. A fixing is the price that was traded, not one adjusted for later dividends.
_CLOSES = (
    "close closelast closeprice closingprice pxlast last lastprice settle settlement fixing price spot schlusskurs"
)
_ADJUSTED = "adjclose adjustedclose"
_ASSETS = "asset ticker symbol underlying"
_OTHERS = "open high low volume vol change pxopen pxhigh pxlow pxvolume dividends stocksplits currency note notes"
_HOLES = ("", "-", "--", "–", "—", ".", "na", "n/a", "#n/a", "#n/a n/a", "n.a.", "nan", "null", "none")
_TIME_OF_DAY = re.compile(r"[ T]+\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)?(z|[-+]\d\d:?\d\d)?$", re.IGNORECASE)
_KEYS = ("file", "columns")


@dataclass(frozen=True, eq=False, repr=False)
class ClosingPrices:
    """Each asset's name and closes."""

    names: Sequence[str]
    series: Sequence[Series]
    warnings: Sequence[str] = ()

    @staticmethod
    def is_named_by(given: Any) -> bool:
        """Whether a `history` is a path, a list of paths, a table with a `file`, or a DataFrame."""
        first = given[0] if isinstance(given, list | tuple) and given else given
        return (
            isinstance(first, str | os.PathLike)
            or hasattr(first, "iloc")
            or (isinstance(first, Mapping) and not first.keys().isdisjoint(_KEYS))
        )

    @classmethod
    def read(cls, given: Any, folder: Path | None) -> "ClosingPrices":
        parts = [_read(each, folder) for each in (given if isinstance(given, list | tuple) else [given])]
        return cls(
            *([item for part in parts for item in getattr(part, key)] for key in ("names", "series", "warnings"))
        )

    def as_history(self, today: date) -> dict[str, Any]:
        """The closes before today, with None where an asset has none."""
        days = sorted({day for each in self.series for day in each if day < today})
        values = [[each.get(day) for each in self.series] for day in days]
        return {"times": [years_to(day, today) for day in days], "values": values, "daily": True}

    def doubts(self, today: date, spots: Sequence[float]) -> list[str]:
        """A last close that is far from the spot is likely another asset's, or in other units."""
        found = []
        for asset, (name, closes, spot) in enumerate(zip(self.names, self.series, spots, strict=True)):
            last = max((day for day in closes if day <= today), default=None)
            if last and (today - last).days <= 10 and not 0.75 < closes[last] / spot < 1 / 0.75:
                found.append(
                    f"history has {closes[last]:g} for {name!r} on {last}, but the spot of asset {asset} is {spot:g}; "
                    "check the order of the assets, and the units"
                )
        return found

    @cached_property
    def _digest(self) -> str:
        return sha256(repr([sorted(each.items()) for each in self.series]).encode()).hexdigest()[:16]

    def __repr__(self) -> str:
        # A sweep's fingerprint reads this, and so changes with any close.
        return f"closing prices {self._digest}"


def _read(given: Any, folder: Path | None) -> ClosingPrices:
    source: Any
    source, chosen = (given.get("file"), given.get("columns")) if isinstance(given, Mapping) else (given, None)
    for key in given.keys() - set(_KEYS) if isinstance(given, Mapping) else ():
        raise InputError(f"unknown key; {suggest(key, _KEYS)}", str(key))
    if isinstance(source, str | os.PathLike):
        sheet: Sheet | None = read_sheet((folder or Path()) / Path(source).expanduser(), _is_heading)
    else:
        sheet = (
            sheet_of(source.rename_axis(source.index.name or "date"), "history")
            if _is_by_date(source)
            else sheet_of(source, "history")
        )
    if sheet is None:
        raise InputError("must be the path of a CSV or xlsx file", "file", source)
    names = [] if chosen is None else [str(each) for each in (chosen if is_list(chosen) else [chosen])]
    return _Reader(_table_of(sheet)).prices(names)


def _is_by_date(source: Any) -> bool:
    return hasattr(source, "iloc") and source.index.dtype.kind in "MO"


def _word(name: Cell) -> str:
    return re.sub(r"[\W_]", "", str(name).casefold())


def _ticker(name: Cell) -> str:
    """The same however it was typed."""
    return unicodedata.normalize("NFKC", str(name)).casefold()


def _is_heading(name: str) -> bool:
    return _word(name) in f"{_DATES} {_CLOSES} {_ADJUSTED} {_ASSETS} {_OTHERS}".split()


def _is_day(cell: Cell) -> bool:
    return isinstance(cell, date) or bool(dates.readings(_TIME_OF_DAY.sub("", str(cell))))


def _holds_days(cells: Sequence[Cell]) -> bool:
    """A volume such as 12030415 may pass for one, but most do not."""
    first = filled(cells)[:50]
    return 2 * sum(map(_is_day, first)) > len(first)


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, int | float) or bool(numbers.readings(str(cell)))


def _table_of(sheet: Sheet) -> Table:
    """The header is the last row above the prices that is as wide as they are, or the two of a download by ticker."""
    rows = sheet.rows
    starts = (
        at
        for at, row in enumerate(rows)
        if any(map(_is_day, row)) and any(_is_number(each) and not _is_day(each) for each in row)
    )
    if (first := next(starts, None)) is None:
        advice = "; write dates as 2027-01-31, not as a spreadsheet's day numbers"
        has_numbers = any(_is_number(cell) for row in rows for cell in row)
        raise InputError(f"{sheet.source} has no row with a date and a price{advice * has_numbers}")
    above = [at for at in range(first) if filled(rows[at]) and not any(map(_is_day, rows[at]))]
    labels = {_word(rows[at][0]): rows[at] for at in above}
    if "price" in labels and "ticker" in labels:
        pairs = list(zip(labels["price"], labels["ticker"], strict=False))[1:]
        header = ["date", *(str(name) if _word(field) == "close" else f"#{field} {name}" for field, name in pairs)]
        return replace(sheet, rows=[*rows[: first - 1], header, *rows[first:]]).table_below(first - 1)
    wide = [at for at in above if len(filled(rows[at])) >= max(len(filled(rows[first])) - 1, 1)]
    named = [at for at in wide if any(_word(cell) in _DATES.split() for cell in rows[at])]
    if not (header_at := (named or wide)[-1:]):
        blank: list[Cell] = [""]
        return replace(sheet, rows=[blank] * first + list(rows[first:])).table_below(None)
    header = [name if name != "" or at else "date" for at, name in enumerate(rows[header_at[0]])]
    header = header if _is_day(rows[first][0]) else list(rows[header_at[0]])
    return replace(sheet, rows=[header if at == header_at[0] else row for at, row in enumerate(rows)]).table_below(
        header_at[0]
    )


class _Reader:
    def __init__(self, table: Table) -> None:
        self.table = table
        by_name = [name for name in table.names if _word(name) in _DATES.split()]
        unknown = [name for name in table.names if not _is_heading(name)]
        dated = [name for name in [*by_name, *unknown] if _holds_days(table.columns[name])]
        if not dated:
            raise InputError(f"{table.source} has no column of dates, such as 2027-01-31")
        self.date_column = dated[0]
        cells = [_TIME_OF_DAY.sub("", each) if isinstance(each, str) else each for each in table.columns[dated[0]]]
        self.table = replace(table, columns=table.columns | {dated[0]: cells})
        self.others = [name for name in table.names if name not in dated and not name.startswith("#")]
        if len(set(dated)) > 1:
            raise InputError(f"{table.source} has dates in both {dated[0]} and {dated[-1]}; keep one column of dates")

    def prices(self, chosen: list[str]) -> ClosingPrices:
        table, everywhere = self.table, range(len(self.table))
        close, by_asset = self._named(_CLOSES) or self._named(_ADJUSTED), self._named(_ASSETS)
        rivals = [name for name in self._numeric() if not _is_heading(name)]
        if close and rivals and not by_asset and "close" not in _word(close) and not self._named("open high pxopen"):
            close = None  # an asset whose name happens to be SPOT or LAST
        warnings = list(table.warnings)
        if close and _word(close) in _ADJUSTED.split() and (by_asset or not chosen):
            warnings.append(f"{table.source} has only adjusted closes, which are below the fixings before a dividend")
        if close and by_asset:
            rows: dict[str, list[int]] = {}
            spellings: dict[str, str] = {}
            for index, cell in enumerate(table.columns[by_asset]):
                rows.setdefault(spellings.setdefault(_ticker(cell), str(cell)), []).append(index)
            rows.pop("", None)
            names = [spellings.get(_ticker(name), name) for name in chosen] or list(rows)
            for name in set(names) - rows.keys():
                raise InputError(f"{table.source} has no {by_asset} {name!r}; {suggest(name, rows)}")
            return ClosingPrices(names, [self._series(close, rows[name]) for name in names], warnings)
        # Beside a close, a column of an unknown name is no asset. Without one, each column of numbers is.
        names = [table.find(name) for name in chosen] or ([close] if close else self._assets())
        return ClosingPrices(names, [self._series(name, everywhere) for name in names], warnings)

    def _named(self, words: str) -> str | None:
        return next((name for word in words.split() for name in self.others if _word(name) == word), None)

    def _numeric(self) -> list[str]:
        return [name for name in self.others if any(map(_is_number, self.table.columns[name]))]

    def _assets(self) -> list[str]:
        table, names = self.table, self._numeric()
        if closes := [name for name in names if "close" in _word(name) and "adj" not in _word(name)]:
            return closes
        if not names or {"open", "high"} <= set(map(_word, names)):
            raise InputError(f"{table.source} has no column of closes; name it, as in {{file = …, columns = […]}}")
        return names

    def _series(self, name: str, indices: Sequence[int]) -> Series:
        table, closes = self.table, Series()
        for index in indices:
            cell, when = table.columns[name][index], table.columns[self.date_column][index]
            if str(cell).casefold() in _HOLES:
                continue
            day, close = table.date(self.date_column, index, when), table.number(name, index, cell)
            if day is None:
                raise table.error(self.date_column, index, f"{brief(when)} is not a date, such as 2027-01-31")
            if close is None or not 0 < close < 1e150:
                raise table.error(name, index, f"{brief(cell)} is not a price above 0; leave a hole empty")
            if closes.setdefault(date(day.year, day.month, day.day), float(close)) != close:
                raise table.error(name, index, f"{day} already has another close")
        if not closes:
            raise InputError(f"{table.source} has no prices in the column {name}")
        return closes
