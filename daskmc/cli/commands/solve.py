from typing import Annotated

import typer

from daskmc.cli import options
from daskmc.core.formatting import printable


def command(
    job_file: options.JobFile,
    key: Annotated[str, typer.Option("--for", metavar="KEY", help="Such as product.terms.coupon.", show_default=False)],
    price: Annotated[float, typer.Option(metavar="AMOUNT", help="The price to reach.", show_default=False)],
    settings: options.Settings = None,
    json: options.Json = False,
    cluster: options.Cluster = "threads",
    workers: options.Workers = None,
) -> None:
    """Find the value of one key, such as a coupon, that gives a price."""
    from daskmc.jobs.solving import Solver

    solver = Solver(options.load(job_file, settings, cluster), key, price)
    with options.running(cluster, workers):
        solution = solver.solve()
    if json:
        options.print_json(solution.to_dict())
    else:
        print(printable(str(solution)))
