"""Prices a grid or a table of jobs into a store, and resumes where it was stopped."""

import os
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from daskmc.contracts.base import Product
from daskmc.core.errors import InputError, warn
from daskmc.engine import scheduling
from daskmc.jobs.job import JobSpec
from daskmc.jobs.sweeps import batches, resuming
from daskmc.jobs.sweeps.cells import Cells
from daskmc.jobs.sweeps.running import Runner
from daskmc.jobs.sweeps.store import Store
from daskmc.methods.base import Method
from daskmc.models.base import Model

if TYPE_CHECKING:
    import xarray as xr

PathLike = str | os.PathLike[str]


def sweep(
    model: Model,
    product: Product,
    grid: Mapping[str, Any] | None = None,
    method: Method | str | None = None,
    *,
    cases: PathLike | None = None,
    store: PathLike | None = None,
    **run: Any,
) -> "xr.Dataset":
    """Price every combination of the grid's dotted keys, and of the rows of `cases`, on common random numbers.

    Cells are saved to `store` as they finish, and the same call again finishes those that are left. A cell that
    fails has `done` false and its reason in `error`. The other keywords are those of `price`.
    """
    tables = {"model": model, "product": product, "method": method, "run": run, "sweep": grid or {}}
    return sweep_job(JobSpec.from_tables(tables), store, cases)


def sweep_job(job: JobSpec, store: PathLike | None, cases: PathLike | None) -> "xr.Dataset":
    from daskmc.jobs.sweeps import reading

    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "sweep.zarr" if store is None else store
        with Sweep(Cells(job, cases), path, durable=store is not None) as started:
            warn(started.warnings)
            started.run()
            dataset = reading.load(started.path)
    warn([*reading.warnings(dataset), *reading.failures(dataset)])
    return dataset


class Sweep:
    """Entering it locks the store and checks every cell that is left. Only `run` makes or changes the store.

    `checking` is told how far the checks have come.
    """

    def __init__(
        self, cells: Cells, path: PathLike, durable: bool = True, checking: scheduling.Progress | None = None
    ) -> None:
        self._checking = checking
        self.cells, self.path, self.warnings = cells, resuming.destination(path), list(cells.warnings)
        self._attributes, self._durable = resuming.attributes_for(cells), durable
        self._store: Store | None = None
        self.batches: list[batches.Batch] = []
        self.done_before = 0

    def __enter__(self) -> Self:
        try:
            left = np.arange(self.cells.count)
            if stored := resuming.stored_attributes(self.path, self._attributes):
                self._store = Store.open(self.path, self._durable)
                left = np.flatnonzero(~self._store.done())
                self.warnings += resuming.check_release(self.path, stored, self._attributes) if len(left) else []
            self.done_before = self.cells.count - len(left)
            self.batches = batches.plan(self.cells, left, self._checking)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._store:
            self._store.close()

    def create_store(self) -> Store:
        """If there is none yet."""
        if self._store is None:
            try:
                self._store = Store.create(self.path, self.cells.coordinates(), self._attributes, self._durable)
            except OSError as error:
                if resuming.stored_attributes(self.path, self._attributes):
                    raise InputError(f"{self.path} is locked: another sweep has just made it") from None
                raise InputError(f"cannot create {self.path}: {error.strerror or error}") from None
        return self._store

    def run(self, progress: scheduling.Progress | None = None) -> None:
        """Price the cells that are left, on the active scheduler."""

        def report(ended: int) -> None:
            if progress:
                progress(self.done_before + ended, self.cells.count)

        Runner(self.cells, self.create_store(), report).run(self.batches)
