"""Decides whether a sweep may write to a path. What is refused is left untouched."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from daskmc import __version__
from daskmc.core.errors import InputError, brief
from daskmc.jobs.sweeps import fingerprints
from daskmc.jobs.sweeps.cells import Cells
from daskmc.jobs.sweeps.store import read_attributes

_ELSEWHERE = "write to another path, or remove it to start again"


def destination(given: Any) -> Path:
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    # One letter before the colon is a Windows drive.
    if not isinstance(given, str) or re.match(r"\w\w+:/", given) or not given:
        raise InputError("must be a path on a disk", "store", given)
    try:
        return Path(given).expanduser().resolve()
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"is not a usable path: {error}", "store", given) from None


def attributes_for(cells: Cells) -> dict[str, Any]:
    return {
        "job": cells.described(),
        "fingerprint": cells.fingerprint(),
        "version": __version__,
        "streams": fingerprints.streams(),
        "source": fingerprints.source(),
    }


def stored_attributes(path: Path, wanted: dict[str, Any]) -> dict[str, Any] | None:
    """Those of this sweep's store, or None where a new one can go: where there is nothing, or an empty folder."""
    try:
        if not path.exists() or (path.is_dir() and path != Path.cwd() and not any(path.iterdir())):
            return None
    except OSError as error:
        raise InputError(f"cannot use {path}: {error.strerror}") from None
    try:
        stored = read_attributes(path)
    except InputError as error:
        raise InputError(f"{error}; write to another path") from None
    if stored["fingerprint"] != wanted["fingerprint"]:
        raise InputError(f"{path} holds a different job ({_difference(stored, wanted)}); {_ELSEWHERE}")
    return stored


def check_release(path: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """Before cells are added to a store: refuse another release's, and warn of an edit within one."""
    if stored.get("version") != wanted["version"]:
        raise InputError(
            f"{path} was begun by daskmc version {stored.get('version')}, whose numbers may differ from those of "
            f"{wanted['version']}; finish it with that version, or {_ELSEWHERE}"
        )
    if stored.get("streams") != wanted["streams"]:
        raise InputError(f"{path} was begun on other random streams than this version's; {_ELSEWHERE}")
    if stored.get("source") != wanted["source"]:
        return [f"daskmc's code has been edited since {path} was begun, so its cells may not all match"]
    return []


def _difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str:
    try:
        there, here = (dict(_leaves(json.loads(each["job"]))) for each in (stored, wanted))
    except (KeyError, TypeError, ValueError):
        return "its description cannot be read"
    for key in there | here:
        if there.get(key) != here.get(key) and key != "run.chunk_size":
            was, now = (brief(each[key]) if key in each else "not set" for each in (there, here))
            return f"{key} is {was} there and {now} here"
    return "the cases, the order of the axes, or a function of yours differ"


def _leaves(table: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if not isinstance(table, dict):
        yield key[1:], table
        return
    for name, value in table.items():
        yield from _leaves(value, f"{key}.{name}")
