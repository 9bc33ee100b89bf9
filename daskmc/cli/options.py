"""The arguments that several commands share, and the set-up that they call for."""

import json
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daskmc.cli import terminal

if TYPE_CHECKING:
    from daskmc.jobs.calls import Job

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A TOML or JSON job file.", show_default=False)]
Output = Annotated[Path, typer.Option("--output", "-o", help="The zarr store to write.", show_default=False)]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in product.strike=105. Repeatable."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="How many threads, processes or batch jobs.", show_default=False)
]
Cluster = Annotated[
    str,
    typer.Option(
        metavar="WHERE", help="threads, local, a scheduler's address or file, or a profile such as cluster/slurm.toml."
    ),
]


def load(job_file: Path, settings: list[str] | None, cluster: str) -> "Job":
    from daskmc.core.user_functions import check_sendable, functions_named
    from daskmc.jobs.calls import load_job
    from daskmc.jobs.jobfiles import parse_setting

    values = dict(map(parse_setting, settings or []))
    # A tolerance on the command line replaces the file's path count, which would otherwise cap it.
    if values.keys() & {"run.tol", "run.rtol", "method.rmse"}:
        values.setdefault("run.paths", None)
    job = load_job(job_file, values)
    if cluster != "threads":
        check_sendable([job, functions_named(job.tables, job.folder)])
    return job


@contextmanager
def running(cluster: str, workers: int | None, unit: str = "paths") -> Iterator[None]:
    """Compute on the chosen cluster, with progress shown."""
    from daskmc.engine.scheduling import reporting
    from daskmc.jobs.clusters.connect import connect

    try:
        with connect(cluster, workers), terminal.progress(unit) as report, reporting(report):
            yield
    except KeyboardInterrupt as interrupt:
        number = getattr(interrupt, "number", signal.SIGINT)
        with suppress(OSError):  # The terminal may be what has gone.
            terminal.tell("interrupted" if number == signal.SIGINT else f"stopped by {signal.Signals(number).name}")
        raise typer.Exit(128 + number) from None


def print_json(values: Any) -> None:
    print(json.dumps(values, indent=2, allow_nan=False))
