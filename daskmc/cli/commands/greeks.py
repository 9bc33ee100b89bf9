from daskmc.cli import options
from daskmc.core.formatting import printable


def command(
    job_file: options.JobFile,
    settings: options.Settings = None,
    json: options.Json = False,
    cluster: options.Cluster = "threads",
    workers: options.Workers = None,
) -> None:
    """Delta, gamma, vega, rho and theta of one job, and its sensitivity to other keys."""
    from daskmc.pricing.greeks.api import column_names, greeks_of

    job = options.load(job_file, settings, cluster)
    column_names(job)
    with options.running(cluster, workers):
        result = greeks_of(job)
    if json:
        options.print_json(result.to_dict())
    else:
        print(printable(str(result)))
