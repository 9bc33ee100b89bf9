"""Finds a stored sweep inside a larger one, and moves its cells to their new places."""

import math
import re
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from daskmc.core.arrays import Indices
from daskmc.core.errors import InputError, brief
from daskmc.jobs.sweeps import layout
from daskmc.jobs.sweeps.axes import label
from daskmc.jobs.sweeps.cells import CASE, Cells
from daskmc.jobs.sweeps.holdings import GROUP, QUANTITY
from daskmc.jobs.sweeps.rows import PRICED_BY
from daskmc.jobs.sweeps.store import versions

# The attribute that has a digest of the quantities and groups.
HOLDINGS = "holdings"
# For each dimension, where the stored values are among the new ones.
Places = dict[str, Indices]


def places_in(cells: Cells, saved: xr.Dataset) -> Places | None:
    """None if a stored cell would now be another job. Raise `InputError` if one has no place at all.

    Labels only suggest the places. The proof is that the cells there have the store's fingerprint.
    """
    if list(saved["done"].dims) != list(cells.sizes):
        there, here = (", ".join(map(str, names)) for names in (saved["done"].dims, cells.sizes))
        raise InputError(f"its dimensions are {there}, and this sweep's are {here}")
    coordinates = cells.coordinates()
    places = {name: _matched(name, saved[name].values, coordinates[name][1]) for name in cells.sizes if name != CASE}
    keys = {each.attrs["key"]: str(name) for name, each in saved.coords.items() if "key" in each.attrs}
    columns = {key: name for key, name in keys.items() if saved[name].dims == (CASE,) and not _is_held(key)}
    for rows in _rows(saved, coordinates, columns) if CASE in cells.sizes else [None]:
        found = places if rows is None else {CASE: rows} | places
        if cells.part(found, columns).fingerprint() == saved.attrs["fingerprint"]:
            return found
    return None


def changed_case(cells: Cells, saved: xr.Dataset) -> str | None:
    """A value of the stored table that the new one has changed, if its coordinates show one."""
    coordinates = cells.coordinates()
    if CASE not in saved.dims or CASE not in coordinates:
        return None
    rows = {name: at for at, name in enumerate(_texts(coordinates[CASE][1]))}
    now = {key: _texts(values) for along, values, key in coordinates.values() if along == CASE and key}
    for stored in saved.coords.values():
        if (key := stored.attrs.get("key")) in now and stored.dims == (CASE,) and not _is_held(key):
            for case, was in zip(_texts(saved[CASE].values), _texts(stored.values), strict=True):
                if case in rows and now[key][rows[case]] != was:
                    return f"{key} of case {brief(case)} is {was} there and {now[key][rows[case]]} here"
    return None


def check_variables(saved: xr.Dataset) -> None:
    """A variable that another program has added moves with its cells, if it has them."""
    cells = saved["done"].dims
    for name, variable in saved.data_vars.items():
        if variable.dims[: len(cells)] != cells or variable.dtype.kind not in "biufOTU":
            raise InputError(f"its variable {name} is not one number or text for each cell, so it would be lost")


def extended(saved: xr.Dataset, empty: xr.Dataset, places: Places) -> xr.Dataset:
    """The larger sweep's `empty` dataset, with the cells that are saved."""
    done = empty["done"]
    was, now = (set(each["done"].coords) for each in (saved, empty))

    def renamed(name: Any) -> str:
        column = str(name).removeprefix("result_")
        return layout.variable_name(column if column in was else str(name), now)

    variables = {}
    for name, variable in saved.assign({PRICED_BY: (done.dims, versions(saved))}).data_vars.items():
        each = variable.shape[done.ndim :]
        where = [*(places[str(dimension)] for dimension in done.dims), *map(np.arange, each)]
        values = layout.spread(layout.plain_values(variable), done.shape + each, where)
        variables[renamed(name)] = [*done.dims, *map(renamed, variable.dims[done.ndim :])], values, variable.attrs
    labels = {renamed(name): layout.plain_values(each) for name, each in saved.coords.items() if name not in was}
    attributes = {name: value for name, value in saved.attrs.items() if name != HOLDINGS} | empty.attrs
    return empty.assign(variables).assign_coords(labels).assign_attrs(attributes)


def _is_held(key: str) -> bool:
    return key.partition(".")[0] in (QUANTITY, GROUP)


def _rows(saved: xr.Dataset, coordinates: layout.Coordinates, columns: dict[str, str]) -> Iterator[Indices]:
    """By id. A table that has none may have had rows added at its end, or anywhere."""
    ids, new_ids = saved[CASE].values, coordinates[CASE][1]
    yield _matched(CASE, ids, new_ids)
    now = {key: values for along, values, key in coordinates.values() if along == CASE}
    if ids.dtype.kind == "i" and columns.keys() <= now.keys():
        old, new = (
            [" ".join(row) for row in zip(*map(_texts, table), strict=True)]
            for table in ([saved[name].values for name in columns.values()], [now[key] for key in columns])
        )
        if set(old) <= set(new):
            yield _matched(CASE, old, new)


def _matched(name: str, old: Sequence[Any] | np.ndarray, new: Sequence[Any] | np.ndarray) -> Indices:
    """Equal labels, such as those of two lambdas, are taken in order."""
    free: dict[str, deque[int]] = defaultdict(deque)
    stem = re.compile("$" if name == CASE else r" #\d+$")
    for at, text in enumerate(_texts(new)):
        free[stem.sub("", text)].append(at)
    places = []
    for text in _texts(old):
        if not (candidates := free[stem.sub("", text)]):
            raise InputError(f"it has {name} = {brief(text)}, which this sweep lacks, and cells are never dropped")
        places.append(candidates.popleft())
    return np.array(places)


def _texts(values: Sequence[Any] | np.ndarray) -> list[str]:
    """Alike whether the coordinate holds whole numbers, floats or labels."""
    listed = values.tolist() if isinstance(values, np.ndarray) else values
    return [label(None if isinstance(each, float) and math.isnan(each) else each) for each in listed]
