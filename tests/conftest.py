import logging
from types import SimpleNamespace

import dask
import pytest
from hypothesis import settings

from daskmc.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# Or a worker that a test kills again and again would, on a slow machine, be closed for good while it restarts.
dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
# Or what a command prints would depend on which test is the first to compile.
logging.getLogger("daskmc.compiling").disabled = True


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command in this process, and returns its code, out and err."""
    monkeypatch.setattr("daskmc.cli.terminal._QUIET_SECONDS", 1e9)  # Or a slow run would add lines of progress.

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stopped.value.code or 0, out=out, err=err)

    return run


@pytest.fixture(scope="module")
def two_processes():
    """A client of a real cluster on loopback. Use it with `dask.config.set(scheduler=two_processes)`."""
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
