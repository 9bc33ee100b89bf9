"""A sweep's zarr store. docs/sweeps.md has the format."""

import glob
import json
import math
import shutil
import uuid
import zlib
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from daskmc.core.arrays import Mask
from daskmc.core.errors import InputError
from daskmc.jobs.sweeps import locks
from daskmc.jobs.sweeps.arrays import StoredArray, json_bytes, write_file
from daskmc.jobs.sweeps.rows import COLUMNS, MOST_LEVELS, Row

FORMAT_VERSION = 1
LEVEL = "level"
_CELLS_PER_CHUNK = 4096
_DIMENSIONS = "_ARRAY_DIMENSIONS"
# Each coordinate's dimension, values and job key.
Coordinates = Mapping[str, tuple[str, np.ndarray, str]]


def read_attributes(path: Path) -> dict[str, Any]:
    """Raise `InputError` unless it is a sweep's store, in a format that this version knows."""
    try:
        attributes = json.loads((path / ".zattrs").read_bytes())
        version, _ = attributes["format_version"], attributes["fingerprint"]
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} {'is not a sweep store' if path.exists() else 'does not exist'}") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, and this daskmc reads version {FORMAT_VERSION}")
    return attributes


def variable_name(column: str, coordinates: Any) -> str:
    """A swept `paths` or `rho` keeps the name, and the result gives way."""
    return f"result_{column}" if column in coordinates else column


