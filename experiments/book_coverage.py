"""How often a book's total lies within its interval."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import daskmc as mc
from daskmc.jobs.sweeps import totals
from daskmc.jobs.sweeps.holdings import QUANTITY
from experiments import books, report

_MIXED = books.trades(len(books.KINDS))
TRADES = {
    **{row["id"]: {key: row[key] for key in row if key not in ("id", "book", "quantity")} for row in _MIXED},
    **{f"call {strike}": {"strike": strike} for strike in (100, 101, 200)},
    **{f"asian {strike}": {"product": "asian", "fixings": 12, "strike": strike} for strike in (95, 100, 105)},
    **{f"digital {strike}": {"product": "digital", "strike": strike} for strike in (250, 260)},
    "put": {"option": "put", "strike": 95},
    "knock-out": {"product": "barrier", "fixings": 4, "barrier": 85, "direction": "down", "knock": "out"},
}
# The quantity of each trade.
BOOKS = {
    "Seven kinds of trade, all long": {row["id"]: abs(row["quantity"]) for row in _MIXED},
    "The same, long and short": {row["id"]: row["quantity"] for row in _MIXED},
    "Asian butterfly": {"asian 95": 1, "asian 100": -2, "asian 105": 1},
    "Far digitals against a call": {"digital 250": 1000, "digital 260": -1000, "call 200": -1},
    "Call spread, 100 to 101": {"call 100": 1, "call 101": -1},
    "Two calls bought and a put sold": {"call 100": 1, "call 101": 1, "put": -1},
    "A call against a knock-out": {"call 100": 1, "knock-out": -1},
}
_HESTON = {"type": "heston", "spot": 100, "rate": 0.03, "v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.5, "rho": -0.7}
_SURFACE = {"times": [0, 2], "spots": [60, 100, 160], "values": [[0.35, 0.2, 0.16], [0.28, 0.22, 0.18]]}
_ALL, _FEW = list(BOOKS), list(BOOKS)[-3:]
# What each changes in the job, and its books.
RUNS = {
    "Black-Scholes, `mc`": ({"method": "mc", "greeks": {"names": ["delta"]}}, _ALL),
    "Black-Scholes, `auto`": ({}, _ALL),
    "Heston, `auto`": ({"model": _HESTON}, _FEW),
    "Local vol, `auto`": ({"model": books.MODEL | {"type": "local_vol", "vol": _SURFACE}}, _FEW),
}

PAGE = """# The error bars of books

Each book was priced on {seeds} seeds of {paths:,} paths by `python -m experiments book-coverage`. The reference is one
run of `auto` on {reference:,} paths. Under Heston and local vol, `auto` extrapolates from several grids.

"Covered" is the share of 95% intervals that held the reference; chance alone moves it by about {noise:.1f} points. The
other columns are errors over the true one, which is the total's root-mean-square distance from the reference. "Stated"
is the error that `daskmc show` gives. The last two are what the trades' own errors would give, were they added in
quadrature or simply added.

{table}
"""


def priced(folder: Path, name: str, tables: dict, trades: list[str], seeds: range, paths: int) -> xr.Dataset:
    cases = books.write(folder / f"{name}.csv", [{"id": each} | TRADES[each] for each in trades])
    job = mc.load_job(books.JOB | tables | {"run": {"paths": paths}, "sweep": {"seed": list(seeds)}})
    with warnings.catch_warnings(action="ignore", category=mc.PricingWarning):
        return job.sweep(folder / f"{name}.zarr", cases)


def measured(cells: xr.Dataset, reference: xr.Dataset, held: dict[str, int]) -> Iterator[list[str]]:
    """A row for the price, and one for each Greek."""
    quantity = {QUANTITY: ("case", list(held.values()), {"key": QUANTITY})}
    cells, reference = (each.sel(case=list(held)).assign_coords(quantity) for each in (cells, reference))
    truths = totals.totals(reference)[-1].figures
    for name, (value, stderr, half_width) in totals.totals(cells)[-1].figures.items():
        misses = abs(value - truths[name][0])
        each = abs(cells["stderr" if name == "price" else f"{name}_stderr"] * cells[QUANTITY]).values
        errors = [stderr, np.linalg.norm(each, axis=0), each.sum(axis=0)]
        ratios = (f"{np.linalg.norm(error) / np.linalg.norm(misses):.2f}" for error in errors)
        yield [name, f"{100 * np.mean(misses <= half_width):.1f}%", *ratios]


def run(folder: Path, quick: bool) -> str:
    seeds, paths, most_paths = (3, 256, 1024) if quick else (200, 2**14, 2**21)
    rows = []
    for number, (label, (tables, names)) in enumerate(list(RUNS.items())[: 1 if quick else None]):
        names = names[-1:] if quick else names
        trades = list(dict.fromkeys(trade for name in names for trade in BOOKS[name]))
        cells = priced(folder, str(number), tables, trades, range(seeds), paths)
        exact = tables | {"method": "auto"}
        reference = priced(folder, f"{number}-reference", exact, trades, range(seeds, seeds + 1), most_paths)
        rows += [[label, name, *row] for name in names for row in measured(cells, reference, BOOKS[name])]
    header = ["Model and method", "Book", "Figure", "Covered", "Stated", "In quadrature", "Added"]
    noise = 100 * np.sqrt(0.05 * 0.95 / seeds)
    return PAGE.format(seeds=seeds, paths=paths, reference=most_paths, noise=noise, table=report.table(header, rows))
