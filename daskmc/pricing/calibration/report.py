"""A fit as text and as a plot, from the columns of its quotes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from daskmc.core.extras import require
from daskmc.core.formatting import duration

Columns = Mapping[str, Any]

_MOST_ROWS, _MOST_COLUMNS, _MOST_PLOTTED_ASSETS = 30, 12, 12


def _groups(columns: Columns, name: str) -> Iterator[tuple[Any, Columns]]:
    for value in dict.fromkeys(np.sort(columns[name]) if name == "maturity" else columns[name]):
        chosen = np.flatnonzero(columns[name] == value)
        chosen = chosen[np.argsort(columns["strike"][chosen], kind="stable")]
        yield value, {key: each[chosen] for key, each in columns.items()}


def text(columns: Columns, kind: str, keys: Mapping[str, Mapping[str, Any]], seconds: float) -> str:
    lines = [f"{kind}, fitted to {np.count_nonzero(columns['weight']):,} quotes in {duration(seconds)}"]
    by_asset = dict(_groups(_with_vols(columns), "asset"))
    for name, values in keys.items():
        own = by_asset[name]
        points, worst = 100 * own["error"], abs(own["error"]).argmax()
        rows = [("asset", name)] if name else []
        rows += [(key, f"{value:.6g}") for key, value in values.items() if isinstance(value, float)]
        rows.append(
            ("rms error", f"{np.sqrt(np.mean(points**2)):.3f} vol points; their squares sum to {points @ points:.4g}")
        )
        rows.append(("worst error", f"{points[worst]:+.3f} vol points, at {own['place'][worst]}"))
        lines += ["", *(f"{key:<16}{value}" for key, value in rows), "", "Model less quote, in vol points"]
        lines += _aligned(_grid(own) or _by_maturity(own))
    return "\n".join(lines)


def _with_vols(columns: Columns) -> Columns:
    return {key: each[~np.isnan(columns["vol"])] for key, each in columns.items()}


def _grid(columns: Columns) -> list[list[str]]:
    """Strikes down and maturities across, if they fit."""
    strikes, maturities = np.unique(columns["strike"]), np.unique(columns["maturity"])
    cells = dict(zip(zip(columns["strike"], columns["maturity"], strict=True), 100 * columns["error"], strict=True))
    if len(strikes) > _MOST_ROWS or len(maturities) > _MOST_COLUMNS or len(cells) < len(columns["error"]):
        return []
    rows = [["strike \\ years", *(f"{time:.3g}" for time in maturities)]]
    for strike in strikes:
        errors = (cells.get((strike, time)) for time in maturities)
        rows.append([f"{strike:.6g}", *("" if error is None else f"{error:z.2f}" for error in errors)])
    return rows


def _by_maturity(columns: Columns) -> list[list[str]]:
    rows = [["years", "quotes", "mean", "rms", "worst", "at strike"]]
    for time, own in _groups(columns, "maturity"):
        points, worst = 100 * own["error"], abs(own["error"]).argmax()
        figures = (f"{each:z.2f}" for each in (points.mean(), np.sqrt(np.mean(points**2)), points[worst]))
        rows.append([f"{time:.3g}", str(len(points)), *figures, f"{own['strike'][worst]:.6g}"])
    return rows


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]


def plot(columns: Columns, kind: str) -> Any:
    assets = list(_groups(_with_vols(columns), "asset"))[:_MOST_PLOTTED_ASSETS]
    figure = require("matplotlib.figure", "plot").Figure((11, 4 * len(assets)), layout="constrained")
    palette = require("matplotlib", "plot").colormaps["viridis"]
    for (name, own), (vols, errors) in zip(assets, figure.subplots(len(assets), 2, squeeze=False), strict=True):
        smiles = list(_groups(own, "maturity"))
        for colour, (time, smile) in zip(palette(np.linspace(0, 0.9, len(smiles))), smiles, strict=True):
            vols.plot(smile["strike"], 100 * smile["vol"], "o", color=colour, markersize=3)
            vols.plot(smile["strike"], 100 * smile["model_vol"], color=colour, label=f"{time:.3g}")
            errors.plot(smile["strike"], 100 * smile["error"], ".-", color=colour, linewidth=0.7)
        vols.set_title(f"{name}: " * bool(name) + f"quotes (dots) and {kind} (lines)", parse_math=False)
        vols.set(xlabel="strike", ylabel="implied vol, %")
        vols.legend(title="years", fontsize="small", ncols=1 + len(smiles) // 9)
        errors.axhline(0, color="grey", linestyle=":")
        errors.set(title="model less quote", xlabel="strike", ylabel="vol points")
    return figure
