"""How a sweep's dataset lies in a store's files. docs/sweeps.md has the format."""

import math
from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import xarray as xr

from daskmc.jobs.sweeps.arrays import DIMENSIONS, Listing, StoredArray, empty_value, json_bytes
from daskmc.jobs.sweeps.folders import PRIVATE, Files
from daskmc.jobs.sweeps.rows import COLUMNS

FORMAT_VERSION = 1
LISTING, GROUP, ATTRIBUTES = ".zmetadata", ".zgroup", ".zattrs"
# xarray replaces a store's attributes when it adds a variable, so they are kept here too.
SPARE_ATTRIBUTES = f"{PRIVATE}/.attributes"
# The whole of the next store, while it replaces this one file by file.
NEXT = f"{PRIVATE}/.next.zip"
_CELLS_PER_CHUNK = 4096
_VALUES_PER_CHUNK = 2**16
# Each coordinate's dimension, values and job key.
Coordinates = Mapping[str, tuple[str, np.ndarray, str]]


def variable_name(column: str, coordinates: Container[Any]) -> str:
    """A swept `paths` or `rho` keeps the name, and the result gives way."""
    return f"result_{column}" if column in coordinates else column


def dtype_of(value: Any) -> np.dtype:
    return np.dtype({str: object, int: np.int64}.get(type(value), type(value)))


def empty_dataset(coordinates: Coordinates, attributes: Mapping[str, Any]) -> xr.Dataset:
    labels = {name: (along, values, {"key": key} if key else {}) for name, (along, values, key) in coordinates.items()}
    sizes = {name: len(values) for name, (along, values, _) in coordinates.items() if name == along}
    variables = {
        variable_name(column, coordinates): (
            list(sizes),
            np.broadcast_to(np.array(empty, dtype_of(empty)), tuple(sizes.values())),
        )
        for column, empty in COLUMNS.items()
    }
    return xr.Dataset(variables, labels, {**attributes, "format_version": FORMAT_VERSION})


def files_of(dataset: xr.Dataset) -> Files:
    done = dataset["done"]
    beside = [str(name) for name in done.coords if name not in done.dims]
    files: Files = {}
    listing: Listing = {GROUP: {"zarr_format": 2}, ATTRIBUTES: dict(dataset.attrs)}
    for name, variable in dataset.variables.items():
        values = plain_values(variable)
        attributes = {**variable.attrs, DIMENSIONS: list(variable.dims)}
        if name in dataset.coords:
            chunks = values.shape
        else:
            chunks = chunks_of(cell_chunks(done.shape), done.shape, values.shape[done.ndim :])
            attributes |= {"coordinates": " ".join(sorted(beside))} if beside else {}
        array = StoredArray(str(name), values.dtype, values.shape, chunks, attributes)
        listing |= array.listing()
        files |= array.files(values)
    return files | root_files(listing)


def root_files(listing: Listing) -> Files:
    """Readers see only the arrays that the last of these lists."""
    attributes = json_bytes(listing[ATTRIBUTES])
    consolidated = json_bytes({"zarr_consolidated_format": 1, "metadata": listing})
    return {
        SPARE_ATTRIBUTES: attributes,
        ATTRIBUTES: attributes,
        GROUP: json_bytes(listing[GROUP]),
        LISTING: consolidated,
    }


def plain_values(variable: xr.Variable | xr.DataArray) -> np.ndarray:
    """With text as objects, whichever type zarr or pandas gave it."""
    values = np.asarray(variable.values)
    return values.astype(object) if values.dtype.kind in "TU" else values


def spread(values: np.ndarray, shape: tuple[int, ...], places: list[np.ndarray]) -> np.ndarray:
    """A larger array, empty but for these values, which go to their `places` along each dimension."""
    larger = np.full(shape, empty_value(values.dtype), values.dtype)
    larger[np.ix_(*places)] = values
    return larger


def cell_chunks(shape: tuple[int, ...], most: int | None = None) -> tuple[int, ...]:
    """As much of the last dimensions as fits."""
    most = most or _CELLS_PER_CHUNK
    return tuple(min(size, max(most // math.prod(shape[at + 1 :]), 1)) for at, size in enumerate(shape))


def chunks_of(usual: tuple[int, ...], cells: tuple[int, ...], each: tuple[int, ...]) -> tuple[int, ...]:
    """For a variable with an array of shape `each` in every cell. A chunk lies within one of the `usual` ones."""
    wanted = cell_chunks(usual, max(_VALUES_PER_CHUNK // math.prod(each), 1))
    nested = (
        most if outer == size else next(inner for inner in range(most, 0, -1) if outer % inner == 0)
        for most, outer, size in zip(wanted, usual, cells, strict=True)
    )
    return (*nested, *each)
