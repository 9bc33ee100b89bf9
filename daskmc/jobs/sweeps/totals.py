"""The total of a table of trades, and a subtotal for each value of each grouping column."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from daskmc.core.arrays import Array, Indices
from daskmc.engine.batch_means import SUFFIX
from daskmc.engine.result import jsonable
from daskmc.jobs.sweeps import errors, layout
from daskmc.jobs.sweeps.cells import CASE
from daskmc.jobs.sweeps.holdings import GROUP, QUANTITY
from daskmc.pricing.risk.report import SINGLE

PRICE = "price"


@dataclass(frozen=True)
class Total:
    """Of the cases that have this `label` in a `column`, or with neither, of them all.

    `figures` has the value, standard error and half-width of the price and of each Greek, as (3, *the grid's shape).
    They are NaN wherever one of the cases is not done.
    """

    column: str
    label: str
    cases: int
    figures: dict[str, Array]
    bias: Array


def totals(dataset: xr.Dataset) -> list[Total]:
    """The subtotals and then the total; none without a table."""
    if CASE not in dataset.dims:
        return []
    count, grid = dataset.sizes[CASE], dataset["done"].shape[1:]
    keyed = {each.attrs.get("key", ""): each for each in dataset.coords.values()}
    quantities = keyed[QUANTITY].values if QUANTITY in keyed else np.ones(count)
    groups = [group for key in sorted(keyed) if key.startswith(f"{GROUP}.") for group in _groups(keyed[key])]
    groups.append(("", "", np.arange(count)))

    def by_point(name: str) -> np.ndarray:
        return layout.plain_values(dataset[name]).reshape(count, -1).T

    done, found = by_point("done"), {}
    with np.errstate(all="ignore"):
        # How many standard errors each cell's interval spans on its wider side.
        prices = by_point(PRICE)
        spans = np.maximum(by_point("ci_high") - prices, prices - by_point("ci_low")) / by_point("stderr")
    for name, variable, stderr in _figures(dataset):
        values, stderrs = np.where(done, by_point(variable), math.nan), by_point(stderr)
        texts = by_point(name + SUFFIX) if name + SUFFIX in dataset else [None] * len(values)
        sums = np.empty((len(groups), 3, len(values)))
        for point, each in enumerate(map(errors.Errors, stderrs, spans, texts)):
            sums[:, :, point] = [_sum(values[point], each, rows, quantities[rows]) for *_, rows in groups]
        found[name] = sums.reshape(len(groups), 3, *grid)
    biases = by_point(layout.variable_name("bias", dataset.coords))
    return [
        Total(
            column,
            label,
            len(rows),
            {name: sums[at] for name, sums in found.items()},
            (biases[:, rows] @ abs(quantities[rows])).reshape(grid),
        )
        for at, (column, label, rows) in enumerate(groups)
    ]


def to_dict(dataset: xr.Dataset) -> dict[str, Any]:
    """The keys of `--json`. Beside a grid, each number is a nested list along the total's `dims`."""
    if not (found := totals(dataset)):
        return {}
    subtotals: dict[str, dict[str, Any]] = {}
    for each in found[:-1]:
        subtotals.setdefault(each.column, {})[each.label] = _described(each)
    return {"total": _described(found[-1]) | {"dims": list(dataset["done"].dims[1:])}, "subtotals": subtotals}


def _described(total: Total) -> dict[str, Any]:
    figures = {
        name: {"value": value, "stderr": stderr, "ci_low": value - half_width, "ci_high": value + half_width}
        for name, (value, stderr, half_width) in total.figures.items()
    }
    return jsonable(figures.pop(PRICE) | {"bias": total.bias, "cases": total.cases, "greeks": figures})


def _groups(coordinate: xr.DataArray) -> Iterator[tuple[str, str, Indices]]:
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(coordinate.values.tolist()):
        rows.setdefault(label, []).append(row)
    return ((str(coordinate.name), label, np.array(rows[label])) for label in sorted(rows))


def _figures(dataset: xr.Dataset) -> Iterator[tuple[str, str, str]]:
    """The name of each that adds up, as a quantile does not, and the variables of its value and error."""
    yield PRICE, PRICE, "stderr"
    for stderr in sorted(map(str, dataset.data_vars)):
        name = stderr.removesuffix("_stderr")
        variable = layout.variable_name(name, dataset.coords)
        is_a_figure = name != stderr and variable in dataset.data_vars and name not in SINGLE
        if is_a_figure and dataset[variable].dims == dataset["done"].dims:
            yield name, variable, stderr


def _sum(values: Array, each: errors.Errors, rows: Indices, weights: Array) -> tuple[float, float, float]:
    if np.isnan(values[rows]).any():
        return math.nan, math.nan, math.nan
    return math.fsum(weights * values[rows]), *each.of_sum(rows, weights)
