"""Finds each quote's cells, in a list with named columns or in a grid of vols."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import islice

from daskmc.core.errors import InputError
from daskmc.jobs.quotes import cells
from daskmc.jobs.quotes.cells import Entry
from daskmc.jobs.tables import dates, numbers
from daskmc.jobs.tables.headers import Row, filled
from daskmc.jobs.tables.reader import Sheet
from daskmc.jobs.tables.table import Cell, Table

_TIMES, _STRIKES, _VALUES = ("maturity", "days"), ("strike", "moneyness"), ("vol", "price", "mid", "bid")
_SEARCHED_ROWS = 50


@dataclass(frozen=True)
class Record:
    """One quote's cells, by what they hold."""

    place: str
    entries: dict[str, Entry]


def is_heading(cell: str) -> bool:
    return bool(cells.role_of(cell)[0]) or cells.tenor(cell) is not None


def records_of(sheet: Sheet) -> tuple[list[Record], tuple[str, ...]]:
    """With the table's warnings."""
    top = list(islice(((at, row) for at, row in enumerate(sheet.rows) if filled(row)), _SEARCHED_ROWS))
    for at, row in top:
        roles = {cells.role_of(cell)[0] for cell in row}
        if all(roles.intersection(group) for group in (_TIMES, _STRIKES)) and not any(map(_is_label, row)):
            # pandas and R write their row labels first, without a name.
            table = _with_name(sheet, at, 0).table_below(at)
            return list(_listed(table)), table.warnings
    for at, row in top:
        if (corner := _corner_in(row)) is not None:
            return _grid(sheet, at, corner)
    if not top:
        raise InputError(f"{sheet.source} is empty")
    raise InputError(
        f"{sheet.source} must have columns named maturity, strike, and vol or price; "
        "or be a grid of vols, with strikes down and maturities across"
    )


def _listed(table: Table) -> Iterator[Record]:
    names: dict[str, str] = {}
    for name in sorted(table.names, key=lambda name: cells.role_of(name)[1]):
        names.setdefault(cells.role_of(name)[0], name)
    names.pop("", None)
    if names.keys().isdisjoint(_VALUES) or ("bid" in names) != ("ask" in names):
        raise InputError(f"{table.source} needs a column named vol or price, or both of bid and ask")
    for index, row in enumerate(table.rows):
        entries = {role: Entry(table, name, index, table.columns[name][index]) for role, name in names.items()}
        yield Record(f"row {row}", entries)


def _is_time(cell: Cell) -> bool:
    return isinstance(cell, date) or cells.tenor(cell) is not None or bool(dates.readings(str(cell)))


def _is_label(cell: Cell) -> bool:
    return _is_time(cell) or cells.is_at_the_money(cell) or bool(numbers.readings(str(cell)))


def _corner_in(row: Row) -> int | None:
    """Where the side of a grid is, if this row heads one. A note such as "Spot, 100" does not, nor do bare numbers."""
    labels = [at for at, cell in enumerate(row) if _is_label(cell)]
    named = {at: role for at, cell in enumerate(row) if (role := cells.role_of(cell)[0]) in (*_STRIKES, *_TIMES)}
    for at, role in named.items():
        if len(labels) > (role in _TIMES):
            return at
    if not (labels and labels[0] and filled(row[labels[0] :]) == [row[at] for at in labels]):
        return None
    return labels[0] - 1 if len(labels) > 1 else None


def _grid(sheet: Sheet, at: int, corner: int) -> tuple[list[Record], tuple[str, ...]]:
    if "delta" in " ".join(map(str, sheet.rows[at])).casefold():
        raise InputError(f"{sheet.source} has its strikes as deltas; give them as levels or as shares of the spot")
    sheet = _with_name(_with_name(sheet, at, corner), at, 0)
    table, side = sheet.table_below(at), str(sheet.rows[at][corner])
    labels = {str(cell): cell for cell in sheet.rows[at] if _is_label(cell)}
    ignored = [name for name in table.names if name not in (side, "#1", *labels)]
    notes = [f"{sheet.source}: the column {name!r} is no maturity or strike, and was left out" for name in ignored]
    return list(_gridded(table, side, labels, at + sheet.first_row)), (*table.warnings, *notes)


def _with_name(sheet: Sheet, at: int, column: int) -> Sheet:
    header = list(sheet.rows[at])
    header[column] = header[column] or f"#{column + 1}"
    return replace(sheet, rows=[*sheet.rows[:at], header, *sheet.rows[at + 1 :]])


def _gridded(table: Table, corner: str, labels: dict[str, Cell], header_row: int) -> Iterator[Record]:
    names = list(labels)
    # The heads of the columns are read together, so that one shows how the others' dates and decimals are written.
    everything = {"": [labels[name] for name in names], **table.columns}
    heads = _Heads(table.source, everything, [header_row] * len(names), usual_mark=table.usual_mark)
    across = [Entry(heads, "", at, labels[name]) for at, name in enumerate(names)]
    down = [Entry(table, corner, at, cell) for at, cell in enumerate(table.columns[corner])]
    said = [cells.role_of(word)[0] for word in corner.replace("\\", "/").split("/")]
    time = "days" if "days" in said else "maturity"
    strike = "moneyness" if "moneyness" in said else "strike"
    roles = (time, strike) if _has_maturities_down(said, down, across) else (strike, time)
    for side in down:
        for head, name in zip(across, names, strict=True):
            vol = Entry(table, name, side.index, table.columns[name][side.index])
            yield Record(f"row {table.rows[side.index]}, column {name}", {roles[0]: side, roles[1]: head, "vol": vol})


class _Heads(Table):
    def error(self, name: str, index: int, reason: str) -> InputError:
        return InputError(f"{self.source}, row {self.rows[index]}: {reason}")


def _has_maturities_down(said: list[str], down: list[Entry], across: list[Entry]) -> bool:
    for entries, is_down in [(across, False), (down, True)]:
        if any(_is_time(entry.cell) for entry in entries):
            return is_down
        if any(cells.is_percentage(entry.cell) for entry in entries):
            return not is_down
    if said[0] in _STRIKES:
        return False
    # A corner that says only "maturity" may name either side.
    largest = [max(each.table.number(each.column, 0, each.cell) or 0 for each in side) for side in (down, across)]
    return (said[0] in _TIMES and len(said) > 1) or largest[0] <= 50 < largest[1]
