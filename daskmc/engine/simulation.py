"""Paths as a lazy, labelled array."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, warn
from daskmc.core.fields import increasing_times
from daskmc.core.streams import Stream
from daskmc.engine import chunks, scheduling
from daskmc.engine.integrands import tile_width
from daskmc.engine.problem import Simulator, grid_for
from daskmc.engine.run import Run
from daskmc.models.base import Model

_VALUES_PER_CHUNK = 2**22


def simulate(
    model: Model,
    times: Any,
    paths: int | None = None,
    *,
    seed: int = 0,
    steps: int | None = None,
    chunk_size: int | None = None,
) -> xr.DataArray:
    """The spots at `times`, as (path, time), or (path, time, asset) for several assets, on a lazy Dask array.

    They are the paths that plain `price` averages, for a product with these dates and the same seed and steps.
    """
    model = Model.build(model)
    run = Run(paths=paths, seed=seed, steps=steps, chunk_size=chunk_size)
    try:
        dates = np.array(increasing_times(times))
    except InputError as error:
        raise InputError(error.reason, "times", times) from None
    if not len(dates):
        raise InputError("must not be empty", "times", times)
    model = model.until(dates[-1])
    simulator = Simulator(model, grid_for(model, dates, run.steps))
    shape = (len(dates), model.assets) if model.assets > 1 else (len(dates),)
    size = run.chunk_size or max(_VALUES_PER_CHUNK // max(simulator.dim, len(dates) * model.assets), 1)
    chunks.check_chunk_size(size, run.path_count)
    warn(model.cautions())
    edges = [*range(0, run.path_count, size), run.path_count]
    array = chunks.path_array("paths", partial(_spots, simulator, run.stream, dates, shape), edges, shape)
    coordinates = {"time": dates} | ({"asset": np.arange(model.assets)} if model.assets > 1 else {})
    attributes = {"seed": run.seed, "steps": simulator.grid.steps}
    return xr.DataArray(array, coordinates, ("path", *coordinates), name="spot", attrs=attributes)


def _spots(simulator: Simulator, stream: Stream, dates: Array, shape: tuple[int, ...], start: int, stop: int) -> Array:
    out = np.empty((stop - start, len(dates), simulator.model.assets))
    rows, width = simulator.grid.rows(dates), tile_width(simulator.dim)
    with scheduling.one_blas_thread:
        for at in range(0, len(out), width):
            z = stream.normals(simulator.dim, start + at, min(width, len(out) - at))
            out[at : at + width] = np.moveaxis(simulator(z).spot(rows), -1, 0)
    return out.reshape(len(out), *shape)
