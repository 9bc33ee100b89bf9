"""Reads normals and values from a table, a .npy or .npz file, or a zarr store."""

import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from daskmc.core.errors import InputError, suggest, warn
from daskmc.pricing.stacking.arrays import Samples
from daskmc.pricing.stacking.stored import from_zarr, is_zarr

_VALUE_NAMES = ("value", "values", "payoff", "payoffs")
_NPY = b"\x93NUMPY"


def read_samples(path: Path, values: str | None = None, skip: Sequence[str] = ()) -> Samples:
    """`values` names their column or array. The columns that are neither that nor in `skip` are the normals."""
    path = path.expanduser()
    if path.is_dir():
        stored = _open_zarr(path)
    elif path.is_file() and (path.suffix.lower() in (".npy", ".npz") or _starts_with(path, _NPY)):
        stored = _open_numpy(path)
    else:
        return _from_table(path, values, skip)
    return (
        _from_arrays(path, stored, values, skip)
        if isinstance(stored, Mapping)
        else _from_matrix(path, stored, values, skip)
    )


def _starts_with(path: Path, magic: bytes) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(magic)) == magic
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _open_numpy(path: Path) -> Any:
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return stored
        with stored:
            return dict(stored)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{path} is not a whole NumPy file of numbers; write it with numpy.save or numpy.savez"
        ) from None


def _open_zarr(path: Path) -> Any:
    import zarr

    try:
        stored = zarr.open(path, mode="r")
        if isinstance(stored, zarr.Array):
            return stored
        # Consolidated metadata is a copy, which goes stale when rows are appended.
        return dict(sorted(zarr.open_group(path, mode="r", use_consolidated=False).arrays()))
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is a folder, but not a zarr store that can be read") from None


def _split(path: Path, names: list[str], values: str | None, skip: Sequence[str]) -> tuple[str, list[str]]:
    """The name of the values, by default a usual one or else the last; and the other names."""
    by_folded = {name.casefold(): name for name in names}

    def find(name: str, option: str) -> str:
        if name.strip().casefold() not in by_folded:
            raise InputError(f"{path} has none of that name; {suggest(name, names[:20])}", option, name)
        return by_folded[name.strip().casefold()]

    skipped = {find(name, "--skip") for name in skip}
    kept = [name for name in names if name not in skipped]
    usual = [name for name in kept if name.casefold() in _VALUE_NAMES]
    if values is None and len(usual) > 1:
        raise InputError(f"{path} has both {usual[0]} and {usual[1]}; choose one with --values, and --skip the other")
    chosen = (usual or kept[-1:] or [""])[0] if values is None else find(values, "--values")
    if not (others := [name for name in kept if name != chosen]):
        raise InputError(f"{path} must have the normals as well as the values")
    return chosen, others


def _from_table(path: Path, values: str | None, skip: Sequence[str]) -> Samples:
    from daskmc.jobs.tables.reader import read_table

    expected = {*_VALUE_NAMES, (values or "value").casefold()}
    table = read_table(path, lambda name: name.casefold() in expected)
    warn(table.warnings)
    chosen, names = _split(path, table.names, values, skip)
    if table.has_header and values is None and chosen.casefold() not in _VALUE_NAMES:
        warn([f"the values were taken from the last column, {chosen}; to be sure, give --values"])
    for name in names:
        if len(table) > 1 and all(
            table.number(name, at, cell) is None for at, cell in enumerate(table.columns[name][:20])
        ):
            raise InputError(f"{path}: column {name} is not of numbers; leave it out with --skip {name}")
    normals = np.column_stack([table.numbers(name) for name in names])
    for name, column in zip(names, normals.T, strict=True):
        if len(column) > 3 and (np.diff(column) == 1).all():
            raise InputError(f"{path}: column {name} counts the rows; leave it out with --skip {name}")
    return Samples(normals, table.numbers(chosen), names)


def _from_matrix(path: Path, matrix: Any, values: str | None, skip: Sequence[str]) -> Samples:
    """Its columns are named 1, 2, …, as are those of a table with no header."""
    if matrix.ndim != 2 or matrix.shape[1] < 2 or matrix.shape[0] < 2:
        reason = "it must have a row for each path, with the normals and then the value"
        raise InputError(f"{path} has the shape {matrix.shape}; {reason}")
    chosen, names = _split(path, [str(at + 1) for at in range(matrix.shape[1])], values, skip)
    columns = [int(name) - 1 for name in names]
    matrix, doubts = from_zarr(matrix, str(path)) if is_zarr(matrix) else (matrix, [])
    adjacent = columns[-1] - columns[0] == len(columns) - 1
    normals = matrix[:, columns[0] : columns[-1] + 1] if adjacent else matrix[:, columns]
    return Samples(normals, matrix[:, int(chosen) - 1], names, doubts)


def _from_arrays(path: Path, arrays: Mapping[str, Any], values: str | None, skip: Sequence[str]) -> Samples:
    normals = [name for name in arrays if name.casefold() == "normals"]
    if not normals or not (values or any(name.casefold() in _VALUE_NAMES for name in arrays)):
        found = ", ".join(list(arrays)[:20]) or "none"
        raise InputError(f"{path} must have arrays named normals and values (or --values NAME), but has {found}")
    chosen, _ = _split(path, list(arrays), values, skip)
    return Samples(arrays[normals[0]], arrays[chosen])
