"""A user's normals and values, in memory or on Dask, a bounded piece at a time."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.limits import MAX_NORMALS_PER_PATH
from daskmc.pricing.stacking import stored

_LARGEST_VALUE = 1e75  # its fourth power is finite


class Samples:
    """`normals` of (path, column) and `values` of (path,). `names` are the columns', if they have any."""

    def __init__(self, normals: Any, values: Any, names: list[str] | None = None, warnings: Sequence[str] = ()) -> None:
        self.warnings = list(warnings)
        normals, values = _as_array(normals, "normals", self.warnings), _as_array(values, "values", self.warnings)
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if values.ndim != 1:
            raise InputError(f"must have one number for each path, not the shape {values.shape}", "values")
        if normals.ndim == 0 or len(normals) != len(values):
            hint = "; transpose them" if normals.shape[-1:] == values.shape else ""
            raise InputError(
                f"must have a row for each of {len(values):,} values, not {normals.shape}{hint}", "normals"
            )
        self.count, self.dim, self.names = len(values), math.prod(normals.shape[1:]), names
        if self.count < 2:
            raise InputError(f"must have at least 2 paths, not {self.count}", "values")
        if not 1 <= self.dim <= MAX_NORMALS_PER_PATH:
            raise InputError(f"must have 1 to {MAX_NORMALS_PER_PATH:,} columns, not {self.dim:,}", "normals")
        self._lazy = isinstance(normals, da.Array) or isinstance(values, da.Array)
        self._arrays = [da.asarray(each) if self._lazy else each for each in (normals, values)]

    def load(self, start: int, stop: int) -> tuple[Array, Array]:
        pieces = [each[start:stop] for each in self._arrays]
        # Together, so that a simulator behind both runs once.
        normals, values = dask.compute(*pieces) if self._lazy else pieces
        return checked(normals, values, start)

    def pieces(self, edges: Sequence[int]) -> list[tuple[Any, Any]]:
        """The normals and values between each two edges, as arguments for a delayed call."""
        normals, values = self._arrays
        if not self._lazy:
            return [(normals[start:stop], values[start:stop]) for start, stop in pairwise(edges)]
        sizes = tuple(np.diff(edges).tolist())
        blocks = [each.rechunk((sizes, *each.shape[1:])).to_delayed(optimize_graph=False) for each in self._arrays]
        return list(zip(*(each.ravel() for each in blocks), strict=True))


def _as_array(given: Any, name: str, warnings: list[str]) -> Any:
    if hasattr(given, "dims") and hasattr(given, "data"):  # xarray's
        given = stored.unpacked(given.data, given.attrs, name)
    elif stored.is_zarr(given):
        given, doubts = stored.from_zarr(given, name)
        warnings += doubts
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        raise InputError("must have no masked entries", name)
    try:
        array = given if isinstance(given, da.Array) else np.asarray(given)
    except (TypeError, ValueError):
        raise InputError("must be an array of numbers, with rows of equal length", name) from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"must be an array of real numbers, not of {array.dtype}", name)
    if np.isnan(array.shape).any():
        raise InputError("has chunks of unknown size; call compute_chunk_sizes() on it first", name)
    return array


def checked(normals: Any, values: Any, start: int) -> tuple[Array, Array]:
    """The paths from `start` on, as finite doubles."""
    pair = np.ascontiguousarray(normals, dtype=float).reshape(len(values), -1), np.asarray(values, dtype=float)
    for name, array in zip(("normals", "values"), pair, strict=True):
        if not (array.min() > -_LARGEST_VALUE and array.max() < _LARGEST_VALUE):
            place = tuple(np.argwhere(~(abs(array) < _LARGEST_VALUE))[0])
            reason = (
                f"must be finite and under {_LARGEST_VALUE:g} in size, but path {start + place[0]:,} has {array[place]}"
            )
            raise InputError(reason, name)
    return pair
