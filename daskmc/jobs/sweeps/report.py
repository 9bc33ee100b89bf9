"""A sweep's dataset as text, JSON and CSV, with one row for each cell."""

import csv
import math
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import xarray as xr
from rich.cells import cell_len

from daskmc.core.formatting import plus_minus, printable, spreadsheet_text
from daskmc.engine.batch_means import SUFFIX
from daskmc.engine.result import jsonable
from daskmc.jobs.sweeps import locks, reading, totals
from daskmc.jobs.sweeps.axes import label
from daskmc.jobs.sweeps.folders import Disk, Folder
from daskmc.jobs.sweeps.layout import variable_name
from daskmc.jobs.sweeps.rows import COLUMNS, PRICED_BY

_MOST_ROWS = 40
_WIDEST = 40


def summary(dataset: xr.Dataset, folder: Folder, name: str) -> dict[str, Any]:
    """`running` is None where there is no telling."""
    done, failed = dataset["done"], reading.failed(dataset)
    counts = {"cells": done.size, "done": int(done.sum()), "failed": int(failed.sum())}
    return {"store": name if isinstance(folder, Disk) else str(folder), **counts, "running": locks.is_held(folder)}


def progress_line(state: dict[str, Any]) -> str:
    line = f"{state['store']}: {state['done']:,} of {state['cells']:,} cells done"
    line += f", {state['failed']:,} failed" if state["failed"] else ""
    if state["running"] or state["done"] == state["cells"]:
        return printable(line + "; running" * bool(state["running"]))
    return printable(f"{line}; {'unless it is running, ' * (state['running'] is None)}run the sweep again to finish it")


def columns(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    """The inputs and then the results, flat. Arrays, such as those by level, are left out."""
    done = dataset["done"]
    usual = (variable_name(each, done.coords) for each in COLUMNS if each != PRICED_BY)
    first = [*map(str, done.dims), *map(str, done.coords), *usual]
    others = sorted(str(name) for name in dataset.data_vars if dataset[name].dims == done.dims)
    names = dict.fromkeys([*first, *(name for name in others if not name.endswith(SUFFIX))])
    return {name: dataset[name].variable.set_dims(dict(done.sizes)).values.ravel() for name in names}


def records(dataset: xr.Dataset) -> Iterator[dict[str, Any]]:
    """None stands for what is not known, such as the price of a cell that is not done."""
    flat = columns(dataset)
    always = {*dataset["done"].coords, "done", "error"}
    for values in zip(*(column.tolist() for column in flat.values()), strict=True):
        record = dict(zip(flat, values, strict=True))
        yield jsonable(
            record if record["done"] else {name: record[name] if name in always else None for name in record}
        )


def write_csv(dataset: xr.Dataset, file: IO[str]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns(dataset))
    for record in records(dataset):
        writer.writerow(spreadsheet_text(value) if isinstance(value, str) else value for value in record.values())


def table(dataset: xr.Dataset, everything: bool = False) -> str:
    """A long one is cut to its first and last rows."""
    flat, count = columns(dataset), dataset["done"].size
    inputs = [name for name in flat if name in dataset.coords]
    extras = [name for name in flat if name not in inputs and _is_shown(name.removeprefix("result_"), flat)]
    lines = [[*inputs, "price", *extras]]
    for cell in _shown(count, everything):
        values = [_short(flat[name][cell]) for name in inputs]
        lines.append([*values, _price(flat, cell), *(_extra(flat, name, cell) for name in extras)])
    return _aligned(lines, count)


def totals_table(dataset: xr.Dataset, everything: bool = False) -> str:
    """Empty without a table of cases. Beside a grid, there is a line for each of its points."""
    if not (found := totals.totals(dataset)):
        return ""
    dimensions, shape = dataset["done"].dims[1:], dataset["done"].shape[1:]
    points, has_bias = math.prod(shape), bool(found[-1].bias[~np.isnan(found[-1].figures["price"][0])].any())
    lines = [["", *map(str, dimensions), "cases", "value", *list(found[-1].figures)[1:], *["bias"] * has_bias]]
    for line in _shown(len(found) * points, everything):
        total, at = found[line // points], np.unravel_index(line % points, shape)
        name = f"{total.column} {_short(total.label) or '(none)'}" if total.column else "total"
        place = [_short(dataset[each].values[index]) for each, index in zip(dimensions, at, strict=True)]
        figures = [
            "" if math.isnan(value[at]) else plus_minus(value[at], half[at])
            for value, _, half in total.figures.values()
        ]
        bias = [_bias(total.bias[at]) if figures[0] else ""] * has_bias
        lines.append([name, *place, f"{total.cases:,}", figures[0] or "not done", *figures[1:], *bias])
    return _aligned(lines, len(found) * points)


def _shown(count: int, everything: bool) -> list[int]:
    half = _MOST_ROWS // 2
    return [*range(count)] if everything or count <= _MOST_ROWS else [*range(half), *range(count - half, count)]


def _aligned(lines: list[list[str]], count: int) -> str:
    """From a header, and some of `count` rows."""
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    texts = [
        "  ".join(text + " " * (width - cell_len(text)) for text, width in zip(line, widths, strict=True)).rstrip()
        for line in lines
    ]
    if len(lines) <= count:
        texts.insert(_MOST_ROWS // 2 + 1, f"… {count - _MOST_ROWS:,} more; `daskmc show --all` lists them")
    return "\n".join(texts)


def _short(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    text = printable(label(value)).replace("\n", " ")
    return text if len(text) <= _WIDEST else f"{text[: _WIDEST - 1]}…"


def _price(flat: dict[str, np.ndarray], cell: int) -> str:
    if not flat["done"][cell]:
        return "failed" if flat["error"][cell] else "not done"
    return plus_minus(flat["price"][cell], flat["ci_high"][cell] - flat["price"][cell])


def _is_shown(name: str, flat: dict[str, np.ndarray]) -> bool:
    """The Greeks and risk figures, and what the interval leaves out."""
    if name == "bias":
        return bool(flat[name][flat["done"]].any())
    return name == "upper_bound" or f"{name}_stderr" in flat


def _extra(flat: dict[str, np.ndarray], name: str, cell: int) -> str:
    if not flat["done"][cell]:
        return ""
    value = flat[name][cell]
    return _bias(value) if name == "bias" else "" if math.isnan(value) else f"{value:.5g}"


def _bias(value: float) -> str:
    return "not estimated" if math.isnan(value) else f"{value:.2g}"
