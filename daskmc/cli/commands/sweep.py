from daskmc.cli import options


def command(
    job_file: options.JobFile,
    output: options.Output,
    settings: options.Settings = None,
    cluster: options.Cluster = "threads",
    workers: options.Workers = None,
) -> None:
    """Price a grid of jobs into a zarr store."""
    from daskmc.sweeps.driver import sweep_job

    job = options.load(job_file, settings)
    with options.running(cluster, workers):
        print(sweep_job(job, output))
