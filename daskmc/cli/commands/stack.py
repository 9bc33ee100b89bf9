from pathlib import Path
from typing import Annotated

import typer

from daskmc.cli import options
from daskmc.core.formatting import printable


def command(
    samples: Annotated[
        Path,
        typer.Argument(
            metavar="SAMPLES",
            help="A CSV or xlsx table, a .npy or .npz file, or a zarr store, with a row for each path.",
            show_default=False,
        ),
    ],
    values: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The column or array of values. By default value or payoff, or the last."),
    ] = None,
    skip: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A column that is not a normal. Repeatable.")
    ] = None,
    fit: Annotated[str, typer.Option(metavar="NAME", help="The fit, such as piecewise_linear or relu_net.")] = "ridge",
    folds: Annotated[int, typer.Option(metavar="N", help="How many folds.")] = 2,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="An option, as in fit.degree=4 or confidence=0.99. Repeatable."
        ),
    ] = None,
    json: options.Json = False,
    cluster: options.Cluster = "threads",
    workers: options.Workers = None,
) -> None:
    """Reduce the error of your own simulator's mean, from its normals and values."""
    from daskmc.jobs import sample_files
    from daskmc.jobs.jobfiles import parse_setting
    from daskmc.pricing.stacking import api

    method, run = api.configure({"fit": fit, "folds": folds} | dict(map(parse_setting, settings or [])))
    loaded = sample_files.read_samples(samples, values, skip or [])
    api.check(loaded, method)
    with options.running(cluster, workers, "tasks"):
        result = api.stack_samples(loaded, method, run)
    if json:
        options.print_json(result.to_dict())
    else:
        print(printable(str(result)))
