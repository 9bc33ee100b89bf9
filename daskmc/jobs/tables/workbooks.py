"""Rows from an xlsx workbook."""

import io
import re
import warnings
import zipfile
from contextlib import suppress
from datetime import datetime, time, timedelta
from typing import Any
from xml.etree import ElementTree

from daskmc.core.errors import InputError
from daskmc.jobs.tables.delimited import clean
from daskmc.jobs.tables.headers import Known, Row, filled, find_header
from daskmc.jobs.tables.table import Cell, Percentage

_MOST_UNPACKED_BYTES = 2**28
_MOST_CELLS = 2 * 10**7
# In a number's format, a % in quotes or after a backslash is only a label.
_LITERAL = re.compile(r'"[^"]*"|\\.')
_STRICT = "purl.oclc.org/ooxml"
# The built-in date and time formats of Chinese, Japanese, Korean and Thai Excel, which openpyxl takes for numbers.
_LOCAL_DATE_FORMATS = {*range(27, 37), *range(50, 59), *range(71, 82)}


def read_rows(data: bytes, source: str, known: Known | None, sheet: str | None) -> list[Row]:
    """The rows of the named sheet, or else of the only visible one that holds a table."""
    values, formulas, calculated = _load(data, source)
    if sheet is not None and sheet not in values.sheetnames:
        raise InputError(f"{source} has no sheet {sheet!r}; choose from {', '.join(values.sheetnames)}")
    if sheet in [chart.title for chart in values.chartsheets]:
        others = ", ".join(each.title for each in values.worksheets)
        raise InputError(f"{source}: sheet {sheet!r} is a chart, with no cells; choose from {others}")
    visible = [each.title for each in values.worksheets if each.sheet_state == "visible"]
    sheets = {name: _rows(values[name], source) for name in ([sheet] if sheet else visible)}
    names = [name for name, rows in sheets.items() if any(map(filled, rows))]
    names = [name for name in names if find_header(sheets[name], known)[1]] or names
    # A sheet of notes has no row of two cells.
    names = [name for name in names if any(len(filled(row)) > 1 for row in sheets[name])] or names
    if len(names) > 1:
        raise InputError(f"{source} has tables in sheets {', '.join(names)}; name one, as in {source}#{names[0]}")
    for name in names or sheets:
        _check_formulas(values[name], formulas[name], calculated, source)
    return sheets[names[0]] if names else []


def _load(data: bytes, source: str) -> tuple[Any, Any, bool]:
    """The workbook with its formulas' saved results, that with the formulas, and whether they were calculated."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError(f"{source} unpacks to more than the limit of {_MOST_UNPACKED_BYTES // 2**20} MB")
        settings = _settings(archive)
        if _STRICT in settings.tag:
            raise InputError(f"{source} is a Strict Open XML workbook; save it as an ordinary Excel workbook, or CSV")
        with warnings.catch_warnings(action="ignore"):
            values = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
            return values, openpyxl.load_workbook(io.BytesIO(data), read_only=True), _was_calculated(settings)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{source} is not an xlsx workbook that can be read ({error}); save it as CSV") from None


def _settings(archive: zipfile.ZipFile) -> ElementTree.Element:
    """The workbook's own XML. openpyxl fills in what it leaves out, and not with the standard's defaults."""
    parts = ElementTree.fromstring(archive.read("[Content_Types].xml"))
    named = (part.get("PartName", "") for part in parts if part.get("ContentType", "").endswith(".main+xml"))
    return ElementTree.fromstring(archive.read(next(filter(None, named), "xl/workbook.xml").lstrip("/")))


def _was_calculated(settings: ElementTree.Element) -> bool:
    """A program that cannot calculate asks the spreadsheet to do so on loading, or says that saving did not."""
    return not any(
        each.get("fullCalcOnLoad") in ("1", "true") or each.get("calcOnSave") in ("0", "false")
        for each in settings.iterfind("{*}calcPr")
    )


def _rows(sheet: Any, source: str) -> list[Row]:
    # Not `iter_rows`, which walks every cell up to the last one that was ever formatted.
    cells = {place: _value(cell) for place, cell in sheet._cells.items() if cell.value is not None}
    height, width = (max((place[axis] for place in cells), default=0) for axis in (0, 1))
    if height * width > _MOST_CELLS:
        raise InputError(f"{source} spans more than the limit of {_MOST_CELLS:,} cells")
    for merged in sheet.merged_cells.ranges:
        # A value merged down a column belongs to each of its rows.
        for row in range(merged.min_row + 1, min(merged.max_row, height) + 1):
            if any((row, column) in cells for column in range(1, width + 1)):
                cells[row, merged.min_col] = cells.get((merged.min_row, merged.min_col), "")
    return [[cells.get((row, column), "") for column in range(1, width + 1)] for row in range(1, height + 1)]


def _value(cell: Any) -> Cell:
    value = cell.value
    if cell.data_type == "n" and cell.has_style and cell._style.numFmtId in _LOCAL_DATE_FORMATS:
        from openpyxl.utils.datetime import from_excel

        with suppress(OverflowError, ValueError):
            value = from_excel(value, cell.parent.parent.epoch)
    if isinstance(value, datetime):
        return value.date() if value.time() == time() else str(value)
    if cell.data_type == "n" and cell.has_style and "%" in _LITERAL.sub("", cell.number_format):
        return Percentage(value)
    return value if isinstance(value, int | float) else clean(str(value))


def _check_formulas(values: Any, formulas: Any, calculated: bool, source: str) -> None:
    """A formula that was never calculated would pass for an empty cell, or for the 0 that some programs put there."""
    formulas.reset_dimensions()
    for row in formulas.iter_rows():
        for cell in row:
            if cell.data_type == "f":
                saved = values.cell(cell.row, cell.column)
                if (saved.value is None and saved.data_type == "n") or (not calculated and _is_placeholder(saved)):
                    reason = "the formula has no saved result; recalculate the workbook in a spreadsheet and save it"
                    raise InputError(f"{source}, row {cell.row}, column {cell.column_letter}: {reason}")


def _is_placeholder(cell: Any) -> bool:
    """In a cell with the format of a date or a duration, 0 is read as midnight or as no time."""
    return cell.data_type != "b" and cell.value in (None, "", 0, time(), timedelta())
