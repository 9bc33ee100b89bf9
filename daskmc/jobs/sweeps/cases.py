"""A table with one trade or scenario in each row, whose columns override a job's keys."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from daskmc.core.errors import InputError, brief
from daskmc.jobs import jobfiles
from daskmc.jobs.job import FAMILIES, JobSpec
from daskmc.jobs.sweeps import holdings, keys, terms
from daskmc.jobs.sweeps.axes import MAX_CELLS, label
from daskmc.jobs.sweeps.columns import as_choice, keys_of_columns
from daskmc.jobs.sweeps.holdings import Holdings, word
from daskmc.jobs.tables.reader import read_table
from daskmc.jobs.tables.table import Cell, Table
from daskmc.market import dates

_ID = ("id", "case", "case_id", "trade_id", "trade", "scenario", "name")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description", "name")
_TOTALS = ("total", "totals", "sum", "grand_total")
_SERIAL_DATES = 30_000, 80_000  # as spreadsheets count the days
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}
# What a cell says to take its key out of the job, and how `Cases.values` has it.
_UNSETTING = ("none", "null", "unset")
UNSET = "(unset)"
_TEXT_KEYS = ("history", "quotes", "every", "calendar", "day_count")
_LIST_KEYS = ("product.past_fixings",)
_LIST_HINT = "put semicolons between the items of a list"
_DATE_KEYS = (*dates.TIME_KEYS, "dates", dates.KEY)


@dataclass(frozen=True)
class Cases:
    table: Table
    ids: list[str] | list[int]
    headers: dict[str, str]  # each key's column
    values: dict[str, list[Any]]  # each key's value in each row; None where the cell is empty
    holdings: Holdings

    def overrides(self, index: int) -> dict[str, Any]:
        """None takes a key out of the job."""
        given = {key: column[index] for key, column in self.values.items() if column[index] is not None}
        return {key: None if value == UNSET else value for key, value in given.items()}

    def part(self, rows: list[int], columns: Collection[str]) -> "Cases":
        """Some of the rows, with these columns and any others that they fill."""
        ids: Any = [self.ids[row] for row in rows] if isinstance(self.ids[0], str) else self.ids[: len(rows)]
        values = {key: [column[row] for row in rows] for key, column in self.values.items()}
        kept = {key: each for key, each in values.items() if key in columns or any(v is not None for v in each)}
        return replace(self, ids=ids, values=kept)

    def warnings(self) -> list[str]:
        last = len(self.ids) - 1
        is_bare = self.values and not self.overrides(last)
        footer = f"{self.place(last, '')} sets no key, so the job is priced as it is; if it is a note, remove it"
        return [*self.table.warnings, *self.holdings.warnings, *([footer] if is_bare else [])]

    def types(self) -> dict[str, list[Any]]:
        return {family: list({*map(str, self.values.get(f"{family}.type", []))}) for family in FAMILIES}

    def functions(self) -> set[str]:
        return {each for each in self.values.get(terms.FUNCTION, []) if isinstance(each, str)}

    def place(self, index: int, key: str) -> str:
        """Where to look for a fault in this key."""
        inside = (name for known, name in self.headers.items() if _lies_in(key, known))
        column = next(inside, None)
        return f"{self.table.source}, row {self.table.rows[index]}" + (f", column {column}" if column else "")


def _lies_in(key: str, other: str) -> bool:
    return f"{terms.bare(key).casefold()}.".startswith(f"{terms.bare(other)}.")


def read_cases(path: str | os.PathLike[str], job: JobSpec) -> Cases:
    if not isinstance(path, str | os.PathLike):
        raise InputError("must be the path of a CSV, TSV or xlsx file", "cases", path)
    usual = keys.known_keys(job, {})
    expected = {*usual, *map(keys.last_part, usual), *FAMILIES, *_ID, *holdings.NAMES, "function"}
    table = read_table(path, lambda name: word(name) in expected)
    table = replace(table, warnings=(*table.warnings, *_keys_in_titles(table, expected - {*_ID, *holdings.NAMES})))
    if not table.has_header:
        raise InputError(f"{table.source} has no header; its first row must name keys, such as strike")
    if len(table) > MAX_CELLS:
        raise InputError(f"{table.source} has {len(table):,} rows, past the limit of {MAX_CELLS:,}")
    id_column = next((name for text in _ID for name in table.names if word(name) == text), None)
    ids = _ids(table, id_column) if id_column else list(range(1, len(table) + 1))
    table = table.only(name for name in table.names if name != id_column and not _is_remark(name))
    # A model of the user's may have a key of the same name as one of these.
    own = set(map(keys.last_part, keys.known_keys(job, {}, with_terms=False)))
    held = [name for name in table.names if holdings.key_of(name) and word(name) not in own]
    groups = [name for name in held if holdings.key_of(name) != holdings.QUANTITY]
    for name in groups:
        _refuse_totals(table, name)
    headers = keys_of_columns(table.only(name for name in table.names if name not in held), job)
    if not (headers or held):
        raise InputError(f"{table.source} has no column that names a key, such as strike")
    # What an id, a remark or a group looks like says nothing about how the numbers are written.
    numbers = table.only(name for name in table.names if name not in groups)
    values = {key: _column(numbers, name, key, job) for key, name in headers.items()}
    return Cases(numbers, ids, headers, values, Holdings.read(table, numbers, held))


def _keys_in_titles(table: Table, known: set[str]) -> list[str]:
    """Whoever writes `Valuation date: …` above the header may expect it to count."""
    names = {row: re.split("[:=]", title)[0].strip() for row, title in table.titles.items()}
    return [
        f"{table.source}, row {row}: {brief(name)} is above the header, so it is not used; give it in a column"
        for row, name in names.items()
        if word(name) in known
    ]


def _is_remark(name: str) -> bool:
    return name.startswith("#") or word(name) in _REMARKS


def _ids(table: Table, name: str) -> list[str]:
    _refuse_totals(table, name)
    indices: dict[str, int] = {}
    for index, cell in enumerate(table.columns[name]):
        text = label(cell) or f"case {index + 1}"
        if indices.setdefault(text, index) != index:
            raise table.error(name, index, f"{brief(text)} is also the id of row {table.rows[indices[text]]}")
    return list(indices)


def _refuse_totals(table: Table, name: str) -> None:
    """Whether at the end or after each book, such a row would be priced as one more trade."""
    for index, cell in enumerate(table.columns[name]):
        text = word(label(cell)).rstrip(":")
        is_subtotal = holdings.key_of(name) and re.fullmatch(r".*_total|sub_?total.*", text)
        if is_subtotal or (text in _TOTALS and (holdings.key_of(name) or index == len(table) - 1)):
            raise table.error(name, index, f"{brief(label(cell))} looks like a row of totals; remove it or rename it")


def _column(table: Table, name: str, key: str, job: JobSpec) -> list[Any]:
    values, usual = [], keys.value_in(job, key)
    for index, cell in enumerate(table.columns[name]):
        # For a schedule's roll, "none" is a choice.
        is_unset = str(cell).casefold() in _UNSETTING and keys.last_part(key) != "roll"
        value: Any = UNSET if is_unset else _value(table, name, key, index, cell)
        is_one_number = isinstance(value, int | float)
        if is_one_number and isinstance(usual, tuple) and re.search(r"\d,\d{3}", str(cell)) and abs(value) >= 1000:
            raise table.error(name, index, f"{brief(cell)} may be a list or a number; {_LIST_HINT}, or write {value}")
        is_one_date = isinstance(value, date) and keys.last_part(key) == "dates"
        values.append([value] if is_one_date or (is_one_number and key in _LIST_KEYS) else value)
    return values


def _value(table: Table, name: str, key: str, index: int, cell: Cell) -> Any:
    if cell == "":
        return None
    if isinstance(cell, str) and cell.startswith(("[", "{")):
        return _bracketed(table, name, key, index, cell)
    if isinstance(cell, str) and re.search("[;|]", cell):
        pieces = (piece.strip() for piece in re.split("[;|]", cell))
        return [_value(table, name, key, index, piece) for piece in pieces if piece]
    if keys.last_part(key) in _TEXT_KEYS:
        return cell
    if keys.last_part(key) in _DATE_KEYS and not _is_plain_number(cell) and (day := table.date(name, index, cell)):
        return day
    if (number := table.number(name, index, cell)) is not None:
        if key in ("product.maturity", dates.KEY) and _SERIAL_DATES[0] < number < _SERIAL_DATES[1]:
            raise table.error(name, index, f"{number} looks like a spreadsheet's day number; format it as a date")
        return number
    # Any term of a sheet may be a time.
    if key.startswith("product.") and isinstance(cell, str) and (day := table.date(name, index, cell)):
        return day
    if isinstance(cell, str) and cell[0].isdigit():
        wanted = "a number or a date" if keys.last_part(key) in _DATE_KEYS else "a number"
        raise table.error(name, index, f"{brief(cell)} is not {wanted}" + f"; {_LIST_HINT}" * ("," in cell))
    return cell if isinstance(cell, bool | date) else _TRUTH.get(cell.casefold(), as_choice(cell))


def _is_plain_number(cell: Cell) -> bool:
    """A workbook may also hold a date as the number 20270131."""
    return isinstance(cell, int | float) and cell < 10**7


def _bracketed(table: Table, name: str, key: str, index: int, cell: str) -> Any:
    if ";" in cell and cell.endswith("]"):
        return _value(table, name, key, index, cell[1:-1])
    value = jobfiles.parse_value(cell)
    if isinstance(value, str):
        raise table.error(name, index, f"{brief(cell)} is not a list or a table as a job file writes one")
    return value
