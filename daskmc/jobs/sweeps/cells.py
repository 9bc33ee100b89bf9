"""The cells of a sweep: every combination of a table's cases and a grid's axes."""

import copy
import json
import math
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from daskmc.core.arrays import Indices
from daskmc.core.errors import InputError
from daskmc.core.user_functions import functions_named
from daskmc.jobs import kept_fits
from daskmc.jobs.job import JobSpec
from daskmc.jobs.sweeps import curves, fingerprints, keys, rows, terms
from daskmc.jobs.sweeps.axes import MAX_CELLS, SHARE, coordinate, distinct_coordinate, label, read_axes
from daskmc.jobs.sweeps.cases import UNSET, read_cases
from daskmc.market import day_counts

CASE = "case"
_MOST_KEPT = 128


class Cells:
    """Cells are numbered in C order, with the case first. A cell's job is built only when it is asked for."""

    def __init__(self, job: JobSpec, cases: str | os.PathLike[str] | None = None) -> None:
        self.cases = None if cases is None else read_cases(cases, job)
        axes = read_axes(job, self.cases.types(), self.cases.functions()) if self.cases else read_axes(job, {})
        in_table = set(map(terms.bare, self.cases.values)) if self.cases else set()
        self.axes = [axis for axis in axes if terms.bare(axis.key) not in in_table]
        self.shared = curves.shared_axis((job.tables.get("sweep") or {}).get(SHARE), self.axes)
        self._kept: dict[int, JobSpec] = {}
        self._fits: kept_fits.Fits = {}
        self._terms = terms.Terms(job)
        self.base = replace(job, tables={name: table for name, table in job.tables.items() if name != "sweep"})
        self.warnings = self.cases.warnings() if self.cases else []
        unswept = (axis.key for axis in axes if terms.bare(axis.key) in in_table)
        self.warnings += [f"the cases set {key}, so it is not swept" for key in unswept]
        if self.shared and not curves.applies_to(job):
            self.warnings.append(f"sweep.{SHARE} applies only under auto, with no tolerance and no early exercise")
        self.sizes = {CASE: len(self.cases.ids)} if self.cases else {}
        self.sizes |= {axis.name: len(axis.values) for axis in self.axes}
        self.count = math.prod(self.sizes.values())
        if not self.sizes:
            raise InputError('is missing; list values, as in "product.strike" = [90, 100], or give cases', "sweep")
        if self.count > MAX_CELLS:
            raise InputError(f"has {self.count:,} cells, past the limit of {MAX_CELLS:,}", "sweep")

    def job(self, cell: int) -> JobSpec:
        """On a shared axis, to build a job costs about as much as to price it, so the first few are kept."""
        job = self._kept.get(cell) or self._built(cell)
        if self.shared and len(self._kept) < _MOST_KEPT:
            self._kept[cell] = job
        return job

    def _built(self, cell: int) -> JobSpec:
        places = self._places(cell)
        values = self.cases.overrides(places[CASE]) if self.cases else {}
        values |= {axis.key: axis.values[places[axis.name]] for axis in self.axes}
        with kept_fits.keeping(self._fits):
            return self.base.with_values(self._terms.routed(values))

    def along_shared(self, cell: int) -> range:
        """The cells that differ from this one only along the shared axis."""
        assert self.shared
        names, at = list(self.sizes), self._places(cell)[self.shared.name]
        stride = math.prod(self.sizes[name] for name in names[names.index(self.shared.name) + 1 :])
        first = cell - at * stride
        return range(first, first + stride * len(self.shared.values), stride)

    def work_on(self, cells: list[int]) -> Callable[[], list[rows.Row]]:
        """A call that prices a batch of them anywhere."""
        jobs = list(map(self.job, cells))
        if not (self.shared and curves.applies_to(jobs[0])):
            return partial(rows.price_rows, jobs, self.cases is not None)
        line, values = self.along_shared(cells[0]), self.shared.values
        marks = [(values[at], self.job(line[at])) for at in curves.marked(self.shared)]
        return partial(
            rows.shared_rows, [(values[line.index(cell)], job) for cell, job in zip(cells, jobs, strict=True)], marks
        )

    def part(self, places: Mapping[str, Indices], columns: Collection[str]) -> "Cells":
        """A smaller sweep, for its fingerprint: some values of each axis, and some rows and columns of the table."""
        part = copy.copy(self)
        part.axes = [replace(axis, values=[axis.values[at] for at in places[axis.name]]) for axis in self.axes]
        part.cases = self.cases and self.cases.part(places[CASE].tolist(), columns)
        return part

    def overrules(self, key: str) -> bool:
        """Whether every cell has its own value for this key of the job."""
        columns = self.cases.values if self.cases else {}
        return any(axis.key == key for axis in self.axes) or None not in columns.get(key, [None])

    def name(self, cell: int) -> str:
        """Such as `strike=90, vol=0.2`."""
        return ", ".join(f"{name}={label(self._labels[name][at])}" for name, at in self._places(cell).items())

    def blame(self, cell: int, error: InputError) -> InputError:
        """The error, with where in the sweep it arose."""
        places = [self.cases.place(self._places(cell)[CASE], error.field)] if self.cases else []
        places += [f"in the cell {self.name(cell)}"] if self.axes else []
        return InputError(f"{', '.join(places)}: {error}")

    def _places(self, cell: int) -> dict[str, int]:
        places = dict.fromkeys(self.sizes, 0)
        for name in reversed(self.sizes):
            cell, places[name] = divmod(cell, self.sizes[name])
        return places

    @cached_property
    def _labels(self) -> dict[str, np.ndarray]:
        labels = {CASE: coordinate(self.cases.ids)} if self.cases else {}
        return labels | {axis.name: distinct_coordinate(axis.values) for axis in self.axes}

    def coordinates(self) -> dict[str, tuple[str, np.ndarray, str]]:
        """The dimension, values and job key of each. A table's columns lie along `case`."""
        keyed = {axis.name: axis.key for axis in self.axes}
        found = {name: (name, values, keyed.get(name, "")) for name, values in self._labels.items()}
        if not self.cases:
            return found
        cases = list(map(self.cases.overrides, range(len(self.cases.ids))))
        columns = {key: self._column(key, values, cases) for key, values in self.cases.values.items()}
        columns |= self.cases.holdings.columns
        for key, name in zip(columns, keys.short_names(list(columns), [*found, *rows.COLUMNS, "level"]), strict=True):
            found[f"{CASE}_{name}" if name in found else name] = CASE, columns[key], key
        return found

    def _column(self, key: str, values: list[Any], cases: list[dict[str, Any]]) -> np.ndarray:
        """With what each empty cell stands for."""
        usual = keys.value_in(self.base, key)
        pairs = zip(values, cases, strict=True)
        filled = (self._terms.inherited(row, key, usual) if value is None else value for value, row in pairs)
        return coordinate([None if isinstance(value, str) and value == UNSET else value for value in filled])

    def holdings_digest(self) -> str:
        """Of the quantities and groups, which the fingerprint leaves out since they change no cell."""
        columns = self.cases.holdings.columns if self.cases else {}
        return fingerprints.digest(columns) if columns else ""

    @property
    def _sharing(self) -> list[tuple[str, str]]:
        return [(SHARE, self.shared.key)] if self.shared else []

    def described(self) -> str:
        """The job as JSON, with its ranges written out."""
        grid = {"sweep": {axis.key: axis.values for axis in self.axes} | dict(self._sharing)}
        return json.dumps(self.base.to_dict() | grid, default=label)

    def fingerprint(self) -> str:
        """Equal for sweeps with the same cells. The chunk size, which moves only the rounding, is left out."""
        base, cases = self.base, self.cases
        job = [base.model, base.product, base.method, base.run.replace(chunk_size=None), dict(base.tables)]
        grid = [(axis.key, axis.values) for axis in self.axes]
        table = [cases.ids, cases.values] if cases else None
        named = functions_named([grid, table and table[1], base.tables], base.folder)
        # What release 0.1.0 lacked counts only where it is used, so that its stores keep their fingerprints.
        files = fingerprints.files_named([base.to_dict(), base.dated, grid, table and table[1]], base.folder)
        newer = [*files, *[base.day_count] * (base.day_count != day_counts.DEFAULT), *self._sharing]
        return fingerprints.digest([job, str(base.valuation_date), label(base.dated), grid, table, named, *newer])
