"""The variables that only some results have, which join a store when they first turn up."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from daskmc.jobs.sweeps import layout
from daskmc.jobs.sweeps.arrays import DIMENSIONS, Listing, StoredArray
from daskmc.jobs.sweeps.folders import Folder
from daskmc.jobs.sweeps.rows import Labelled, Row


class Variables:
    """What a store has, beside what some rows need."""

    def __init__(self, folder: Folder, listing: Listing, rows: Iterable[Row]) -> None:
        self.listing, self.done = listing, StoredArray.listed("done", listing)
        self._inputs = {*self.done.attributes[DIMENSIONS], *self.done.attributes.get("coordinates", "").split()}
        self._examples: dict[str, Any] = {}
        wanted: dict[str, set[Any]] = {}
        for row in rows:
            for column, value in row.items():
                self._examples[column] = value
                for dimension, labels in value.labels.items() if isinstance(value, Labelled) else ():
                    wanted.setdefault(self.name(dimension), set()).update(labels)
        # For each extra dimension: the place of each label that the store has, and all the labels that it needs.
        self._places = {name: _places(folder, listing, name) for name in wanted if f"{name}/.zarray" in listing}
        self._labels = {name: labels.union(self._places.get(name, ())) for name, labels in wanted.items()}

    def name(self, column: str) -> str:
        return layout.variable_name(column, self._inputs)

    def array(self, column: str) -> StoredArray:
        return StoredArray.listed(self.name(column), self.listing)

    def region(self, value: Labelled) -> tuple[np.ndarray, ...]:
        """Where its values go, within its cell."""
        places = ([self._places[self.name(name)][each] for each in labels] for name, labels in value.labels.items())
        return np.ix_(*places)

    @property
    def new_labels(self) -> dict[str, np.ndarray]:
        """All the labels of each dimension that the store has, but with too few."""
        short = (name for name, places in self._places.items() if len(places) < len(self._labels[name]))
        return {name: _coordinate(self._labels[name]) for name in short}

    def missing(self) -> list[tuple[StoredArray, np.ndarray | None]]:
        """The arrays to add, and the values of those that are coordinates."""
        found: list[tuple[StoredArray, np.ndarray | None]] = []
        for name in self._labels.keys() - self._places.keys():
            labels = _coordinate(self._labels[name])
            found.append((StoredArray(name, labels.dtype, labels.shape, labels.shape, {DIMENSIONS: [name]}), labels))
        for column, value in self._examples.items():
            if f"{self.name(column)}/.zarray" not in self.listing:
                found.append((self._new_array(column, value), None))
        return found

    def _new_array(self, column: str, value: Any) -> StoredArray:
        done = self.done
        if not isinstance(value, Labelled):
            return replace(done, name=self.name(column), dtype=np.dtype(object if isinstance(value, str) else float))
        extra = [self.name(dimension) for dimension in value.labels]
        each = tuple(len(self._labels[name]) for name in extra)
        attributes = {**done.attributes, DIMENSIONS: [*done.attributes[DIMENSIONS], *extra]}
        dtype = np.dtype(np.float32 if value.values.dtype == np.float32 else float)
        chunks = layout.chunks_of(done.chunks, done.shape, each)
        return StoredArray(self.name(column), dtype, done.shape + each, chunks, attributes)


def _coordinate(labels: set[Any]) -> np.ndarray:
    """Sorted, so that it does not depend on which cell came first."""
    ordered = sorted(labels)
    return np.array(ordered, object if isinstance(ordered[0], str) else None)


def _places(folder: Folder, listing: Listing, name: str) -> dict[Any, int]:
    array = StoredArray.listed(name, listing)
    return {label: at for at, label in enumerate(array.decoded(folder.read(array.key((0,)))).tolist())}
