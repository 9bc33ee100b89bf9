"""Reads a CSV, TSV or xlsx file, whatever its name says."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from daskmc.core import textfiles
from daskmc.core.errors import InputError, brief
from daskmc.jobs.tables import delimited, workbooks
from daskmc.jobs.tables.headers import Known, Row, filled, find_header
from daskmc.jobs.tables.table import Cell, Table

_MOST_BYTES = 2**28
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    """Rows of cells, before a header is chosen among them."""

    source: str
    rows: Sequence[Row]
    usual_mark: str | None = None  # the decimal mark that the file's format implies
    warnings: tuple[str, ...] = ()
    first_row: int = 1  # its number in messages

    def table_below(self, header: int | None) -> Table:
        source, rows, first = self.source, self.rows, 0 if header is None else header + 1
        used_rows = [at for at in range(first, len(rows)) if filled(rows[at])]
        if not used_rows:
            raise InputError(f"{source} is empty" if header is None else f"{source} has no rows below its header")
        numbers = [at + self.first_row for at in used_rows]
        by_column = list(zip_longest(*(rows[at] for at in used_rows), fillvalue=""))
        names = map(str, range(1, len(by_column) + 1) if header is None else rows[header])
        columns: dict[str, Sequence[Cell]] = {}
        for position, (name, cells) in enumerate(zip_longest(names, by_column), 1):
            cells = cells or ("",) * len(numbers)
            used = next((index for index, cell in enumerate(cells) if cell != ""), None)
            if name and name.casefold() in map(str.casefold, columns):
                raise InputError(f"{source}, row {first}, column {position}: {name!r} is in the header twice")
            if name and (used is not None or header is not None):
                columns[name] = cells
            elif used is not None and not (position == 1 and _counts_rows(cells)):
                reason = f"{brief(cells[used])} has no name above it; is there a comma in a cell without quotes?"
                raise InputError(f"{source}, row {numbers[used]}, column {position}: {reason}")
        titles = {number: str(filled(row)[0]) for number, row in enumerate(rows[: header or 0], 1) if filled(row)}
        return Table(source, columns, numbers, header is not None, self.usual_mark, self.warnings, titles)


def read_table(path: str | os.PathLike[str], known: Known | None = None) -> Table:
    """`known` tells the column names that are expected, which helps to find the header below a title.

    `book.xlsx#Trades` names a sheet.
    """
    sheet = read_sheet(path, known)
    return sheet.table_below(find_header(sheet.rows, known)[0])


def read_sheet(path: str | os.PathLike[str], known: Known | None = None) -> Sheet:
    file, name = _file_and_sheet(os.fspath(path))
    data, source = bytes_of(path), str(file)
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{source} is an xls workbook, or has a password; save it as xlsx or CSV")
    if data.startswith(_ZIP):
        return Sheet(source, workbooks.read_rows(data, source, known, name))
    text, encoding = textfiles.decode(data, file)
    rows, delimiter = delimited.read_rows(text, source, known)
    doubt = f"{source} is not UTF-8, so it was read as Windows-1252; if names look wrong, save it as UTF-8"
    return Sheet(source, rows, "." if delimiter == "," else None, (doubt,) * (encoding == textfiles.CODE_PAGE))


def bytes_of(path: str | os.PathLike[str]) -> bytes:
    return textfiles.read_bytes(_file_and_sheet(os.fspath(path))[0], _MOST_BYTES)


def _file_and_sheet(path: str) -> tuple[Path, str | None]:
    file, _, sheet = path.rpartition("#")
    if file.lower().endswith((".xlsx", ".xlsm")) and not Path(path).exists():
        return Path(file).expanduser(), sheet
    return Path(path).expanduser(), None


def _counts_rows(cells: Sequence[Cell]) -> bool:
    """Whether it is the nameless index that pandas and R write first."""
    return any(all(str(cell) == str(at) for at, cell in enumerate(cells, start)) for start in (0, 1))
