"""Prices a grid of jobs into a dataset."""

import itertools
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from daskmc import __version__
from daskmc.errors import InputError
from daskmc.fields import is_list
from daskmc.job import Job
from daskmc.methods.base import Method
from daskmc.models.base import Model
from daskmc.products.base import Product

_VARIABLES = ("price", "stderr", "ci_low", "ci_high", "variance_ratio", "paths")


def sweep(
    model: Model,
    product: Product,
    grid: Mapping[str, Any],
    method: Method | str | None = None,
    *,
    store: str | os.PathLike[str] | None = None,
    **run: Any,
) -> xr.Dataset:
    """Price every combination of the grid's dotted keys, on common random numbers."""
    tables = {"model": model, "product": product, "method": method, "run": run, "sweep": grid}
    return sweep_job(Job.from_tables(tables), store)


def sweep_job(job: Job, store: str | os.PathLike[str] | None) -> xr.Dataset:
    if store is not None and Path(store).exists():
        raise InputError("already exists", "store", str(store))
    axes = {
        key: list(values) if is_list(values) else np.linspace(**values).tolist()
        for key, values in job.tables.get("sweep", {}).items()
    }
    cells = [job.with_values(dict(zip(axes, cell, strict=True))) for cell in itertools.product(*axes.values())]
    results = [cell.price() for cell in cells]
    coordinates = {key.rpartition(".")[2]: values for key, values in axes.items()}
    shape = [len(values) for values in axes.values()]
    columns = {name: [getattr(result, name) for result in results] for name in _VARIABLES}
    columns["done"] = [True] * len(results)
    dataset = xr.Dataset(
        {name: (list(coordinates), np.reshape(column, shape)) for name, column in columns.items()},
        coordinates,
        {"job": json.dumps(job.to_dict(), default=list), "version": __version__, "format_version": 1},
    )
    if store is not None:
        dataset.to_zarr(store, mode="w-", zarr_format=2)
    return dataset
