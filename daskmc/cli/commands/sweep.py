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
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="STORE", help="The zarr store: a path or a URL.", show_default=False),
    ],
    cases: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="A CSV, TSV or xlsx file with one trade or scenario a row.")
    ] = None,
    settings: options.Settings = None,
    extend: Annotated[
        bool, typer.Option("--extend", help="Grow a store that has fewer values or rows, and price only the new cells.")
    ] = False,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Price only the Ith of N parts. They may all run at once.")
    ] = None,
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
    from daskmc.jobs.sweeps.shards import Shard

    part = Shard.of(shard, "--shard")
    cells = Cells(options.load(job_file, settings, cluster), cases)
    script = job_script(cluster, workers)
    with ExitStack() as stack:
        with progress("cells checked") as report:
            sweep = stack.enter_context(Sweep(cells, output, checking=report, extend=extend, shard=part))
        overruled = [key for key, _ in map(parse_setting, settings or []) if cells.overrules(key)]
        for warning in [*sweep.warnings, *(f"--set {key} has no effect, since each cell sets it" for key in overruled)]:
            tell(f"warning: {warning}")
        if dry_run:
            _print_plan(sweep, script, json)
            return
        if sweep.batches:
            _run(sweep, cluster, workers)
        else:
            sweep.prepare()
    _print_results(sweep, output, json)


def _run(sweep: "Sweep", cluster: str, workers: int | None) -> None:
    if sweep.done_before:
        tell(f"resuming: {sweep.done_before:,} of {len(sweep.own):,} cells are done" + _of_shard(sweep))
    with options.running(cluster, workers), progress("cells") as report:
        sweep.run(report)


def _of_shard(sweep: "Sweep") -> str:
    return f" in shard {sweep.shard}" if sweep.shard else ""


def _print_results(sweep: "Sweep", name: str, json: bool) -> None:
    """A shard answers for its own cells alone, and does not list them."""
    from daskmc.jobs.sweeps import loading, reading, report

    dataset = loading.load(sweep.folder)
    state = report.summary(dataset, sweep.folder, name)
    own, done = len(sweep.own), int(dataset["done"].values.ravel()[sweep.own].sum())
    if not sweep.shard:
        show.print_cells(dataset, state, json)
    elif json:
        options.print_json(state | {"shard": {"name": str(sweep.shard), "cells": own, "done": done}})
    else:
        print(f"shard {sweep.shard}: {done:,} of {own:,} cells done; {state['done']:,} of {state['cells']:,} in all")
    if done < own:
        for line in reading.failures(dataset) if sweep.shard else []:
            tell(line)
        raise RunError(f"{own - done:,} of {own:,} cells{_of_shard(sweep)} failed; running again tries them again")


def _print_plan(sweep: "Sweep", script: str | None, json: bool) -> None:
    from daskmc.jobs.sweeps.estimates import cpu_seconds

    cells, left = sweep.cells, len(sweep.own) - sweep.done_before
    seconds = cpu_seconds(cells, sweep.batches)
    if json:
        counts = {"cells": cells.count, "done": sweep.done_before, "sizes": cells.sizes}
        options.print_json(counts | {"cpu_seconds": seconds, "job_script": script})
        return
    lines = [f"{cells.count:,} cells: {' × '.join(f'{name} ({size:,})' for name, size in cells.sizes.items())}"]
    lines += [f"  {cells.name(cell)}" for cell in range(min(cells.count, _CELLS_LISTED))]
    lines += [f"  … {cells.count - _CELLS_LISTED:,} more"] * (cells.count > _CELLS_LISTED)
    lines += [f"{left:,} to price{_of_shard(sweep)}; estimated CPU time: roughly {duration(seconds)}"]
    print(printable("\n".join([*lines, *(["", script] if script else [])])))
