"""A table with one trade or scenario in each row, whose columns override a job's keys."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from daskmc.core.errors import InputError, brief
from daskmc.jobs import jobfiles
from daskmc.jobs.job import FAMILIES, PARTS, JobSpec, keys_of
from daskmc.jobs.sweeps import keys
from daskmc.jobs.sweeps.axes import MAX_CELLS, label
from daskmc.jobs.tables.reader import read_table
from daskmc.jobs.tables.table import Cell, Table
from daskmc.market import dates

_ID = ("id", "case", "case_id", "trade_id", "trade", "scenario", "name")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description", "name")
_TOTALS = ("total", "totals", "sum", "grand_total")
_SERIAL_DATES = 30_000, 80_000  # as spreadsheets count the days
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}
_LIST_KEYS = ("product.past_fixings",)
_LIST_HINT = "put semicolons between the items of a list"
_DATE_KEYS = (*dates.TIME_KEYS, dates.KEY)


@dataclass(frozen=True)
class Cases:
    table: Table
    ids: list[str] | list[int]
    headers: dict[str, str]  # each key's column
    values: dict[str, list[Any]]  # each key's value in each row; None where the cell is empty

    def overrides(self, index: int) -> dict[str, Any]:
        return {key: column[index] for key, column in self.values.items() if column[index] is not None}

    def part(self, rows: list[int], columns: Collection[str]) -> "Cases":
        """Some of the rows, with these columns and any others that they fill."""
        ids: Any = [self.ids[row] for row in rows] if isinstance(self.ids[0], str) else self.ids[: len(rows)]
        values = {key: [column[row] for row in rows] for key, column in self.values.items()}
        kept = {key: each for key, each in values.items() if key in columns or any(v is not None for v in each)}
        return replace(self, ids=ids, values=kept)

    def warnings(self) -> list[str]:
        last = len(self.ids) - 1
        footer = f"{self.place(last, '')} sets no key, so the job is priced as it is; if it is a note, remove it"
        return [*self.table.warnings, *([] if self.overrides(last) else [footer])]

    def types(self) -> dict[str, list[Any]]:
        return {family: list({*map(str, self.values.get(f"{family}.type", []))}) for family in FAMILIES}

    def place(self, index: int, key: str) -> str:
        """Where to look for a fault in this key."""
        column = next((name for known, name in self.headers.items() if f"{key}.".startswith(f"{known}.")), None)
        return f"{self.table.source}, row {self.table.rows[index]}" + (f", column {column}" if column else "")


def read_cases(path: str | os.PathLike[str], job: JobSpec) -> Cases:
    if not isinstance(path, str | os.PathLike):
        raise InputError("must be the path of a CSV, TSV or xlsx file", "cases", path)
    usual = keys.known_keys(job, {})
    expected = {*usual, *map(keys.last_part, usual), *FAMILIES, *_ID}
    table = read_table(path, lambda name: _word(name) in expected)
    table = replace(table, warnings=(*table.warnings, *_keys_in_titles(table, expected - set(_ID))))
    if not table.has_header:
        raise InputError(f"{table.source} has no header; its first row must name keys, such as strike")
    if len(table) > MAX_CELLS:
        raise InputError(f"{table.source} has {len(table):,} rows, past the limit of {MAX_CELLS:,}")
    id_column = next((name for word in _ID for name in table.names if _word(name) == word), None)
    ids = _ids(table, id_column) if id_column else list(range(1, len(table) + 1))
    # What an id or a remark looks like says nothing about how the numbers are written.
    table = table.only(name for name in table.names if name != id_column and not _is_remark(name))
    headers = _headers(table, job)
    return Cases(table, ids, headers, {key: _column(table, name, key, job) for key, name in headers.items()})


def _keys_in_titles(table: Table, known: set[str]) -> list[str]:
    """Whoever writes `Valuation date: …` above the header may expect it to count."""
    names = {row: re.split("[:=]", title)[0].strip() for row, title in table.titles.items()}
    return [
        f"{table.source}, row {row}: {brief(name)} is above the header, so it is not used; give it in a column"
        for row, name in names.items()
        if _word(name) in known
    ]


def _word(text: str) -> str:
    """`Jump Vol` as `jump_vol`."""
    return re.sub(r"[\s-]+", "_", re.sub(r"\s*\.\s*", ".", text.casefold()))


def _is_remark(name: str) -> bool:
    return name.startswith("#") or _word(name) in _REMARKS


def _ids(table: Table, name: str) -> list[str]:
    indices: dict[str, int] = {}
    for index, cell in enumerate(table.columns[name]):
        text = label(cell) or f"case {index + 1}"
        if index == len(table) - 1 and _word(text).rstrip(":") in _TOTALS:
            raise table.error(name, index, f"{brief(text)} looks like a row of totals; remove it or rename it")
        if indices.setdefault(text, index) != index:
            raise table.error(name, index, f"{brief(text)} is also the id of row {table.rows[indices[text]]}")
    return list(indices)


def _headers(table: Table, job: JobSpec) -> dict[str, str]:
    kinds = {name: {_text(str(cell)) for cell in table.columns[name]} - {""} for name in table.names if _is_type(name)}
    families = {name: _family(name, kinds[name], job) for name in kinds}
    known = keys.known_keys(job, {family: kinds[name] for name, family in families.items() if family})
    headers: dict[str, str] = {}
    for name in table.names:
        try:
            key = f"{families[name]}.type" if families.get(name) else _key(name, known)
            if headers.setdefault(key, name) != name:
                raise InputError(f"sets {key}, as column {headers[key]} does")
        except InputError as error:
            raise InputError(f"{table.source}, column {brief(name)}: {error}") from None
    if not headers:
        raise InputError(f"{table.source} has no column that names a key, such as strike")
    return headers


def _key(name: str, known: set[str]) -> str:
    word = _word(name)
    if word == "type":
        raise InputError("is ambiguous; write model.type, product.type or method.type, or option for calls and puts")
    try:
        # A store or a database names it `product_strike`.
        return keys.resolve(re.sub(rf"^({'|'.join(PARTS)})_", r"\1.", word), known)
    except InputError as error:
        raise InputError(f"{error} (a column whose name starts with # is skipped)") from None


def _is_type(name: str) -> bool:
    return re.fullmatch(r"type|(model|product|method)([._]type)?", _word(name)) is not None


def _family(name: str, kinds: set[str], job: JobSpec) -> str | None:
    """Whose type a column gives. Headed only `type`, it must hold one family's names."""
    named = [family for family in FAMILIES if _word(name).startswith(family)]
    fitting = named or [family for family in FAMILIES if all(keys_of(family, kind, job.folder) for kind in kinds)]
    return fitting[0] if len(fitting) == 1 else None


