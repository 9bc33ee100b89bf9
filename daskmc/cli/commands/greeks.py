from pathlib import Path
from typing import Annotated

import typer

from daskmc.cli import options
from daskmc.core.errors import InputError
from daskmc.core.formatting import printable


def command(
    job_file: options.JobFile,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the buckets, as .png, .svg or .pdf.")] = None,
    settings: options.Settings = None,
    json: options.Json = False,
    cluster: options.Cluster = "threads",
    workers: options.Workers = None,
) -> None:
    """Delta, gamma, vega, rho and theta of one job, and its sensitivity to other keys, whole or by bucket."""
    from daskmc.engine.plots import check_plot_file
    from daskmc.pricing.greeks.api import greeks_of, has_buckets

    job = options.load(job_file, settings, cluster)
    if not has_buckets(job) and plot:
        raise InputError("shows buckets; set greeks.buckets, with a curve or a surface in parameters", "--plot")
    if plot:
        check_plot_file(plot, "--plot")
    with options.running(cluster, workers):
        result = greeks_of(job)
    if json:
        options.print_json(result.to_dict())
    else:
        print(printable(str(result)))
    if plot:
        result.plot(plot)
