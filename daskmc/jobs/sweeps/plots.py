"""Prices as lines with interval bands and, over two keys, as heat maps."""

import itertools
import logging
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from daskmc.core.errors import InputError
from daskmc.core.extras import require
from daskmc.core.formatting import printable
from daskmc.jobs.sweeps.axes import label

log = logging.getLogger("daskmc")

_MOST_PANELS, _MOST_LINES, _MOST_TICKS = 8, 10, 12


def save_plot(dataset: xr.Dataset, file: Path) -> None:
    matplotlib = require("matplotlib", "plot")
    # Users' text is not mathematics, whatever dollar signs it has.
    with matplotlib.rc_context({"text.parse_math": False}):
        figure = plot(dataset)
        formats = figure.canvas.get_supported_filetypes()
        if file.suffix[1:].lower() not in formats:
            raise InputError("must end in .png, .svg, .pdf or another kind of image", "--plot", str(file))
        figure.savefig(file, dpi=150)


def plot(dataset: xr.Dataset) -> Any:
    """The longest numeric key runs along x, the next makes the lines, and the rest make rows of panels."""
    prices = dataset[["price", "ci_low", "ci_high"]].where(dataset["done"])
    numeric = [str(name) for name in prices["price"].dims if prices[name].dtype.kind in "if"]
    prices = prices.sortby(numeric) if numeric else prices
    names = sorted(map(str, prices["price"].dims), key=lambda name: (name not in numeric, -prices.sizes[name]))
    across, *others = [name for name in names if prices.sizes[name] > 1] or names[:1]
    prices = prices.squeeze([name for name in names if name not in (across, *others)])
    count = math.prod(prices.sizes[name] for name in others[1:])
    if count > _MOST_PANELS:
        log.warning("the plot shows %d of the %d combinations of %s", _MOST_PANELS, count, " and ".join(others[1:]))
    places = list(itertools.islice(np.ndindex(*(prices.sizes[name] for name in others[1:])), _MOST_PANELS))
    columns = 2 if others else 1
    figure = require("matplotlib.figure", "plot").Figure((6 * columns, 4 * len(places)), layout="constrained")
    for place, axes in zip(places, figure.subplots(len(places), columns, squeeze=False), strict=True):
        panel = prices.isel(dict(zip(others[1:], place, strict=True)))
        axes[0].set_title(", ".join(f"{name} = {_text(panel[name].item())}" for name in others[1:]))
        _lines(axes[0], panel, across, others[0] if others else None)
        if others:
            _heat_map(axes[1], panel["price"].transpose(others[0], across))
    return figure


def _lines(axes: Any, prices: xr.Dataset, across: str, by: str | None) -> None:
    is_numeric = prices[across].dtype.kind in "if" and across != "case"
    x = prices[across].values if is_numeric else np.arange(prices.sizes[across])
    for line in [prices.isel({by: at}) for at in _spaced(prices.sizes[by], _MOST_LINES)] if by else [prices]:
        style = ("-" if len(x) > 50 else ".-") if is_numeric else "o"
        [drawn] = axes.plot(x, line["price"], style, label=f"{by} = {_text(line[by].item())}" if by else None)
        band = axes.fill_between if is_numeric else axes.vlines
        band(x, line["ci_low"], line["ci_high"], color=drawn.get_color(), alpha=0.3)
    if not is_numeric:
        _ticks(axes.xaxis, prices[across].values)
    elif x.min() > 0 and x.max() >= 100 * x.min():
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel=across, ylabel="price")
    if by:
        axes.legend(fontsize="small")


def _heat_map(axes: Any, prices: xr.DataArray) -> None:
    down, across = prices.dims
    image = axes.imshow(prices.values, origin="lower", aspect="auto", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label="price")
    _ticks(axes.xaxis, prices[across].values)
    _ticks(axes.yaxis, prices[down].values)
    axes.set(xlabel=across, ylabel=down)


def _ticks(axis: Any, values: np.ndarray) -> None:
    places = _spaced(len(values), _MOST_TICKS)
    texts = [_text(values[at]) for at in places]
    slanted = axis.axis_name == "x" and sum(map(len, texts)) > 50
    axis.set_ticks(places, texts, **({"rotation": 40, "ha": "right"} if slanted else {}))


def _spaced(count: int, most: int) -> list[int]:
    return list(range(0, count, -(-count // most)))


def _text(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else printable(label(value))[:30]
