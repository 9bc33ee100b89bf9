"""Pictures of a result."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from daskmc.core.errors import InputError
from daskmc.core.extras import require

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

# Each panel's title, its column, the column of the payoff itself to set beside it, and its rate.
_PANELS = [
    ("variance per path", "variance", "payoff_variance", "beta"),
    ("|mean|", "mean", "payoff_mean", "alpha"),
    ("cost per path", "cost", None, "gamma"),
    ("paths", "paths", None, None),
    ("kurtosis", "kurtosis", None, None),
    ("telescoping check (below 1)", "check", None, None),
]


def plot_levels(levels: "xr.Dataset") -> "Figure":
    figure = require("matplotlib.figure", "plot").Figure(figsize=(11, 6), layout="constrained")
    for axes, (title, column, beside, rate) in zip(figure.subplots(2, 3).flat, _PANELS, strict=True):
        values = abs(levels[column])
        axes.plot(levels["level"], values, "o-", label="level")
        if beside and levels[beside][1:].notnull().any():
            axes.plot(levels["level"], abs(levels[beside]), "s--", label="payoff on its grid")
            axes.legend()
        if column == "check":
            axes.axhline(1, color="grey", linestyle=":")
            axes.set_ylim(bottom=0)
        elif (values > 0).any():
            axes.set_yscale("log")
        fitted = levels.attrs.get(rate, math.nan)
        axes.set_title(title if math.isnan(fitted) else f"{title}, {rate} = {fitted:.2f}")
        axes.set(xlabel="level", xticks=levels["level"].values)
    return figure


def plot_cash_flows(flows: Any, quantile: float) -> Any:
    figure = require("matplotlib.figure", "plot").Figure((7, 5), layout="constrained")
    times = flows["time"].values
    width = 0.6 * (np.median(np.diff(times)) if len(times) > 1 else 0.1)
    labels = {"cash_flow": "expected cash flow", "end_chance": "chance of ending"}
    for axes, (name, label) in zip(figure.subplots(2, sharex=True), labels.items(), strict=True):
        axes.bar(times, flows[name].values, width, yerr=quantile * flows[f"{name}_stderr"].values)
        axes.set(ylabel=label)
    axes.set(xlabel="years from today")
    figure.suptitle(f"expected life {float(flows['expected_life']):.3g} years", fontsize="medium")
    return figure


def check_plot_file(file: Path, field: str) -> None:
    formats = require("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
    if file.suffix[1:].lower() not in formats:
        raise InputError("must end in .png, .svg, .pdf or another kind of image", field, str(file))
    if file.is_dir() or not file.parent.is_dir():
        raise InputError("must be a file in a folder that exists", field, str(file))
