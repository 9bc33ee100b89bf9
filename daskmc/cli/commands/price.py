from daskmc.cli import options
from daskmc.core.formatting import printable


def command(
    job_file: options.JobFile,
    settings: options.Settings = None,
    json: options.Json = False,
    cluster: options.Cluster = "threads",
    workers: options.Workers = None,
) -> None:
    """Price one job."""
    job = options.load(job_file, settings, cluster)
    job.problem()
    with options.running(cluster, workers):
        result = job.price()
    if json:
        options.print_json(result.to_dict())
    else:
        print(printable(str(result)))
