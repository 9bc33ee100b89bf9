"""The usual diagnostics of a multilevel run."""

import math
from typing import TYPE_CHECKING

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