class Store:
    """A store that this process alone may write, until `close`."""

    def __init__(self, path: Path, lock: IO[bytes], metadata: dict[str, Any], durable: bool) -> None:
        self.path, self._lock, self._metadata, self._durable = path, lock, metadata, durable

    @classmethod
    def open(cls, path: Path, durable: bool) -> "Store":
        try:
            lock = locks.acquire(path)
        except OSError as error:
            raise InputError(f"cannot write to {path}: {error.strerror}") from None
        if lock is None:
            raise InputError(f"{path} is locked: another sweep is writing to it")
        try:
            metadata = json.loads((path / ".zmetadata").read_bytes())["metadata"]
        except (OSError, ValueError, KeyError) as error:
            lock.close()
            raise damaged(path, error) from None
        _remove_drafts(path)
        return cls(path, lock, metadata, durable)

    @classmethod
    def create(cls, path: Path, coordinates: Coordinates, attributes: dict[str, Any], durable: bool) -> "Store":
        """It is made under another name and then renamed, so a store that exists is whole."""
        draft = path.with_name(f"{_draft_prefix(path)}{uuid.uuid4().hex[:8]}")
        try:
            (draft / "done").mkdir(parents=True)
            lock = locks.acquire(draft)
            assert lock
            store = cls(draft, lock, {}, durable)
            try:
                store._lay_out(coordinates, attributes)
                store.path = draft.rename(path)
            except BaseException:
                lock.close()
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        _remove_drafts(path)
        return store

    def close(self) -> None:
        self._lock.close()

    def done(self) -> Mask:
        """Whether each cell is, in C order. Every chunk is read, so that damage shows before any work."""
        try:
            for name in self._names():
                array = self._array(name)
                for chunk in array.chunk_indices():
                    array.read(chunk)
            # A finished cell has all of these, unless a file has been lost.
            missing = [np.isnan(self._array(name).read_all()) for name in ("price", "stderr", "ci_low", "ci_high")]
            return (self._array("done").read_all() & ~np.any(missing, axis=0)).ravel()
        except (OSError, ValueError, KeyError, zlib.error) as error:
            raise damaged(self.path, error) from None

    def write(self, rows: Mapping[int, Row]) -> None:
        """`done` goes last, so whenever this stops, a cell that is marked done has all its values."""
        done = self._array("done")
        by_chunk: dict[tuple[int, ...], list[tuple[tuple[int, ...], Row]]] = defaultdict(list)
        places = np.column_stack(np.unravel_index(np.array(list(rows), np.intp), done.shape))
        for chunk, place, row in zip(
            *(part.tolist() for part in np.divmod(places, done.chunks)), rows.values(), strict=True
        ):
            by_chunk[tuple(chunk)].append((tuple(place), row))
        for chunk, entries in by_chunk.items():
            columns = {column: value for _, row in entries for column, value in row.items()}
            for column in sorted(columns, key=lambda column: column == "done"):
                array = self._variable(column, by_level=isinstance(columns[column], list))
                values = array.read(chunk)
                before = values.copy()
                for place, row in entries:
                    if isinstance(value := row.get(column), list):
                        values[place][: len(value)] = value
                    elif value is not None:
                        values[place] = value
                if not np.array_equal(values, before, equal_nan=array.dtype.kind == "f"):
                    array.write(chunk, values)

    def _lay_out(self, coordinates: Coordinates, attributes: dict[str, Any]) -> None:
        sizes = {name: len(values) for name, (dimension, values, _) in coordinates.items() if name == dimension}
        for name, (dimension, values, key) in coordinates.items():
            self._add_coordinate(name, dimension, values, {"key": key} if key else {})
        shape = tuple(sizes.values())
        shared: dict[str, Any] = {_DIMENSIONS: list(sizes)}
        if others := [name for name in coordinates if name not in sizes]:
            shared["coordinates"] = " ".join(others)
        for column, empty in COLUMNS.items():
            dtype = np.dtype({str: object, int: np.int64}.get(type(empty), type(empty)))
            self._add(variable_name(column, coordinates), dtype, shape, _chunks(shape), shared)
        self._metadata |= {".zgroup": {"zarr_format": 2}, ".zattrs": attributes | {"format_version": FORMAT_VERSION}}
        for name in (".zgroup", ".zattrs"):
            write_file(self.path / name, json_bytes(self._metadata[name]), self._durable)
        self._publish()

    def _variable(self, column: str, by_level: bool) -> StoredArray:
        """A column's array. One that only some results have, such as a Greek, is added when it first turns up."""
        shared = self._metadata["done/.zattrs"]
        name = variable_name(column, [*shared[_DIMENSIONS], *shared.get("coordinates", "").split()])
        if f"{name}/.zarray" not in self._metadata:
            done, levels = self._array("done"), (MOST_LEVELS,) * by_level
            if by_level:
                shared = shared | {_DIMENSIONS: [*shared[_DIMENSIONS], LEVEL]}
                self._add_coordinate(LEVEL, LEVEL, np.arange(MOST_LEVELS), {})
            self._add(name, np.dtype(float), done.shape + levels, done.chunks + levels, shared)
            self._publish()
        return self._array(name)

    def _add_coordinate(self, name: str, dimension: str, values: np.ndarray, attributes: dict[str, Any]) -> None:
        self._add(name, values.dtype, values.shape, values.shape, attributes | {_DIMENSIONS: [dimension]}, values)

    def _add(
        self,
        name: str,
        dtype: np.dtype,
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
        attributes: dict[str, Any],
        values: np.ndarray | None = None,
    ) -> None:
        array = StoredArray(self.path / name, dtype, shape, chunks, self._durable)
        array.create(attributes, values)
        self._metadata |= {f"{name}/.zarray": array.metadata(), f"{name}/.zattrs": attributes}

    def _publish(self) -> None:
        """Readers see only the arrays that this file lists."""
        listing = json_bytes({"zarr_consolidated_format": 1, "metadata": self._metadata})
        write_file(self.path / ".zmetadata", listing, self._durable, scratch=self.path / "done")

    def _names(self) -> list[str]:
        return [key.removesuffix("/.zarray") for key in self._metadata if key.endswith("/.zarray")]

    def _array(self, name: str) -> StoredArray:
        return StoredArray.from_metadata(self.path / name, self._metadata[f"{name}/.zarray"], self._durable)


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is damaged, or was rewritten by another program ({type(error).__name__}: {error})")


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """As much of the last dimensions as fits."""
    return tuple(min(size, max(_CELLS_PER_CHUNK // math.prod(shape[at + 1 :]), 1)) for at, size in enumerate(shape))


def _draft_prefix(path: Path) -> str:
    return f".{path.name}.draft-"


def _remove_drafts(path: Path) -> None:
    """Those of drivers that were killed while they made the store."""
    for draft in path.parent.glob(glob.escape(_draft_prefix(path)) + "[0-9a-f]" * 8):
        shutil.rmtree(draft, ignore_errors=True)
