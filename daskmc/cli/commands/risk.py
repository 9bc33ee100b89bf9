from pathlib import Path
from typing import Annotated

import typer

from daskmc.cli import options
from daskmc.core.formatting import printable


def command(
    job_file: options.JobFile,
    cases: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="A CSV, TSV or xlsx file with one position a row.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the profiles, as .png, .svg or .pdf.")] = None,
    settings: options.Settings = None,
    json: options.Json = False,
    cluster: options.Cluster = "threads",
    workers: options.Workers = None,
) -> None:
    """Value at risk, expected shortfall and exposure profiles of a job's positions, or of a table of them."""
    from daskmc.engine.plots import check_plot_file
    from daskmc.jobs.sweeps.positions import holding_cases
    from daskmc.pricing.risk import api, report

    job = options.load(job_file, settings, cluster)
    if cases:
        job = holding_cases(job, cases)
    api.column_names(job)
    if plot:
        check_plot_file(plot, "--plot")
    with options.running(cluster, workers):
        dataset = api.risk_of(job, plot)
    if json:
        options.print_json(report.to_dict(dataset))
    else:
        print(printable(report.to_text(dataset)))
