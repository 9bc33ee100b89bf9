"""How the time and the memory of a book grow with its trades."""

import json
import os
import tempfile
from pathlib import Path

import daskmc as mc
from daskmc.jobs.sweeps.positions import holding_cases
from daskmc.pricing.risk.api import risk_of
from experiments import books
from experiments.benchmarks.harness import Figure, peak_megabytes, timed

JOB = books.JOB | {"method": "mc", "run": {"paths": 10_000}}
_COMMAND = "import daskmc.cli\ntry: daskmc.cli.main({})\nexcept SystemExit as stopped: assert not stopped.code"


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        return [*prices(Path(folder), 1000, 10_000), risk(Path(folder), 100, 1000)]


def prices(folder: Path, few: int, many: int) -> list[Figure]:
    """The whole command, in a fresh process: reading, checking, pricing, saving and the totals."""
    (job := folder / "job.json").write_text(json.dumps(JOB))

    def seconds_and_megabytes(count: int) -> tuple[float, float]:
        cases = books.write(folder / f"{count}.csv", books.trades(count))
        arguments = ["sweep", str(job), "--cases", str(cases), "-o", f"{folder}/{count}.zarr", "--workers", "1"]
        started = os.times()
        megabytes = peak_megabytes(_COMMAND.format(arguments))
        return sum(os.times()[2:4]) - sum(started[2:4]), megabytes

    _, small, large = map(seconds_and_megabytes, (len(books.KINDS), few, many))  # The first compiles the kernels.
    name = f"A book of {many:,} mixed trades, over one of {few:,}"
    return [
        Figure(f"{name}: {what}", more / less, detail=f"{more:.0f} {unit} and {less:.0f} {unit}")
        for what, unit, less, more in zip(["CPU time", "memory"], ["s", "MB"], small, large, strict=True)
    ]


def risk(folder: Path, few: int, many: int) -> Figure:
    job = mc.load_job(JOB | {"risk": {"times": 4, "training_paths": 4096}})

    def seconds(count: int) -> float:
        cases = books.write(folder / "positions.csv", books.trades(count))
        return timed(lambda: risk_of(holding_cases(job, cases)), repeats=1)[0]

    _, less, more = map(seconds, (len(books.KINDS), few, many))
    return Figure(
        f"Risk of {many:,} mixed positions, over {few:,}", more / less, detail=f"{more:.0f} s and {less:.1f} s"
    )
