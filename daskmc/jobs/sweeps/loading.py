"""Reads a whole store as it was at one moment, even while others write to it or replace it."""

import io
import json
import time
import zipfile
from pathlib import Path
from typing import Any

import xarray as xr

from daskmc.core.errors import InputError
from daskmc.jobs.sweeps import claims, layout
from daskmc.jobs.sweeps.arrays import Listing, array_names, chunk_keys
from daskmc.jobs.sweeps.folders import PRIVATE, Disk, Files, Folder, reason

_TRIES, _PAUSE_SECONDS = 5, 0.02


def is_vacant(folder: Folder) -> bool:
    """Whether a new store can go there: where there is nothing, or an empty folder."""
    try:
        if isinstance(folder, Disk):
            path = folder.path
            return not path.exists() or (path.is_dir() and path != Path.cwd() and not any(path.iterdir()))
        names = {*folder.sizes(), *(f"{PRIVATE}/{name}" for name in folder.sizes(PRIVATE))}
        return names <= {PRIVATE, claims.FOLDER}
    except OSError as error:
        raise InputError(f"cannot use {folder}: {reason(error)}") from None


def load(folder: Folder) -> xr.Dataset:
    """All of it, in memory. Raise `InputError` unless it is a sweep's store, in a format that this version knows."""
    from zarr.core.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    try:
        files = _files(folder)
    except OSError as error:
        raise InputError(f"cannot read {folder}: {reason(error)}") from None
    attributes = _attributes(folder, files)
    try:
        memory = MemoryStore({key: Buffer.from_bytes(data) for key, data in files.items()}, read_only=True)
        dataset = xr.open_zarr(memory, chunks=None, zarr_format=2, consolidated=True).load().drop_encoding()
        for name in ("done", "price", "stderr", "ci_low", "ci_high", "error", "warnings"):
            dataset[name]
    except Exception as error:  # zarr passes on whatever its codecs raise
        raise damaged(folder, error) from None
    return dataset.assign_attrs(attributes)


def listing_in(folder: Folder, data: bytes | None) -> Listing:
    try:
        listing = json.loads(data or b"")["metadata"]
        listing["done/.zarray"]
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(folder, error) from None
    return listing


def unzipped(folder: Folder, data: bytes) -> Files:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return {name: archive.read(name) for name in archive.namelist()}
    except zipfile.BadZipFile as error:
        raise damaged(folder, error) from None


def damaged(folder: Folder, error: Exception) -> InputError:
    return InputError(f"{folder} is damaged, or was rewritten by another program ({type(error).__name__}: {error})")


def _files(folder: Folder) -> Files:
    root = [layout.GROUP, layout.ATTRIBUTES, layout.SPARE_ATTRIBUTES]
    for _ in range(_TRIES):
        listed = folder.read(layout.LISTING)
        if listed is None and (staged := folder.read(layout.NEXT)):
            return unzipped(folder, staged)
        files = folder.read_many(root)
        if listed is not None:
            _attributes(folder, files)
            listing = listing_in(folder, listed)
            # `done` is written last, so it is read first.
            files |= folder.read_many(chunk_keys("done", listing))
            others = (name for name in array_names(listing) if name != "done")
            files |= folder.read_many(key for name in others for key in chunk_keys(name, listing))
            if folder.read(layout.LISTING) == listed:
                return files | {layout.LISTING: listed}
        time.sleep(_PAUSE_SECONDS)
    if listed is not None:
        raise OSError("it changed each time that it was read")
    return files


def _attributes(folder: Folder, files: Files) -> dict[str, Any]:
    try:
        spare, own = (json.loads(files.get(key, b"{}")) for key in (layout.SPARE_ATTRIBUTES, layout.ATTRIBUTES))
        attributes = spare | own
        version, _ = attributes["format_version"], attributes["fingerprint"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder} {_what_it_is(folder)}") from None
    if version != layout.FORMAT_VERSION:
        known = layout.FORMAT_VERSION
        raise InputError(f"{folder} has format version {version}, and this daskmc reads version {known}")
    return attributes


def _what_it_is(folder: Folder) -> str:
    if not folder.path.exists() if isinstance(folder, Disk) else is_vacant(folder):
        return "does not exist"
    if folder.read("done/.zarray") and folder.read("ci_low/.zarray"):
        return 'is not a sweep store any more: it has lost its attributes, as it does to `to_zarr(mode="a")`'
    return "is not a sweep store"
