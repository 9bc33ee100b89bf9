"""Simulated paths on disk."""

import json
import shutil
import uuid
from pathlib import Path

import numpy as np
import xarray as xr

from daskmc import __version__
from daskmc.core.errors import InputError
from daskmc.engine import scheduling
from daskmc.engine.problem import Problem
from daskmc.engine.simulation import simulate
from daskmc.jobs.job import JobSpec
from daskmc.jobs.sweeps.resuming import destination

FORMAT_VERSION = 1


def dataset_for(job: JobSpec) -> xr.Dataset:
    """The paths that the job's product reads, not yet computed."""
    run, product = job.run, job.product
    if run.has_tolerance and not run.paths:
        raise InputError("is missing; simulate needs a number of paths, not a tolerance", "run.paths")
    grid = Problem.of(job.model, product, run.steps).grid
    every_step = product.is_watched_throughout or not len(product.dates())
    times = grid.times if every_step else grid.times[np.unique(grid.rows(product.dates()))]
    spots = simulate(job.model, times, run.paths, seed=run.seed, steps=grid.steps or None, chunk_size=run.chunk_size)
    described = json.dumps({name: job.to_dict()[name] for name in ("model", "product", "run")})
    return spots.to_dataset().assign_attrs(job=described, version=__version__, format_version=FORMAT_VERSION)


def checked_destination(dataset: xr.Dataset, given: Path) -> Path:
    store = destination(given)
    if store.exists():
        raise InputError("already exists; remove it or choose another name", "--output", str(store))
    folder = next(parent for parent in store.parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder", "--output", str(store))
    free = shutil.disk_usage(folder).free
    if dataset.nbytes > free:
        reason = f"needs {dataset.nbytes / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free"
        raise InputError(reason, "run.paths", dataset.sizes["path"])
    return store


def save(dataset: xr.Dataset, store: Path) -> None:
    """Write under another name and then rename, so that a store that exists is whole."""
    partial = store.with_name(f".{store.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        # Random digits do not compress.
        writing = dataset.to_zarr(partial, zarr_format=2, compute=False, encoding={"spot": {"compressors": None}})
        scheduling.compute_collection(writing)
        partial.rename(store)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
