"""The files of a zarr format 2 array, as bytes.

The zarr library reads a store. It does not write one, since its writes go on in another thread after an interrupt,
where they could overtake later ones.
"""

import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numcodecs import VLenUTF8

from daskmc.jobs.sweeps.folders import Files

DIMENSIONS = "_ARRAY_DIMENSIONS"
# A store's consolidated metadata: each metadata file's content, by its key.
Listing = dict[str, Any]


def json_bytes(value: Any) -> bytes:
    return json.dumps(value, indent=1, sort_keys=True).encode()


def empty_value(dtype: np.dtype) -> Any:
    return {"f": math.nan, "O": ""}.get(dtype.kind, 0)


def array_names(listing: Listing) -> list[str]:
    return [key.removesuffix("/.zarray") for key in listing if key.endswith("/.zarray")]


def chunk_keys(name: str, listing: Listing) -> list[str]:
    """Of any array, whatever wrote it."""
    metadata = listing[f"{name}/.zarray"]
    separator = metadata.get("dimension_separator") or "."
    return [f"{name}/{separator.join(map(str, at)) or 0}" for at in _indices(metadata["shape"], metadata["chunks"])]


def _indices(shape: tuple[int, ...], chunks: tuple[int, ...]) -> list[tuple[int, ...]]:
    return list(np.ndindex(*(-(-size // chunk) for size, chunk in zip(shape, chunks, strict=True))))


@dataclass(frozen=True)
class StoredArray:
    name: str
    dtype: np.dtype
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    attributes: Mapping[str, Any]

    @classmethod
    def listed(cls, name: str, listing: Listing) -> "StoredArray":
        metadata = listing[f"{name}/.zarray"]
        shape, chunks = tuple(metadata["shape"]), tuple(metadata["chunks"])
        return cls(name, np.dtype(metadata["dtype"]), shape, chunks, listing[f"{name}/.zattrs"])

    def listing(self) -> Listing:
        metadata = {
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
        return {f"{self.name}/.zarray": metadata, f"{self.name}/.zattrs": dict(self.attributes)}

    def files(self, values: np.ndarray | None = None) -> Files:
        """Its metadata, and its chunks but for those that are all NaN."""
        files = {key: json_bytes(content) for key, content in self.listing().items()}
        if values is None and self.dtype.kind == "f":
            return files
        for chunk in _indices(self.shape, self.chunks):
            padded = self.decoded(None)
            if values is not None:
                region = values[tuple(slice(at * n, (at + 1) * n) for at, n in zip(chunk, self.chunks, strict=True))]
                padded[tuple(map(slice, region.shape))] = region
            if self.dtype.kind != "f" or not np.isnan(padded).all():
                files[self.key(chunk)] = self.encoded(padded)
        return files

    def key(self, chunk: tuple[int, ...]) -> str:
        """An array of arrays has one chunk along each of its last dimensions."""
        return f"{self.name}/{'.'.join(map(str, [*chunk, *[0] * (len(self.shape) - len(chunk))]))}"

    def decoded(self, data: bytes | None) -> np.ndarray:
        if data is None:
            return np.full(self.chunks, empty_value(self.dtype), self.dtype)
        data = zlib.decompress(data)
        values = VLenUTF8().decode(data) if self.dtype == object else np.frombuffer(data, self.dtype).copy()
        return values.reshape(self.chunks)

    def encoded(self, values: np.ndarray) -> bytes:
        if self.dtype != object:
            return zlib.compress(values.tobytes(), 1)
        texts = [text.encode(errors="backslashreplace").decode() for text in values.ravel()]
        return zlib.compress(VLenUTF8().encode(np.array(texts, dtype=object)), 1)
