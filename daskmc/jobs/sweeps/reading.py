"""The failures and warnings in a sweep's dataset."""

from collections import Counter

import numpy as np
import xarray as xr

from daskmc.jobs.sweeps.axes import label

_MOST_LISTED = 5


def failed(dataset: xr.Dataset) -> np.ndarray:
    return (dataset["error"].values != "") & ~dataset["done"].values


def failures(dataset: xr.Dataset) -> list[str]:
    return _by_message(dataset, np.where(failed(dataset), dataset["error"].values, ""), "failed: ")


def warnings(dataset: xr.Dataset) -> list[str]:
    return _by_message(dataset, dataset["warnings"].values, "")


def _by_message(dataset: xr.Dataset, texts: np.ndarray, prefix: str) -> list[str]:
    """A line for each of the commonest messages, with the first cell that has it."""
    counts: Counter[str] = Counter()
    first: dict[str, int] = {}
    for cell, text in enumerate(texts.ravel().tolist()):
        for message in text.split("\n") if text and not prefix else filter(None, [text]):
            counts[message] += 1
            first.setdefault(message, cell)
    lines = [
        f"{_name(dataset, first[message])}{f' and {count - 1:,} more' if count > 1 else ''}: {prefix}{message}"
        for message, count in counts.most_common(_MOST_LISTED)
    ]
    if len(counts) > _MOST_LISTED:
        lines.append(f"{len(counts) - _MOST_LISTED:,} other messages are in `{'error' if prefix else 'warnings'}`")
    return lines


def _name(dataset: xr.Dataset, cell: int) -> str:
    done = dataset["done"]
    places = zip(done.dims, np.unravel_index(cell, done.shape), strict=True)
    return ", ".join(f"{name}={label(dataset[name].values[at])}" for name, at in places)
