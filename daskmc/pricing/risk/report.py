"""Risk figures as a dataset, as text and as a plot."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from daskmc.core.arrays import Array
from daskmc.core.extras import require
from daskmc.core.formatting import duration, plus_minus
from daskmc.engine.quantiles import Figure
from daskmc.engine.result import jsonable
from daskmc.pricing.risk.measures import Figures

SINGLE = ("value", "value_at_risk", "expected_shortfall", "average_exposure", "peak_exposure")
PROFILES = ("expected_exposure", "potential_exposure")


def dataset_of(figures: Figures, today: Figure, times: Array, attributes: dict[str, Any]) -> xr.Dataset:
    """The profiles start today."""
    found: dict[str, Any] = {"value": today, **figures}
    for name in PROFILES:
        found[name] = np.column_stack([(max(today.value, 0.0), today.stderr), figures[name]])
    found["peak_exposure"] = found["potential_exposure"][:, found["potential_exposure"][0].argmax()]
    variables = {
        name + suffix: (("time",) * (name in PROFILES), numbers + 0.0)
        for name in (*SINGLE, *PROFILES)
        for suffix, numbers in zip(("", "_stderr"), found[name], strict=True)
    }
    return xr.Dataset(variables, {"time": np.append(0.0, times)}, attributes)


def to_dict(dataset: xr.Dataset) -> dict[str, Any]:
    """The keys and values of `--json`."""
    figures = {
        name: {"value": dataset[name].values, "stderr": dataset[f"{name}_stderr"].values}
        for name in (*SINGLE, *PROFILES)
    }
    return jsonable(figures | {"time": dataset["time"].values} | dataset.attrs)


def to_text(dataset: xr.Dataset) -> str:
    def interval(source: xr.Dataset, name: str) -> str:
        return plus_minus(float(source[name]), float(_half_width(source, name)))

    loss = f"{100 * dataset.level:g}% over {dataset.horizon:.4g} years"
    potential = f"{100 * dataset.exposure_level:g}%"
    notes = ["today", loss, loss, f"to {float(dataset['time'][-1]):.4g} years", potential]
    rows = [(name.replace("_", " "), interval(dataset, name), note) for name, note in zip(SINGLE, notes, strict=True)]
    rows += [("", "", ""), ("time", "expected exposure", f"potential exposure, {potential}")]
    for at, time in enumerate(dataset["time"].values):
        rows.append((f"{time:.4g}", *(interval(dataset.isel(time=at), name) for name in PROFILES)))  # type: ignore[arg-type]
    width = max(len(row[1]) for row in rows) + 2
    run = f"{dataset.paths:,} paths, {dataset.steps:,} steps, seed {dataset.seed}, {duration(dataset.seconds)}"
    footer = [("drift", dataset.drift), ("revalued", dataset.revaluation), ("run", run)]
    footer.append(("intervals", f"{100 * dataset.confidence:g}% confidence"))
    lines = [f"{name:<20}{value:<{width}}{note}".rstrip() for name, value, note in rows]
    return "\n".join([*lines, "", *(f"{name:<20}{text}" for name, text in footer)])


def plot(dataset: xr.Dataset) -> Any:
    """A matplotlib figure of the exposure profiles, with their intervals."""
    figure = require("matplotlib.figure", "plot").Figure((7, 4.2), layout="constrained")
    axes, times = figure.subplots(), dataset["time"].values
    labels = ["expected exposure", f"potential exposure, {100 * dataset.exposure_level:g}%"]
    for name, label in zip(PROFILES, labels, strict=True):
        values, half_width = dataset[name].values, _half_width(dataset, name)
        [line] = axes.plot(times, values, ".-", label=label)
        axes.fill_between(times, values - half_width, values + half_width, color=line.get_color(), alpha=0.3)
    losses = (f"{name.replace('_', ' ')} {float(dataset[name]):.4g}" for name in SINGLE[1:3])
    title = f"{100 * dataset.level:g}% over {dataset.horizon:.3g} years: {', '.join(losses)}"
    axes.set(xlabel="years from today", ylabel="exposure", ylim=(0, None))
    axes.set_title(title, fontsize="medium")
    axes.legend()
    return figure


def _half_width(dataset: xr.Dataset, name: str) -> Array:
    return ndtri(0.5 + dataset.confidence / 2) * dataset[f"{name}_stderr"].values
