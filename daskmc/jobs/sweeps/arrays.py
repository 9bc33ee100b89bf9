"""Zarr format 2 arrays, written so that a file is either whole and on the disk, or not there.

The zarr library reads them. It does not write them, since it never flushes to disk, and its writes go on in another
thread after an interrupt, where they could overtake later ones.
"""

import json
import math
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8

_TEMPORARY = ".writing"


def write_file(path: Path, data: bytes, durable: bool, scratch: Path | None = None) -> None:
    """One writer at a time. `scratch` is where the unfinished file lies, if not beside the finished one."""
    temporary = (scratch or path.parent) / _TEMPORARY
    with temporary.open("wb") as file:
        file.write(data)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    temporary.replace(path)


def json_bytes(value: Any) -> bytes:
    return json.dumps(value, indent=1, sort_keys=True).encode()


@dataclass(frozen=True)
class StoredArray:
    folder: Path
    dtype: np.dtype
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    durable: bool

    @classmethod
    def from_metadata(cls, folder: Path, metadata: dict[str, Any], durable: bool) -> "StoredArray":
        return cls(folder, np.dtype(metadata["dtype"]), tuple(metadata["shape"]), tuple(metadata["chunks"]), durable)

    def metadata(self) -> dict[str, Any]:
        return {
            "zarr_format": 2,
            "shape": list(self.shape),
            "chunks": list(self.chunks),
            "dtype": self.dtype.str,
            "order": "C",
            "compressor": {"id": "zlib", "level": 1},
            "filters": [{"id": "vlen-utf8"}] if self.dtype == object else None,
            # xarray would take any other fill value to mean "missing", and make floats of the array.
            "fill_value": "NaN" if self.dtype.kind == "f" else None,
        }

    def create(self, attributes: dict[str, Any], values: np.ndarray | None = None) -> None:
        """Without `values`, it is empty. With them, it is one chunk."""
        self.folder.mkdir(exist_ok=True)
        if values is not None:
            self.write((0,) * len(self.shape), values)
        elif self.dtype.kind != "f":
            for chunk in self.chunk_indices():
                self.write(chunk, self.empty_chunk())
        write_file(self.folder / ".zattrs", json_bytes(attributes), self.durable)
        write_file(self.folder / ".zarray", json_bytes(self.metadata()), self.durable)

    def chunk_indices(self) -> list[tuple[int, ...]]:
        return list(np.ndindex(*(-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))))

    def empty_chunk(self) -> np.ndarray:
        return np.full(self.chunks, {"f": math.nan, "O": ""}.get(self.dtype.kind, 0), self.dtype)

    def read(self, chunk: tuple[int, ...]) -> np.ndarray:
        try:
            data = zlib.decompress(self._file(chunk).read_bytes())
        except FileNotFoundError:
            return self.empty_chunk()
        values = VLenUTF8().decode(data) if self.dtype == object else np.frombuffer(data, self.dtype).copy()
        return values.reshape(self.chunks)

    def read_all(self) -> np.ndarray:
        values = np.empty(self.shape, self.dtype)
        for chunk in self.chunk_indices():
            region = values[
                tuple(slice(at * size, (at + 1) * size) for at, size in zip(chunk, self.chunks, strict=True))
            ]
            region[...] = self.read(chunk)[tuple(map(slice, region.shape))]
        return values

    def write(self, chunk: tuple[int, ...], values: np.ndarray) -> None:
        if self.dtype == object:
            texts = [text.encode(errors="backslashreplace").decode() for text in values.ravel()]
            data = VLenUTF8().encode(np.array(texts, dtype=object))
        else:
            data = values.tobytes()
        write_file(self._file(chunk), zlib.compress(data, 1), self.durable)

    def _file(self, chunk: tuple[int, ...]) -> Path:
        # A variable by level has one chunk along that last dimension.
        return self.folder / ".".join(map(str, [*chunk, *[0] * (len(self.shape) - len(chunk))]))
