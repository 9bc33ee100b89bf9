"""A table's cells, and their values as numbers, dates and text."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import chain
from typing import Any

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, brief, suggest
from daskmc.jobs.tables import dates, numbers

# Text without its padding, "" where empty; or a workbook's own number, date or truth value.
Cell = Any


class Percentage(float):
    """A workbook's number that is shown as one: 0.8, which its author sees as 80%."""


@dataclass(frozen=True)
class Table:
    """`columns` maps each name in the header to its cells. `rows` has their row numbers, as a spreadsheet shows them.

    A cell such as `1,234` or `01/02/2027` is read as the rest of its column shows, or else the rest of the table.
    Where nothing shows it, it is refused.
    """

    source: str
    columns: dict[str, Sequence[Cell]]
    rows: Sequence[int]
    has_header: bool = True  # without one, the names are "1", "2", …
    usual_mark: str | None = None  # the decimal mark that the file's format implies
    warnings: tuple[str, ...] = ()
    titles: dict[int, str] = field(default_factory=dict)  # the first cell of each row above the header
    _shown: dict[Any, set[str]] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def find(self, name: str) -> str:
        """A column's name as the header spells it."""
        for known in (name, *self.columns):
            if known in self.columns and known.casefold() == name.strip().casefold():
                return known
        raise InputError(f"{self.source} has no column {name!r}; {suggest(name, self.columns)}")

    def only(self, names: Iterable[str]) -> "Table":
        return replace(self, columns={name: self.columns[name] for name in names})

    def error(self, name: str, index: int, reason: str) -> InputError:
        return InputError(f"{self.source}, row {self.rows[index]}, column {name}: {reason}")

    def numbers(self, name: str) -> Array:
        """A column that must have a finite number in every row."""
        name = self.find(name)
        cells = self.columns[name]
        if self.usual_mark == "." or numbers.marks_shown(cells[:100]) == {"."}:
            with suppress(ValueError, TypeError):
                if np.isfinite(values := np.array(cells, dtype=float)).all():
                    return values
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            value = self.number(name, index, cell)
            if value is None or not abs(value) < 1e308:
                raise self.error(name, index, "is empty" if cell == "" else f"{brief(cell)} is not a finite number")
            values[index] = value
        return values

    def number(self, name: str, index: int, cell: Cell) -> int | float | None:
        """The value of a cell, or of a piece of one; None if it is no number."""
        if not isinstance(cell, str):
            if isinstance(cell, Percentage):
                return float(cell)
            return cell if isinstance(cell, int | float) and not isinstance(cell, bool) else None
        values = numbers.readings(cell)
        if len(set(values.values())) < 2:
            return next(iter(values.values()), None)
        marks = self._convention(name, numbers.marks_shown) or {self.usual_mark or ""}
        if len(marks) == 1 and (mark := next(iter(marks))):
            return values[mark]
        choices = " or ".join(re.sub(r"[.,](\d{3})", form, cell) for form in (r".\g<1>0", r"\1"))
        reason = f"{cell!r} is ambiguous, since its mark may be decimal or for thousands; write {choices}"
        raise self.error(name, index, reason)

    def date(self, name: str, index: int, cell: Cell) -> date | None:
        """The date in a cell, or in a piece of one; None if it is no date."""
        if isinstance(cell, date):
            return cell
        values = dates.readings(str(cell))
        if len(set(values.values())) < 2:
            return next(iter(values.values()), None)
        orders = self._convention(name, dates.orders_shown)
        if len(orders) == 1:
            return values[next(iter(orders))]
        choices = " or ".join(map(str, values.values()))
        raise self.error(name, index, f"{cell!r} is ambiguous, since day or month may be first; write {choices}")

    def _convention(self, name: str, shown: Callable[[Iterable[Cell]], set[str]]) -> set[str]:
        for scope, columns in [(name, [self.columns[name]]), (None, list(self.columns.values()))]:
            if (scope, shown) not in self._shown:
                self._shown[scope, shown] = shown(set(chain.from_iterable(columns)))
            if self._shown[scope, shown]:
                return self._shown[scope, shown]
        return set()
