"""Rows from a DataFrame, a table of columns, or a list of records."""

from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

from daskmc.core.errors import InputError
from daskmc.core.fields import is_list
from daskmc.jobs.tables.reader import Sheet
from daskmc.jobs.tables.table import Cell


def sheet_of(given: Any, source: str) -> Sheet | None:
    """None if it is none of those. Rows are numbered from 0, as `iloc` has them."""
    is_records = isinstance(given, list | tuple) and all(isinstance(each, Mapping) for each in given)
    if not (is_records or isinstance(given, Mapping) or hasattr(given, "__array__")):
        return None
    import pandas as pd

    if isinstance(given, Mapping):
        given = {name: list(each) if is_list(each) else each for name, each in given.items()}
    try:
        frame = pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source} must form a table: {error}") from None
    header, columns = list(frame.columns), [frame.iloc[:, at] for at in range(frame.shape[1])]
    # An index without a name only counts rows, unless it is the side of a grid.
    has_names = any(isinstance(name, str) and name.isalpha() for name in header)
    if any(frame.index.names) or not (has_names or frame.index.equals(pd.RangeIndex(len(frame)))):
        header = [name or "" for name in frame.index.names] + header
        columns = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)] + columns
    header = ["" if str(name).startswith("Unnamed: ") else name for name in header]
    rows = [header, *zip(*columns, strict=True)]
    cells = [["" if pd.isna(cell) is True else _cell(cell) for cell in row] for row in rows]
    return Sheet(source, cells, usual_mark=".", first_row=-1)


def _cell(value: Any) -> Cell:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, timedelta):
        return f"{value / timedelta(1):f} days"
    if isinstance(value, datetime):
        return value.date() if value.time() == time() else str(value)
    return value if isinstance(value, int | float | date) else str(value).strip()
