"""Prices a grid or a table of jobs into a store, and resumes where it was stopped."""

import os
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from daskmc.contracts.base import Product
from daskmc.core.arrays import Mask
from daskmc.core.errors import InputError, RunError, warn
from daskmc.engine import scheduling
from daskmc.jobs.job import JobSpec
from daskmc.jobs.sweeps import batches, extending, layout, loading, reading, resuming
from daskmc.jobs.sweeps.axes import SHARE
from daskmc.jobs.sweeps.cells import Cells
from daskmc.jobs.sweeps.folders import folder_at, reason
from daskmc.jobs.sweeps.running import Runner
from daskmc.jobs.sweeps.shards import Shard
from daskmc.jobs.sweeps.store import Store
from daskmc.methods.base import Method
from daskmc.models.base import Model

PathLike = str | os.PathLike[str]

_MOST_CHECKED_BY_A_SHARD = 10_000


def sweep(
    model: Model,
    product: Product,
    grid: Mapping[str, Any] | None = None,
    method: Method | str | None = None,
    *,
    cases: PathLike | None = None,
    store: PathLike | None = None,
    extend: bool = False,
    shard: str | tuple[int, int] | None = None,
    share: bool | str = False,
    **run: Any,
) -> xr.Dataset:
    """Price every combination of the grid's dotted keys, and of the rows of `cases`, on common random numbers.

    Cells are saved to `store`, a path or a URL, as they finish, and the same call again finishes those that are left.
    With `extend`, the store may hold a smaller sweep, whose cells are kept. `shard="2/8"` prices only the second
    eighth. With `share`, or `share="strike"`, most cells along one axis are priced from a few of them, under `auto`.
    A cell that fails has `done` false and its reason in `error`. The other keywords are those of `price`.
    """
    tables = {"model": model, "product": product, "method": method, "run": run, "sweep": grid or {}}
    if share is not False and isinstance(tables["sweep"], Mapping):
        tables["sweep"] = {**tables["sweep"], SHARE: share}
    return sweep_job(JobSpec.from_tables(tables), store, cases, extend, shard)


def sweep_job(
    job: JobSpec, store: PathLike | None, cases: PathLike | None, extend: bool = False, shard: Any = None
) -> xr.Dataset:
    if not isinstance(extend, bool | np.bool_):
        raise InputError("must be True or False", "extend", extend)
    if store is None and (extend or shard is not None):
        raise InputError(f"is missing, and {'extend' if extend else 'shard'} needs one", "store")
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "sweep.zarr" if store is None else store
        with Sweep(Cells(job, cases), path, store is not None, extend=extend, shard=Shard.of(shard)) as started:
            warn(started.warnings)
            started.run()
            dataset = loading.load(started.folder)
    warn([*reading.warnings(dataset), *reading.failures(dataset)])
    return dataset


class Sweep:
    """Entering it locks the store and checks the cells that are left. Only `prepare` and `run` change the store.

    `checking` is told how far the checks have come. `own` has the cells of its shard, or else all of them.
    """

    def __init__(
        self,
        cells: Cells,
        path: PathLike,
        durable: bool = True,
        checking: scheduling.Progress | None = None,
        *,
        extend: bool = False,
        shard: Shard | None = None,
    ) -> None:
        self._checking, self._extend, self.shard = checking, extend, shard
        self.cells, self.folder, self.warnings = cells, folder_at(path, durable), list(cells.warnings)
        self.own = shard.cells(cells.count) if shard else np.arange(cells.count)
        self._attributes = resuming.attributes_for(cells)
        self._store = Store(self.folder, self._attributes["fingerprint"], shared=shard is not None)
        self._is_new = self._is_smaller = False
        self.batches: list[batches.Batch] = []
        self.done_before = 0

    def __enter__(self) -> Self:
        try:
            self._is_new = loading.is_vacant(self.folder)
            done = np.zeros(self.cells.count, bool) if self._is_new else self._open()
            left = self.own[~done[self.own]]
            self.done_before = len(self.own) - len(left)
            # A cell that another shard would refuse makes another job once it is mended, and so wastes this one's work.
            if self.shard and (self._is_new or self._is_smaller) and (~done).sum() <= _MOST_CHECKED_BY_A_SHARD:
                batches.plan(self.cells, np.setdiff1d(np.flatnonzero(~done), left), self._checking)
            self.batches = batches.plan(self.cells, left, self._checking)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._store.close()

    def prepare(self) -> Store:
        """Make the store, or extend it, if that is yet to be done."""
        try:
            if self._is_new and not self._store.create(self._empty()):
                self._open()
            if self._is_smaller:
                self._store.rewrite(self._extended)
            self._store.mend()
        except OSError as error:
            if self._is_new:
                raise InputError(f"cannot create {self.folder}: {reason(error)}") from None
            raise RunError(f"cannot write to {self.folder}: {reason(error)}; its cells are safe") from None
        self._is_new = self._is_smaller = False
        return self._store

    def run(self, progress: scheduling.Progress | None = None) -> None:
        """Price the cells that are left, on the active scheduler."""

        def report(ended: int) -> None:
            if progress:
                progress(self.done_before + ended, len(self.own))

        Runner(self.cells, self.prepare(), report).run(self.batches)

    def _open(self) -> Mask:
        """Whether each cell is done. All of the store is read, so that damage shows before any work."""
        try:
            saved = loading.load(self.folder)
        except InputError as error:
            raise InputError(f"{error}; write to another path") from None
        places = resuming.extension(self.folder, saved, self.cells, self._attributes, self._extend)
        done, self._is_smaller = resuming.finished(saved), places is not None
        if places:
            done = layout.spread(done, tuple(self.cells.sizes.values()), [places[name] for name in self.cells.sizes])
        if not done.all():
            self.warnings += resuming.check_release(self.folder, saved.attrs, self._attributes)
        self._store.lock()
        return done.ravel()

    def _empty(self) -> xr.Dataset:
        return layout.empty_dataset(self.cells.coordinates(), self._attributes)

    def _extended(self, saved: xr.Dataset) -> xr.Dataset | None:
        """None if another shard has extended it meanwhile."""
        places = resuming.extension(self.folder, saved, self.cells, self._attributes, self._extend)
        return extending.extended(saved, self._empty(), places) if places else None
