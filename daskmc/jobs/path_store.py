"""Simulated paths on disk."""

import json
import re
import shutil
import uuid
from pathlib import Path

import numpy as np
import xarray as xr
import zarr

from daskmc import __version__
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, RunError
from daskmc.engine import scheduling
from daskmc.engine.problem import Problem
from daskmc.engine.shared_disk import check_visible
from daskmc.engine.simulation import simulate
from daskmc.jobs.job import JobSpec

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
    # One letter before the colon is a Windows drive.
    if re.match(r"\w\w+:[:/]", str(given)):
        raise InputError("must be a path on a disk", "--output", str(given))
    try:
        store = given.expanduser().resolve()
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"is not a usable path: {error}", "--output", str(given)) from None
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
    spots = dataset["spot"].data
    spots = spots.map_blocks(_if_visible, partial / "spot", store.parent, meta=spots._meta)
    dataset = dataset.assign(spot=dataset["spot"].copy(data=spots))
    try:
        encoding = {"spot": {"compressors": None}}  # Random digits do not compress.
        writing = dataset.to_zarr(partial, zarr_format=2, compute=False, encoding=encoding, write_empty_chunks=True)
        scheduling.compute_collection(writing)
        written = zarr.open_array(partial / "spot", mode="r")
        if absent := written.nchunks - written.nchunks_initialized:
            reason = "it must be on a disk that all the workers share"
            raise RunError(f"{absent:,} of {written.nchunks:,} chunks did not reach {store.parent}; {reason}")
        partial.rename(store)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _if_visible(spots: Array, array: Path, folder: Path) -> Array:
    check_visible(array, folder)
    return spots