def _column(table: Table, name: str, key: str, job: JobSpec) -> list[Any]:
    values, usual = [], keys.value_in(job, key)
    for index, cell in enumerate(table.columns[name]):
        value = _value(table, name, key, index, cell)
        is_one_number = isinstance(value, int | float)
        if is_one_number and isinstance(usual, tuple) and re.search(r"\d,\d{3}", str(cell)) and abs(value) >= 1000:
            raise table.error(name, index, f"{brief(cell)} may be a list or a number; {_LIST_HINT}, or write {value}")
        values.append([value] if is_one_number and key in _LIST_KEYS else value)
    return values


def _value(table: Table, name: str, key: str, index: int, cell: Cell) -> Any:
    if cell == "":
        return None
    if isinstance(cell, str) and cell.startswith(("[", "{")):
        return _bracketed(table, name, key, index, cell)
    if isinstance(cell, str) and re.search("[;|]", cell):
        pieces = (piece.strip() for piece in re.split("[;|]", cell))
        return [_value(table, name, key, index, piece) for piece in pieces if piece]
    if keys.last_part(key) in _DATE_KEYS and not _is_plain_number(cell) and (day := table.date(name, index, cell)):
        return day
    if (number := table.number(name, index, cell)) is not None:
        if key in ("product.maturity", dates.KEY) and _SERIAL_DATES[0] < number < _SERIAL_DATES[1]:
            raise table.error(name, index, f"{number} looks like a spreadsheet's day number; format it as a date")
        return number
    if isinstance(cell, str) and cell[0].isdigit():
        wanted = "a number or a date" if keys.last_part(key) in _DATE_KEYS else "a number"
        raise table.error(name, index, f"{brief(cell)} is not {wanted}" + f"; {_LIST_HINT}" * ("," in cell))
    return cell if isinstance(cell, bool | date) else _TRUTH.get(cell.casefold(), _text(cell))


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


def _text(cell: str) -> str:
    """A choice in any case and spacing. `module:function` stays as it is."""
    return _word(cell) if re.fullmatch(r"[A-Za-z][A-Za-z\s_-]*", cell) else cell
