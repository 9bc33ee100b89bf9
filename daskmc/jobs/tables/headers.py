"""Finds the header among the titles and notes at the top of a sheet."""

from collections.abc import Callable, Sequence
from itertools import islice, takewhile

from daskmc.jobs.tables import numbers
from daskmc.jobs.tables.table import Cell

Row = Sequence[Cell]
# Whether a text is a column name that the caller expects.
Known = Callable[[str], bool]

_SEARCHED_ROWS = 50


def filled(row: Row) -> list[Cell]:
    return [cell for cell in row if cell != ""]


def find_header(rows: Sequence[Row], known: Known | None) -> tuple[int | None, int]:
    """The header's index, or None if there is none, and how many known names it has."""
    cells = ((index, filled(row)) for index, row in enumerate(rows))
    top = list(islice(((index, row) for index, row in cells if row), _SEARCHED_ROWS))
    if known:
        # A row such as "Valuation date, 2027-01-04" is a note, and loses to a header of the same score.
        scores = {
            index: (sum(known(cell) for cell in set(row) if _is_text(cell)), all(map(_is_text, row)), len(set(row)))
            for index, row in top
        }
        best = max(scores, key=scores.__getitem__, default=None)
        if best is not None and scores[best][0]:
            return best, scores[best][0]
    above = takewhile(lambda entry: any(map(_is_text, entry[1])), top)
    widths = {index: len(set(row)) for index, row in above if all(map(_is_text, row))}
    widest = [index for index, width in widths.items() if width == max(widths.values())]
    if not widest:
        return None, 0
    # Over a single column, a title is as wide as the header.
    return widest[0 if widths[widest[0]] > 1 else -1], 0


def _is_text(cell: Cell) -> bool:
    return isinstance(cell, str) and any(map(str.isalpha, cell)) and not numbers.readings(cell)
