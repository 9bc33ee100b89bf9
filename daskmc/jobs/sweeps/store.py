"""A sweep's zarr store, which any number of processes may write at once, a turn at a time."""

import json
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import IO, Any

import numpy as np
import xarray as xr

from daskmc.core.errors import InputError, RunError
from daskmc.jobs.sweeps import layout, loading, locks, replacing
from daskmc.jobs.sweeps.arrays import Listing
from daskmc.jobs.sweeps.claims import Claims
from daskmc.jobs.sweeps.folders import Disk, Files, Folder
from daskmc.jobs.sweeps.rows import PRICED_BY, Labelled, Row
from daskmc.jobs.sweeps.variables import Variables


class Store:
    """That of the job with this `fingerprint`. If it is `shared`, other shards may run at the same time."""

    def __init__(self, folder: Folder, fingerprint: str, shared: bool = False) -> None:
        self.folder, self._fingerprint, self._shared = folder, fingerprint, shared
        self._claims = Claims(folder)
        self._lock: IO[bytes] | None = None

    def lock(self) -> None:
        """Until `close`. Raise `InputError` if another sweep has it."""
        if isinstance(self.folder, Disk) and not self._lock:
            self._lock = locks.acquire(self.folder.path, self._shared)

    def close(self) -> None:
        if self._lock:
            self._lock.close()
            self._lock = None

    def create(self, dataset: xr.Dataset) -> bool:
        """False if another process got there first. A store that exists is whole."""
        if not isinstance(self.folder, Disk):
            with self._claims.turn():
                if is_first := loading.is_vacant(self.folder):
                    replacing.replace(self.folder, layout.files_of(dataset), self._claims.check)
            return is_first
        try:
            with replacing.drafted(self.folder, layout.files_of(dataset)) as draft:
                self._lock = locks.acquire(draft, self._shared)
                draft.rename(self.folder.path)
        except (OSError, ValueError):
            self.close()
            if loading.is_vacant(self.folder):
                raise
            return False
        return True

    def rewrite(self, change: Callable[[xr.Dataset], xr.Dataset | None]) -> None:
        """Replace it with what `change` makes of it, unless that is None."""
        with self._claims.turn():
            replacing.tidy(self.folder, self._claims.check)
            if (changed := change(loading.load(self.folder))) is not None:
                replacing.replace(self.folder, layout.files_of(changed), self._claims.check)

    def mend(self) -> None:
        """Finish what a killed writer began, and put back attributes that another program has dropped."""
        if replacing.is_untidy(self.folder) or "fingerprint" not in self._own_attributes():
            with self._claims.turn():
                replacing.tidy(self.folder, self._claims.check)
                if "fingerprint" not in (own := self._own_attributes()):
                    spare = json.loads(self.folder.read(layout.SPARE_ATTRIBUTES) or b"{}")
                    self._publish(self._listing() | {layout.ATTRIBUTES: spare | own})

    def write(self, rows: Mapping[int, Row], wait: bool = True) -> list[int]:
        """Returns the cells that were saved: all of them, unless it may not `wait` for its turn."""
        by_chunk: dict[tuple[int, ...], dict[int, Row]] = defaultdict(dict)
        try:
            while not (found := self._variables({})):
                self._make_room({})
            for (cell, row), chunk in zip(rows.items(), _places(rows, found) // found.done.chunks, strict=True):
                by_chunk[tuple(chunk.tolist())][cell] = row
            return [cell for chunk, part in by_chunk.items() if self._write_chunk(chunk, part, wait) for cell in part]
        except InputError as error:
            raise RunError(str(error)) from None
        except (ValueError, KeyError, zlib.error) as error:
            raise RunError(str(loading.damaged(self.folder, error))) from None

    def _write_chunk(self, chunk: tuple[int, ...], rows: Mapping[int, Row], wait: bool) -> bool:
        while True:
            with self._claims.turn(".".join(map(str, chunk)), wait) as has_turn:
                if not has_turn:
                    return False
                if (found := self._variables(rows)) and not (found.new_labels or found.missing()):
                    self._save(found, rows)
                    return True
            self._make_room(rows)

    def _save(self, variables: Variables, rows: Mapping[int, Row]) -> None:
        """`done` goes last, so whenever this stops, a cell that is marked done has all its values."""
        places, columns = _places(rows, variables), {column for row in rows.values() for column in row}
        arrays = {column: variables.array(column) for column in sorted(columns)}
        located = {}
        for column, array in arrays.items():
            chunks, within = (each.tolist() for each in np.divmod(places, array.chunks[: places.shape[1]]))
            keys = {chunk: array.key(chunk) for chunk in set(map(tuple, chunks))}
            located[column] = [(keys[tuple(chunk)], tuple(at)) for chunk, at in zip(chunks, within, strict=True)]
        stored = self.folder.read_many({key for each in located.values() for key, _ in each})
        was_done = variables.done.decoded(stored.get(located["done"][0][0]))
        # What failed here may have been finished by another process.
        kept = [row["done"] or not was_done[at] for row, (_, at) in zip(rows.values(), located["done"], strict=True)]
        changed: dict[bool, Files] = {False: {}, True: {}}
        for column, array in arrays.items():
            values = {key: array.decoded(stored.get(key)) for key in {key for key, _ in located[column]}}
            before = {key: each.copy() for key, each in values.items()}
            for row, (key, at), is_kept in zip(rows.values(), located[column], kept, strict=True):
                if is_kept and isinstance(value := row.get(column), Labelled):
                    values[key][at][variables.region(value)] = value.values
                elif is_kept and value is not None:
                    values[key][at] = value
            for key, each in values.items():
                if not np.array_equal(each, before[key], equal_nan=array.dtype.kind == "f"):
                    changed[column == "done"][key] = array.encoded(each)
        self._put(changed[False])
        self._put(changed[True])

    def _make_room(self, rows: Mapping[int, Row]) -> None:
        with self._claims.turn():
            replacing.tidy(self.folder, self._claims.check)
            listing = self._listing()
            variables = Variables(self.folder, listing, rows.values())
            if labels := variables.new_labels:
                larger = loading.load(self.folder).reindex(labels)
                replacing.replace(self.folder, layout.files_of(larger), self._claims.check)
                return
            for array, values in variables.missing():
                if array.name == PRICED_BY:
                    values = versions(loading.load(self.folder))
                self._put(array.files(values))
                listing |= array.listing()
            self._put({layout.LISTING: layout.root_files(listing)[layout.LISTING]})

    def _variables(self, rows: Mapping[int, Row]) -> Variables | None:
        """None while the store is being replaced."""
        if (listed := self.folder.read(layout.LISTING)) is None:
            return None
        return Variables(self.folder, self._checked(listed), rows.values())

    def _listing(self) -> Listing:
        return self._checked(self.folder.read(layout.LISTING))

    def _checked(self, listed: bytes | None) -> Listing:
        listing = loading.listing_in(self.folder, listed)
        if listing.get(layout.ATTRIBUTES, {}).get("fingerprint", self._fingerprint) != self._fingerprint:
            raise RunError(f"{self.folder} was extended or replaced by another sweep while this one ran")
        return listing

    def _own_attributes(self) -> dict[str, Any]:
        return json.loads(self.folder.read(layout.ATTRIBUTES) or b"{}")

    def _publish(self, listing: Listing) -> None:
        for key, data in layout.root_files(listing).items():
            self._put({key: data})

    def _put(self, files: Files) -> None:
        def put(key: str) -> None:
            self._claims.check()
            self.folder.write(key, files[key])

        self.folder.each(put, files)


def versions(dataset: xr.Dataset) -> np.ndarray:
    """Which release priced each cell. Before stores said so, one release priced them all."""
    recorded = layout.plain_values(dataset[PRICED_BY]) if PRICED_BY in dataset else np.array("", object)
    unknown = dataset["done"].values & (recorded == "")
    return np.where(unknown, np.array(dataset.attrs.get("version", ""), object), recorded)


def _places(rows: Mapping[int, Row], variables: Variables) -> np.ndarray:
    return np.column_stack(np.unravel_index(np.array(list(rows), np.intp), variables.done.shape))
