"""The columns of a table that say how much of each trade is held, and where. They change no price."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from daskmc.core.errors import InputError, brief
from daskmc.jobs.sweeps.axes import label
from daskmc.jobs.tables.table import Table

QUANTITY, GROUP = "quantity", "group"
_QUANTITIES = (QUANTITY, "qty")
_GROUPS = (
    *("book", "desk", "portfolio", "strategy", "trader", "counterparty", "netting_set"),
    *("account", "client", "entity", "fund", "sector", "region", GROUP),
)
NAMES = (*_QUANTITIES, *_GROUPS)


def word(text: str) -> str:
    """`Jump Vol` as `jump_vol`."""
    return re.sub(r"[\s-]+", "_", re.sub(r"\s*\.\s*", ".", text.casefold()))


def key_of(name: str) -> str | None:
    """`quantity` or such as `group.book`, if a column of this name is one of them."""
    if (text := word(name)) in NAMES:
        return QUANTITY if text in _QUANTITIES else f"{GROUP}.{text}"
    return text if re.fullmatch(rf"{GROUP}\.\w{{1,60}}", text) else None


@dataclass(frozen=True)
class Holdings:
    columns: dict[str, np.ndarray]  # by key
    warnings: list[str]

    @classmethod
    def read(cls, table: Table, numbers: Table, names: Collection[str]) -> "Holdings":
        """`numbers` is the part of the table that shows how numbers are written."""
        headers: dict[str, str] = {}
        for name in names:
            if headers.setdefault(key := str(key_of(name)), name) != name:
                raise InputError(f"{table.source}, column {brief(name)}: says the same as column {headers[key]}")
        columns = {
            key: _quantities(numbers, name) if key == QUANTITY else np.array([*map(label, table.columns[name])], object)
            for key, name in sorted(headers.items())
        }
        cells = table.columns[headers[QUANTITY]] if QUANTITY in headers else ()
        empty = [table.rows[index] for index, cell in enumerate(cells) if cell == ""]
        more = f" and {len(empty) - 1:,} more" * (len(empty) > 1)
        return cls(columns, [f"{table.source}, row {row}{more}: no quantity, so it counts as 1" for row in empty[:1]])

    def quantity(self, index: int) -> float:
        return float(self.columns[QUANTITY][index]) if QUANTITY in self.columns else 1.0


def _quantities(table: Table, name: str) -> np.ndarray:
    values = []
    for index, cell in enumerate(table.columns[name]):
        value = 1 if cell == "" else table.number(name, index, cell)
        if value is None or not abs(value) < 1e100:
            raise table.error(name, index, f"{brief(cell)} is not a quantity; write a number, negative for a short one")
        values.append(float(value))
    return np.array(values)
