"""Starts or joins each kind of cluster. What must be closed afterwards goes on the given stack."""

import importlib
import logging
import math
import signal
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Scheduler, Security, SpecCluster, WorkerPlugin
from distributed.utils import get_ip_interface

import daskmc
from daskmc.core.errors import InputError, RunError
from daskmc.core.extras import require
from daskmc.jobs.clusters.batch import BatchSystem
from daskmc.jobs.clusters.pool import JobPool
from daskmc.jobs.clusters.security import for_one_run, without_web_pages

log = logging.getLogger("daskmc")

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
# An HTTP port is open until it can be closed, and its default is every address.
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}


def local(stack: ExitStack, workers: int) -> Client:
    """Processes on this machine, which its other users cannot join."""
    security, settings = for_one_run(), without_web_pages()
    _allow_many_connections()
    # Dask closes a worker for good if it is absent 15 s after it died, as it may be from having died again.
    stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "1000d"}))
    try:
        with _ctrl_c_kept_from_children(), dask.config.set(settings):
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                security=security,
                config=settings,
                scheduler_kwargs=_NO_DASHBOARD,
                silence_logs=logging.getLogger("distributed").level,
            )
    except RuntimeError as error:
        raise RunError(f'the workers did not start; a script needs `if __name__ == "__main__":` ({error})') from None
    return _own_client(stack, stack.enter_context(cluster))


def _own_client(stack: ExitStack, cluster: Any) -> Client:
    """The client of a cluster that serves this run alone, and so can be set up for it."""

    class Dedicated(WorkerPlugin):
        # Nested, so that it is sent by value, and a worker with another daskmc lives to say so.
        def setup(self, worker: Any) -> None:
            worker.http_server.stop()
            # Dask would pause it at 80% of its memory, to spill results. Ours are tiny, so it would never resume.
            worker.memory_manager.memory_pause_fraction = math.inf

    async def close_http_port() -> None:
        cluster.scheduler.http_server.stop()

    client = stack.enter_context(Client(cluster))
    client.sync(close_http_port)
    client.register_plugin(Dedicated(), name="daskmc")
    return client


def _allow_many_connections() -> None:
    """A worker holds several to the scheduler, so a few hundred reach the usual limit of 1,024 open files."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


@contextmanager
def _ctrl_c_kept_from_children() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. They inherit this mask, and are left for the driver to close."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would clear the mask.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def joined(stack: ExitStack, address: str) -> Client:
    """A scheduler that somebody else runs."""
    try:
        client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS))
    except OSError:
        raise InputError(f"no Dask scheduler answered within {_CONNECT_SECONDS} s", "--cluster", address) from None
    except Exception as error:
        needs_keys = address.startswith("tls://") and not Security().tls_ca_file
        reason = "needs certificates, under distributed.comm.tls in Dask's configuration" if needs_keys else error
        raise InputError(f"cannot connect: {reason}", "--cluster", address) from None
    _check_versions(client, address)
    return client


def _check_versions(client: Client, address: str) -> None:
    def installed() -> Any:
        # Nested, so that it is sent by value and runs where daskmc is missing.
        try:
            return importlib.import_module("daskmc").__version__
        except ImportError:
            return None

    workers = client.run(installed, on_error="ignore")
    versions = {"the scheduler": client.run_on_scheduler(installed)} | {f"worker {w}": v for w, v in workers.items()}
    for where, version in versions.items():
        if version != daskmc.__version__:
            found = f"daskmc {version}" if version else "no daskmc"
            raise InputError(f"{where} has {found}, and needs {daskmc.__version__}", "--cluster", address)


def submitted(stack: ExitStack, system: BatchSystem, jobs: int) -> tuple[Client, JobPool]:
    """A scheduler in this process, with TLS, and batch jobs to work for it."""
    require("cryptography", "hpc")
    commands = system.commands()
    host = _host(system)
    security = for_one_run()
    _allow_many_connections()
    keys = _share_keys(stack, security, system.profile.logs)
    # Jobs that reach their time limit together can pass one innocent task from dying worker to dying worker.
    failures = max(dask.config.get("distributed.scheduler.allowed-failures"), 10)
    options = {"host": host, "port": 0, "protocol": "tls", "security": security, "allowed_failures": failures}
    scheduler = {"cls": Scheduler, "options": options | _NO_DASHBOARD}
    with dask.config.set(without_web_pages()):
        cluster = stack.enter_context(SpecCluster(scheduler=scheduler, security=security))
    client = _own_client(stack, cluster)
    pool = JobPool(commands, lambda name: system.script(cluster.scheduler_address, name, keys), jobs)
    stack.callback(pool.close)
    try:
        pool.submit_one()
    except RunError as error:
        raise InputError(f"the first job was refused: {error}") from None
    return client, pool


def _host(system: BatchSystem) -> str:
    """The one address to listen on. Given none, Dask would listen on all, and name the one that faces the internet."""
    if host := system.profile.host:
        if address := _own_address(host):
            return address
        raise InputError("is not an IPv4 address or name of this machine", "host", host)
    if interface := system.setting("interface"):
        try:
            return get_ip_interface(interface)
        except ValueError as error:
            raise InputError(str(error), "interface", interface) from None
    address = _own_address(socket.gethostname()) or _LOOPBACK
    if address.startswith("127."):
        log.warning("only jobs on this machine can connect; for other nodes, set interface or host in the profile")
    return address


def _own_address(host: str) -> str | None:
    try:
        with socket.socket() as trial:
            trial.bind((host, 0))
            address = trial.getsockname()[0]
    except (OSError, TypeError):
        return None
    return None if address == "0.0.0.0" else address


def _share_keys(stack: ExitStack, security: Security, logs: Path) -> Path:
    """A folder with the workers' key, which only this user can read. It lies with the logs, on a shared disk."""
    try:
        logs.mkdir(parents=True, exist_ok=True)
        temporary = tempfile.TemporaryDirectory(prefix=".keys-", dir=logs.resolve(), ignore_cleanup_errors=True)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", "log_directory", str(logs)) from None
    folder = Path(stack.enter_context(temporary))
    for name, text in [("certificate.pem", security.tls_worker_cert), ("key.pem", security.tls_worker_key)]:
        (folder / name).touch(mode=0o600)
        (folder / name).write_text(text)
    return folder
