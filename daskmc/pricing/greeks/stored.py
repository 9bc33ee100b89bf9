"""Greeks as the variables of a sweep's store."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from daskmc.engine.batch_means import SOURCES, SUFFIX
from daskmc.pricing.greeks.inputs import Input
from daskmc.pricing.greeks.measured import Measured
from daskmc.pricing.greeks.requests import Asked
from daskmc.pricing.greeks.results import Greek

_SHARED = ("asset", "other", "quote")


def names(asked: Asked) -> list[str]:
    """An array is one variable, and a Greek that is a number for each asset has one for each."""
    name = asked.name.replace("model.", "d_").replace(".", "_")
    return [f"{name}_{asset}" for asset in range(len(asked.inputs))] if _is_by_asset(asked) else [name]


def _is_by_asset(asked: Asked) -> bool:
    return asked.layout.dims == ("asset",)


def figures(asked: Asked, greek: Greek, measured: Mapping[Input, Measured]) -> Iterator[tuple[str, Any]]:
    """With the sources of each number's error, where a book's totals want them."""
    if asked.layout.dims and not _is_by_asset(asked):
        yield from _arrays(names(asked)[0], asked, greek)
        return
    for at, (name, wanted) in enumerate(zip(names(asked), asked.inputs, strict=True)):
        yield from ((name, float(np.ravel(greek.value)[at])), (f"{name}_stderr", float(np.ravel(greek.stderr)[at])))
        if sources := measured[wanted].estimate.details.get(SOURCES):
            yield name + SUFFIX, sources


def _arrays(name: str, asked: Asked, greek: Greek) -> Iterator[tuple[str, Any]]:
    """A store's dimensions are shared, and their labels all differ. So each key names its own dimensions, and labels
    that are no dimension's become variables.
    """
    import xarray as xr

    prefix, dims, labels = name.removeprefix("d_"), asked.layout.dims, asked.layout.labels
    named = {dim: dim if dim in _SHARED else f"{prefix}_{dim}" for dim in dims}
    coords = {named[dim]: each for dim, (_, each) in labels.items() if dim in dims and len(set(each)) == len(each)}
    for column, numbers in ((name, greek.value), (f"{name}_stderr", greek.stderr)):
        yield column, xr.DataArray(np.asarray(numbers), coords, list(named.values()))
    for label, (on, values) in labels.items():
        if label not in dims and values.dtype.kind == "f":
            own = [named[dim] for dim in on]
            yield f"{prefix}_{label}", xr.DataArray(values, {dim: coords[dim] for dim in own if dim in coords}, own)
