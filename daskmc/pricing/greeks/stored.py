"""Greeks as the variables of a sweep's store."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from daskmc.engine.batch_means import SOURCES, SUFFIX
from daskmc.pricing.greeks.inputs import Input
from daskmc.pricing.greeks.measured import Measured
from daskmc.pricing.greeks.requests import Asked
from daskmc.pricing.greeks.results import Greek

_OF_ASSETS = ("asset", "other")


def names(asked: Asked) -> list[str]:
    """An array is one variable, and a Greek that is a number for each asset has one for each."""
    name = asked.name.replace("model.", "d_").replace(".", "_")
    return [f"{name}_{asset}" for asset in range(len(asked.inputs))] if _is_by_asset(asked) else [name]


def _is_by_asset(asked: Asked) -> bool:
    return asked.layout.dims == ("asset",)


def figures(asked: Asked, greek: Greek, measured: Mapping[Input, Measured]) -> Iterator[tuple[str, Any]]:
    """With the sources of each number's error, where a book's totals want them."""
    if asked.layout.dims and not _is_by_asset(asked):
        [name] = names(asked)
        yield from ((name, _array(asked, greek.value)), (f"{name}_stderr", _array(asked, greek.stderr)))
        return
    for at, (name, wanted) in enumerate(zip(names(asked), asked.inputs, strict=True)):
        yield from ((name, float(np.ravel(greek.value)[at])), (f"{name}_stderr", float(np.ravel(greek.stderr)[at])))
        if sources := measured[wanted].estimate.details.get(SOURCES):
            yield name + SUFFIX, sources


def _array(asked: Asked, numbers: Any) -> Any:
    """A store's dimensions are shared, and have sorted labels that all differ. So each key names its own."""
    import xarray as xr

    array = xr.DataArray(numbers, dims=asked.layout.dims)
    repeated = [dim for dim in array.dims if dim in array.indexes and not array.indexes[dim].is_unique]
    prefix = names(asked)[0].removeprefix("d_")
    shared = (*_OF_ASSETS, "quote")
    return (
        array.drop_vars(repeated)
        .reset_coords(drop=True)
        .rename({dim: f"{prefix}_{dim}" for dim in array.dims if dim not in shared})
    )
