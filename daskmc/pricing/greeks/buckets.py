"""The numbers that make up a key of a model: how they are laid out and labelled, and how to move them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.market.curves import Move, Points
from daskmc.market.dividends import CashDividends
from daskmc.market.surfaces import GridSurface, SlicedSurface
from daskmc.models.base import Model

if TYPE_CHECKING:
    import xarray as xr

# Cells that are no bucket: one that cannot move, such as a correlation's diagonal, and one that only fills out a row.
FIXED, ABSENT = -2, -1
_START_AT_TODAYS_VALUE = ("discount_curve", "forward_curve")
# What a dimension is called where its labels differ from one row to the next.
_UNLABELLED = {"time": "point", "spot": "knot"}


@dataclass(frozen=True)
class Layout:
    """`cells` has the number of each cell's bucket. Each of `labels` has its own dimensions and its values."""

    cells: Indices
    dims: tuple[str, ...] = ()
    labels: Mapping[str, tuple[tuple[str, ...], Any]] = field(default_factory=dict)

    @classmethod
    def along(cls, **labels: Any) -> "Layout":
        shape = tuple(map(len, labels.values()))
        named = {name: ((name,), np.array(each)) for name, each in labels.items()}
        return cls(np.arange(np.prod(shape, dtype=int)).reshape(shape), tuple(labels), named)

    @property
    def count(self) -> int:
        return int(self.cells.max(initial=-1)) + 1

    def filled(self, numbers: Any) -> "xr.DataArray":
        import xarray as xr

        return xr.DataArray(np.append(numbers, [0.0, np.nan])[self.cells], self.labels, self.dims)


def assets_of(model: Model, key: str) -> Sequence[int | None]:
    """None stands for all of them at once."""
    is_per_asset = key in model.per_asset_keys or key.startswith("quanto.")
    return range(model.assets) if is_per_asset and model.assets > 1 else [None]


def value_of(model: Model, key: str, asset: int | None) -> Any:
    return model.by_asset(key)[asset or 0] if key in model.per_asset_keys or "." in key else getattr(model, key)


def layout_of(model: Model, key: str, asset: int | None) -> Layout:
    """A number, a function or a formula is one bucket with no dimensions."""
    value = value_of(model, key, asset)
    if isinstance(value, Points):
        layout = Layout.along(time=value.times)
        if key in _START_AT_TODAYS_VALUE and not value.times[0]:
            return Layout(np.append(FIXED, layout.cells[:-1]), layout.dims, layout.labels)
        return layout
    if isinstance(value, GridSurface) and np.size(value.values) > 1:
        return Layout.along(time=value.times, spot=value.spots)
    if isinstance(value, SlicedSurface) and sum(map(len, value.values)) > 1:
        return _of_slices(value)
    if isinstance(value, CashDividends):
        rows = [Layout.along(time=[time for time, _ in each]) for each in value.by_asset]
        return _stacked(rows, "asset", range(len(rows))) if rows[1:] else rows[0]
    if key == "correlation" and isinstance(value, tuple):
        square, pairs = Layout.along(asset=range(len(value)), other=range(len(value))), np.triu_indices(len(value), 1)
        square.cells[:] = FIXED
        square.cells[pairs] = square.cells.T[pairs] = np.arange(len(pairs[0]))
        return square
    return Layout(np.array(0))


@lru_cache(maxsize=16)
def _of_slices(surface: SlicedSurface) -> Layout:
    return _stacked([Layout.along(spot=row) for row in surface.spots], "time", surface.times)


def whole_layout(model: Model, key: str) -> Layout:
    """For all the assets, whose buckets are numbered one asset after another."""
    each = [layout_of(model, key, asset) for asset in assets_of(model, key)]
    return _stacked(each, "asset", range(len(each))) if each[1:] else each[0]


def _stacked(rows: Sequence[Layout], name: str, labels: Any) -> Layout:
    dims = max((row.dims for row in rows), key=len)
    blocks = [row.cells.reshape(row.cells.shape + (1,) * (len(dims) - len(row.dims))) for row in rows]
    cells, first = np.full((len(rows), *np.max([each.shape for each in blocks], axis=0).astype(int)), ABSENT), 0
    for at, (row, block) in enumerate(zip(rows, blocks, strict=True)):
        cells[at][tuple(map(slice, block.shape))] = np.where(block < 0, block, block + first)
        first += row.count
    shared: dict[str, tuple[tuple[str, ...], Any]] = {name: ((name,), np.array(labels))}
    own = {}
    for label in dict.fromkeys(label for row in rows for label in row.labels):
        given = [row.labels.get(label) for row in rows]
        if all(each and given[0] and np.array_equal(each[1], given[0][1], equal_nan=True) for each in given):
            shared[label] = rows[0].labels[label]
            continue
        spread = np.full(cells.shape, np.nan)
        for at, row in enumerate(rows):
            if label in row.labels:
                on, values = row.labels[label]
                shape = [size if dim in on else 1 for dim, size in zip_longest(row.dims, blocks[at].shape)]
                spread[at][tuple(map(slice, blocks[at].shape))] = values.reshape(shape)
        own[label] = spread
    renamed = {dim: _UNLABELLED[dim] for dim in dims if dim in own}
    dims = (name, *(renamed.get(dim, dim) for dim in dims))
    shared = {label: (tuple(renamed.get(dim, dim) for dim in on), each) for label, (on, each) in shared.items()}
    return Layout(cells, dims, shared | {label: (dims, each) for label, each in own.items()})


def changed(model: Model, key: str, asset: int | None, amounts: Any) -> dict[str, Any]:
    """The key of the model and its value, after adding an amount to each bucket, or one amount to them all."""
    value = value_of(model, key, asset)
    value = _raised(value, layout_of(model, key, asset), amounts) if np.ndim(amounts) else Move(add=amounts).of(value)
    if asset is not None:
        value = tuple(value if at == asset else each for at, each in enumerate(model.by_asset(key)))
    outer, _, inner = key.partition(".")
    return {outer: getattr(model, outer).replace(**{inner: value}) if inner else value}


def _raised(value: Any, layout: Layout, amounts: Array) -> Any:
    if not layout.dims:
        return Move(add=float(amounts[0])).of(value)
    by_cell = np.append(amounts, [0.0, 0.0])[layout.cells]
    if isinstance(value, CashDividends):
        rows = zip(value.by_asset, np.atleast_2d(by_cell), strict=True)
        return [[(time, size + more) for (time, size), more in zip(*each, strict=False)] for each in rows]
    if isinstance(value, SlicedSurface):
        raised = [row + more[: len(row)] for row, more in zip(value.values, by_cell, strict=True)]
        # Checking every number again would take longer than the rest of a bump.
        if min(each.min() for each in raised) > 0:
            return value.model_copy(update={"values": tuple(tuple(each.tolist()) for each in raised)})
        return value.replace(values=raised)
    return value + by_cell if isinstance(value, tuple) else value.replace(values=value.values + by_cell)
