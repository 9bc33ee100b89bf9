"""How often a book's total lies within its interval: `python -m experiments.book_coverage`."""

import argparse
import tempfile
import warnings
from pathlib import Path

import dask
import numpy as np

import daskmc as mc
from daskmc.jobs.sweeps import totals
from experiments import books

_PATHS, _REFERENCE_PATHS = 2**14, 2**23
BOOKS = {
    "14 mixed trades, all long": books.trades(14, hedged=False),
    "14 mixed trades, long and short": books.trades(14),
    "Asian butterfly": [
        {"product": "asian", "fixings": 12, "strike": strike, "quantity": quantity}
        for strike, quantity in [(95, 1), (100, -2), (105, 1)]
    ],
    "Call spread, 100 to 101": [{"strike": 100, "quantity": 1}, {"strike": 101, "quantity": -1}],
    "20 calls bought and 20 puts sold": [
        {"option": option, "strike": strike, "quantity": side}
        for option, side in [("call", 1), ("put", -1)]
        for strike in range(80, 120, 2)
    ],
    "Far digitals against a call": [
        {"product": "digital", "strike": 250, "quantity": 1000},
        {"product": "digital", "strike": 260, "quantity": -1000},
        {"product": "european", "strike": 200, "quantity": -1},
    ],
}


def measure(rows: list[dict], method: str, seeds: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        cases = books.write(Path(folder) / "book.csv", rows)
        reference = mc.load_job(books.JOB | {"run": {"paths": _REFERENCE_PATHS, "seed": seeds}}).sweep(cases=cases)
        job = {"method": method, "run": {"paths": _PATHS}, "sweep": {"seed": list(range(seeds))}}
        cells = mc.load_job(books.JOB | job).sweep(cases=cases)
    truth = totals.totals(reference)[-1].figures["price"][0]
    value, stderr, half_width = totals.totals(cells)[-1].figures["price"]
    true_error, each = np.sqrt(np.mean((value - truth) ** 2)), abs(cells["quantity"] * cells["stderr"]).values
    stated = [stderr, np.linalg.norm(each, axis=0), each.sum(axis=0)]
    ratios = " | ".join(f"{np.sqrt(np.mean(errors**2)) / true_error:.2f}" for errors in stated)
    return f"{100 * np.mean(abs(value - truth) <= half_width):.1f}% | {ratios}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--only", default="", help="a part of the books' names")
    options = parser.parse_args()
    print("| Book | Method | Covered | Stated error | In quadrature | Added up |", "| --- " * 6 + "|", sep="\n")
    for name, rows in BOOKS.items():
        for method in ("mc", "auto") if options.only in name else ():
            print(f"| {name} | `{method}` | {measure(rows, method, options.seeds)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mc.PricingWarning)
    with dask.config.set(num_workers=1):
        main()
