"""Pictures of bucketed Greeks."""

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from daskmc.core.errors import InputError
from daskmc.core.extras import require
from daskmc.engine.plots import check_plot_file

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MOST_PANELS, _COLUMNS = 24, 3


def plot_buckets(greeks: Mapping[str, Any], file: str | os.PathLike[str] | None = None) -> "Figure":
    if file is not None:
        check_plot_file(Path(file), "file")
    bucketed = {name: greek for name, greek in greeks.items() if greek.is_bucketed}
    panels = [panel for name, greek in bucketed.items() for panel in _panels(name, greek)]
    panels = [panel for panel in panels if panel[1].count()][:_MOST_PANELS]
    if not panels:
        raise InputError("only buckets are plotted; ask for them, with parameters", "greeks.buckets", False)
    columns = min(len(panels), _COLUMNS)
    rows = math.ceil(len(panels) / columns)
    figure = require("matplotlib.figure", "plot").Figure((5.5 * columns, 4 * rows), layout="constrained")
    for at, (title, values, half_widths) in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, at)
        axes.set_title(title, parse_math=False)
        if values.ndim == 2 or "strike" in values.coords:
            figure.colorbar(heat_map(axes, values), ax=axes)
        else:
            _bars(axes, values, half_widths)
    if file is not None:
        figure.savefig(file, dpi=120)
    return figure


def _panels(name: str, greek: Any) -> Iterator[tuple[str, "xr.DataArray", "xr.DataArray"]]:
    """Each asset has its own, unless the buckets are only over assets."""
    values, half_widths = greek.value, greek.ci_high - greek.value
    if "asset" not in values.coords or set(values.dims) <= {"asset", "other"}:
        yield name, values, half_widths
        return
    [dim], assets = values["asset"].dims, values["asset"].values
    for asset in dict.fromkeys(assets.tolist()):
        places = np.flatnonzero(assets == asset)
        own = {dim: places[0] if dim == "asset" else places}
        yield f"{name}, asset {asset}", values.isel(own), half_widths.isel(own)


def heat_map(axes: Any, values: "xr.DataArray") -> Any:
    """A strip for each time, so that each may have its own spots or strikes. White is 0."""
    names = next((pair for pair in (("maturity", "strike"), ("time", "spot")) if pair[1] in values.coords), values.dims)
    down, across = (values[name].broadcast_like(values).transpose(*values.dims).values.ravel() for name in names)
    numbers = values.values.ravel()
    is_given = ~(np.isnan(numbers) | np.isnan(down + across))
    reach, rows = abs(numbers[is_given]).max(initial=0.0) or 1.0, np.unique(down[is_given])
    mesh = axes.pcolormesh(np.full((1, 1), np.nan), visible=False)
    for row, *span in zip(rows, (edges := _edges(rows))[:-1], edges[1:], strict=True):
        own = is_given & (down == row)
        places, cells = np.unique(across[own], return_inverse=True)
        strip = np.bincount(cells, numbers[own])[None]
        mesh = axes.pcolormesh(_edges(places), span, strip, cmap="RdBu_r", vmin=-reach, vmax=reach)
    if len(rows):
        axes.set(xlim=_edges(np.unique(across[is_given]))[[0, -1]], ylim=edges[[0, -1]])
    axes.set(xlabel=names[1], ylabel=names[0])
    return mesh


def _edges(centres: Any) -> Any:
    gaps = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.concatenate([centres[:1] - gaps[0], centres[:-1] + gaps[: len(centres) - 1], centres[-1:] + gaps[-1]])


def _bars(axes: Any, values: "xr.DataArray", half_widths: "xr.DataArray") -> None:
    name = "time" if "time" in values.coords else values.dims[0]
    is_given = values.notnull().values
    axes.bar(range(is_given.sum()), values.values[is_given], yerr=half_widths.values[is_given])
    ticks = ["all" if np.isnan(each) else f"{each:.3g}" for each in values[name].values[is_given]]
    every = max(len(ticks) // 12, 1)
    axes.set_xticks(range(0, len(ticks), every), ticks[::every])
    axes.set(xlabel=name)
