from pathlib import Path
from typing import Annotated

import typer

from daskmc.cli import options
from daskmc.core.formatting import printable


def command(
    job_file: options.JobFile,
    cash_flows: Annotated[
        bool, typer.Option("--cash-flows", help="Add each date's cash flow and chance of ending.")
    ] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Save those as .png, .svg or .pdf.")] = None,
    settings: options.Settings = None,
    json: options.Json = False,
    cluster: options.Cluster = "threads",
    workers: options.Workers = None,
) -> None:
    """Price one job."""
    from daskmc.engine.plots import check_plot_file

    job = options.load(job_file, [*(settings or []), *["run.cash_flows=true"] * bool(cash_flows or plot)], cluster)
    job.problem()
    if plot:
        check_plot_file(plot, "--plot")
    with options.running(cluster, workers):
        result = job.price()
    if plot:
        result.plot_cash_flows().savefig(plot, dpi=150)
    if json:
        options.print_json(result.to_dict())
    else:
        print(printable(str(result)))
