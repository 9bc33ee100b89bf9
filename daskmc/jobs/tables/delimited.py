"""Rows from comma-, semicolon-, tab- or bar-separated text."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from daskmc.core.errors import InputError
from daskmc.jobs.tables.headers import Known, Row, filled, find_header

# A comma comes last: it also turns up inside the numbers of files that use the others.
_DELIMITERS = "\t;|,"
_NO_DELIMITER = "\x1f"
_END = "\x1e end"
_SAMPLED_ROWS, _SAMPLED_CHARACTERS = 200, 2**20
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # around a table copied from Markdown
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


def read_rows(text: str, source: str, known: Known | None) -> tuple[list[Row], str]:
    """The rows, and their delimiter."""
    text = _FENCE.sub("", text) if "```" in text else text
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        text, delimiter = text[declared.end() - 1 :], declared[1]
    else:
        delimiter = _delimiter(text[:_SAMPLED_CHARACTERS], known)
    rows: list[Row] = []
    try:
        # An open quote swallows the rest of the file in silence, and then this last line too.
        rows.extend(_parse(f"{text}\n{_END}.", delimiter))
    except (csv.Error, ValueError):
        raise InputError(f"{source}, row {len(rows) + 1}: a quote is never closed, or a cell is too long") from None
    if rows[-1] != [clean(f"{_END}.")]:
        raise InputError(f"{source}, row {len(rows)}: a quote is never closed")
    return rows[:-1], delimiter


def clean(text: str) -> str:
    """Without padding, and without the ="…" that keeps a spreadsheet from converting a cell."""
    text = (text if text.isascii() else _INVISIBLE.sub("", text)).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _parse(text: str, delimiter: str) -> Iterator[Row]:
    for row in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True):
        yield [clean(cell) for cell in row]


def _delimiter(text: str, known: Known | None) -> str:
    scores = {}
    for delimiter in _DELIMITERS:
        try:
            rows = list(islice(filter(filled, _parse(text, delimiter)), _SAMPLED_ROWS))
        except csv.Error:
            continue
        header, names = find_header(rows, known)
        # A header of one cell means one column, whose commas are decimal or for thousands.
        if header is None or len(rows[header]) > 1:
            body = rows[header or 0 :]
            scores[delimiter] = names, 2 * sum(len(row) > 1 for row in body) > len(body)
        else:
            scores[_NO_DELIMITER] = max(scores.get(_NO_DELIMITER, (0, False)), (names, False))
    return max(scores, key=scores.__getitem__, default=",")
