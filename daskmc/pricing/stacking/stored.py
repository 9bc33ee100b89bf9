"""The samples in a zarr array, which are not always its raw numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from daskmc.core.errors import InputError
from daskmc.engine.shared_disk import check_visible

_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


def is_zarr(given: Any) -> bool:
    return hasattr(type(given), "nchunks_initialized")


def from_zarr(array: Any, name: str) -> tuple[da.Array, list[str]]:
    """Its samples, to be read by any worker, and the reasons to doubt them."""
    if array.dtype.kind not in "biuf":
        raise InputError(f"must be an array of real numbers, not of {array.dtype}", name)
    doubts = []
    if (absent := array.nchunks - array.nchunks_initialized) > 0:
        fill = array.fill_value or 0
        doubts.append(
            f"{name}: {absent:,} of {array.nchunks:,} chunks are not in the store, and were read as {fill:g}; "
            f"the answer is wrong unless they were left out for being all {fill:g}"
        )
    return unpacked(_lazy(array), _packing(array), name), doubts


def unpacked(raw: Any, attributes: Mapping[str, Any], name: str) -> Any:
    """Scaled, and with NaN for what is missing, as the CF attributes that xarray and netCDF write say."""
    if not (packing := {key: attributes[key] for key in _PACKING if key in attributes}):
        return raw
    import xarray as xr

    variable = xr.Variable([f"axis{axis}" for axis in range(raw.ndim)], raw, packing)
    try:
        return xr.decode_cf(xr.Dataset({"samples": variable}))["samples"].data
    except (TypeError, ValueError):
        raise InputError(f"has attributes that cannot be applied: {packing}", name) from None


def _packing(array: Any) -> dict[str, Any]:
    """xarray keeps the mark of a missing number as the fill value in format 2, and encodes it in format 3."""
    attributes = dict(array.attrs)
    if array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes and array.fill_value:
        attributes.setdefault("_FillValue", array.fill_value)
    elif isinstance(attributes.get("_FillValue"), str):
        from xarray.backends.zarr import FillValueCoder

        attributes["_FillValue"] = FillValueCoder.decode(attributes["_FillValue"], array.dtype)
    return attributes


def _lazy(array: Any) -> da.Array:
    import zarr

    if not isinstance(array.store, zarr.storage.LocalStore):
        return da.from_zarr(array)
    # A worker may have started in another folder.
    store = array.store.root.resolve()
    opened = zarr.open_array(store, path=array.path, mode="r", zarr_format=array.metadata.zarr_format)
    return da.from_array(_OnSharedDisk(opened, store), array.chunks, name=False, meta=np.empty(0, array.dtype))


@dataclass(frozen=True)
class _OnSharedDisk:
    array: Any
    store: Path

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> Any:
        return self.array.dtype

    @property
    def ndim(self) -> int:
        return self.array.ndim

    def __getitem__(self, index: Any) -> Any:
        check_visible(self.store / self.array.path, self.store)
        return self.array[index]
