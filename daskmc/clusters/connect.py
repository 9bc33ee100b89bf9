"""What `--cluster` and `--workers` mean."""

from collections.abc import Iterator
from contextlib import contextmanager

import dask

from daskmc.errors import InputError


@contextmanager
def connect(cluster: str, workers: int | None) -> Iterator[None]:
    """Make the cluster Dask's active scheduler."""
    if cluster == "threads":
        with dask.config.set(scheduler="threads", num_workers=workers):
            yield
    elif cluster == "local":
        from distributed import Client, LocalCluster

        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=workers, threads_per_worker=1, **loopback) as local, Client(local):
            yield
    else:
        raise InputError("must be threads or local", "--cluster", cluster)
