"""Decides whether a sweep may write to a store. What is refused is left untouched."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from daskmc import __version__
from daskmc.core.arrays import Mask
from daskmc.core.errors import InputError, brief
from daskmc.jobs.sweeps import extending, fingerprints
from daskmc.jobs.sweeps.cells import Cells
from daskmc.jobs.sweeps.extending import HOLDINGS
from daskmc.jobs.sweeps.folders import Folder
from daskmc.jobs.sweeps.folders import destination as destination
from daskmc.jobs.sweeps.rows import PRICED_BY

_ELSEWHERE = "write to another path, or remove it to start again"


def attributes_for(cells: Cells) -> dict[str, Any]:
    holdings = {HOLDINGS: digest} if (digest := cells.holdings_digest()) else {}
    return holdings | {
        "job": cells.described(),
        "fingerprint": cells.fingerprint(),
        "version": __version__,
        "streams": fingerprints.streams(),
        "source": fingerprints.source(),
    }


def finished(saved: xr.Dataset) -> Mask:
    """A cell that is done has all of these, unless a file has been lost."""
    missing = [np.isnan(saved[name].values) for name in ("price", "stderr", "ci_low", "ci_high")]
    return saved["done"].values & ~np.any(missing, axis=0)


def extension(
    folder: Folder, saved: xr.Dataset, cells: Cells, wanted: dict[str, Any], extend: bool
) -> extending.Places | None:
    """None if the store is this sweep's, and otherwise where its cells go in the extended one."""
    if all(saved.attrs.get(name) == wanted.get(name) for name in ("fingerprint", HOLDINGS)):
        return None
    try:
        places = extending.places_in(cells, saved)
        extending.check_variables(saved)
    except InputError as error:
        if extend:
            raise InputError(f"{folder} cannot be extended: {error}; {_ELSEWHERE}") from None
        places = None
    if places is not None and extend:
        return places
    difference = _difference(saved.attrs, wanted, with_grid=not extend)
    if places is not None:
        advice = "give --extend (extend=True in Python) to keep its cells and price only the new ones"
        difference = difference or "its table has other rows, quantities or groups"
        raise InputError(f"{folder} holds a different job ({difference}); {advice}")
    difference = difference or extending.changed_case(cells, saved)
    difference = difference or "the cases, the order of the axes, a file that it reads, or a function of yours differ"
    raise InputError(f"{folder} holds a different job ({difference}); {_ELSEWHERE}")


def check_release(folder: Folder, stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """Before cells are added to a store: refuse other random numbers, and warn of other code."""
    if stored.get("streams") != wanted["streams"]:
        raise InputError(f"{folder} was begun on other random streams than this version's; {_ELSEWHERE}")
    if stored.get("version") != wanted["version"]:
        return [
            f"{folder} was begun by daskmc version {stored.get('version')}, whose numbers may differ from those of "
            f"{wanted['version']}; `{PRICED_BY}` says which priced each cell"
        ]
    if stored.get("source") != wanted["source"]:
        return [f"daskmc's code has been edited since {folder} was begun, so its cells may not all match"]
    return []


def _difference(stored: dict[str, Any], wanted: dict[str, Any], with_grid: bool) -> str | None:
    try:
        there, here = (dict(_leaves(json.loads(each["job"]))) for each in (stored, wanted))
    except (KeyError, TypeError, ValueError):
        return "its description cannot be read"
    for key in there | here:
        if there.get(key) != here.get(key) and key != "run.chunk_size" and (with_grid or not key.startswith("sweep.")):
            was, now = (brief(each[key]) if key in each else "not set" for each in (there, here))
            return f"{key} is {was} there and {now} here"
    return None


def _leaves(table: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if not isinstance(table, dict):
        yield key[1:], table
        return
    for name, value in table.items():
        yield from _leaves(value, f"{key}.{name}")
