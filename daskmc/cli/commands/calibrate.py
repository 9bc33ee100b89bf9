from pathlib import Path
from typing import Annotated

import typer

from daskmc.cli import options
from daskmc.core.errors import InputError
from daskmc.core.formatting import printable


def command(
    job_file: options.JobFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the fitted job, as .toml or .json.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Save a plot, as .png, .svg or .pdf.")] = None,
    settings: options.Settings = None,
    json: options.Json = False,
) -> None:
    """Fit a job's model to its quotes, and show how well it fits."""
    from daskmc.engine.plots import check_plot_file
    from daskmc.jobs import fitted_jobs, job_writer, jobfiles

    tables = jobfiles.read_tables(job_file)
    tables = jobfiles.with_values(tables, dict(map(jobfiles.parse_setting, settings or [])))
    if plot:
        check_plot_file(plot, "--plot")
    if output:
        _check_output(output, job_file)
    fit, fitted = fitted_jobs.fitted_job(tables, job_file.resolve().parent)
    if output:
        job_writer.write_tables(fitted, output)
    if plot:
        fit.plot().savefig(plot, dpi=150)
    if json:
        options.print_json(fit.to_dict())
    else:
        print(printable(str(fit)))


def _check_output(output: Path, job_file: Path) -> None:
    if output.suffix.lower() not in (".toml", ".json") or output.is_dir() or not output.parent.is_dir():
        raise InputError("must be a .toml or .json file in a folder that exists", "--output", str(output))
    if output.exists() and output.samefile(job_file):
        raise InputError("is the job itself, which would lose its quotes; choose another name", "--output", str(output))
