from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daskmc.cli import options
from daskmc.cli.commands import show
from daskmc.cli.terminal import progress, tell
from daskmc.core.errors import RunError
from daskmc.core.formatting import duration, printable

if TYPE_CHECKING:
    from daskmc.jobs.sweeps.driver import Sweep

_CELLS_LISTED = 20


def command(
    job_file: options.JobFile,
    output: options.Output,
    cases: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="A CSV, TSV or xlsx file with one trade or scenario a row.")
    ] = None,
    settings: options.Settings = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the cells, the CPU time and the job script, and write nothing.")
    ] = False,
    json: options.Json = False,
    cluster: options.Cluster = "threads",
    workers: options.Workers = None,
) -> None:
    """Price a grid or a table of jobs into a zarr store. Run it again to resume."""
    from daskmc.jobs.clusters.connect import job_script
    from daskmc.jobs.jobfiles import parse_setting
    from daskmc.jobs.sweeps.cells import Cells
    from daskmc.jobs.sweeps.driver import Sweep

    cells = Cells(options.load(job_file, settings, cluster), cases)
    script = job_script(cluster, workers)
    with ExitStack() as stack:
        with progress("cells checked") as report:
            sweep = stack.enter_context(Sweep(cells, output, checking=report))
        overruled = [key for key, _ in map(parse_setting, settings or []) if cells.overrules(key)]
        for warning in [*sweep.warnings, *(f"--set {key} has no effect, since each cell sets it" for key in overruled)]:
            tell(f"warning: {warning}")
        if dry_run:
            _print_plan(sweep, script, json)
            return
        if sweep.batches:
            _run(sweep, cluster, workers)
    _print_results(output, json)


def _run(sweep: "Sweep", cluster: str, workers: int | None) -> None:
    if sweep.done_before:
        tell(f"resuming: {sweep.done_before:,} of {sweep.cells.count:,} cells are done")
    with options.running(cluster, workers), progress("cells") as report:
        sweep.run(report)


def _print_results(store: Path, json: bool) -> None:
    from daskmc.jobs.sweeps import reading, report

    dataset = reading.load(store.expanduser())
    state = report.summary(dataset, store)
    show.print_cells(dataset, state, json)
    if state["done"] < state["cells"]:
        raise RunError(f"{state['failed']:,} of {state['cells']:,} cells failed; running again tries them again")


def _print_plan(sweep: "Sweep", script: str | None, json: bool) -> None:
    from daskmc.jobs.sweeps.estimates import cpu_seconds

    cells, left = sweep.cells, sweep.cells.count - sweep.done_before
    seconds = cpu_seconds(cells, sweep.batches)
    if json:
        counts = {"cells": cells.count, "done": sweep.done_before, "sizes": cells.sizes}
        options.print_json(counts | {"cpu_seconds": seconds, "job_script": script})
        return
    lines = [f"{cells.count:,} cells: {' × '.join(f'{name} ({size:,})' for name, size in cells.sizes.items())}"]
    lines += [f"  {cells.name(cell)}" for cell in range(min(cells.count, _CELLS_LISTED))]
    lines += [f"  … {cells.count - _CELLS_LISTED:,} more"] * (cells.count > _CELLS_LISTED)
    lines += [f"{left:,} to price; estimated CPU time: roughly {duration(seconds)}"]
    print(printable("\n".join([*lines, *(["", script] if script else [])])))
