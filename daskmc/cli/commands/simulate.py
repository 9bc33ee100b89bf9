from daskmc.cli import options
from daskmc.core.formatting import printable


def command(
    job_file: options.JobFile,
    output: options.Output,
    settings: options.Settings = None,
    json: options.Json = False,
    cluster: options.Cluster = "threads",
    workers: options.Workers = None,
) -> None:
    """Save a job's paths, at its product's dates, to a zarr store."""
    from daskmc.jobs import path_store

    job = options.load(job_file, settings, cluster)
    dataset = path_store.dataset_for(job)
    store = path_store.checked_destination(dataset, output)
    with options.running(cluster, workers, "tasks"):
        path_store.save(dataset, store)
    sizes = dict(dataset["spot"].sizes)
    if json:
        options.print_json({"store": str(output), **sizes})
    else:
        print(printable(f"saved {' × '.join(f'{size:,} {name}s' for name, size in sizes.items())} to {output}"))
