"""What `--cluster` and `--workers` mean."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask
from dask.system import CPU_COUNT

from daskmc.core.errors import InputError
from daskmc.core.fields import whole
from daskmc.jobs.clusters.batch import BatchSystem
from daskmc.jobs.clusters.profile import MOST_JOBS, Profile, seconds
from daskmc.jobs.clusters.quiet import quiet_logs
from daskmc.jobs.clusters.stopping import Stopper
from daskmc.jobs.clusters.watchdog import Watchdog
from daskmc.jobs.jobfiles import read_tables

_TIMEOUT_VARIABLE = "DASKMC_NO_WORKER_TIMEOUT"
_DEFAULT_TIMEOUT = 3600.0
_MOST_PROCESSES = max(4 * CPU_COUNT, 32)


@contextmanager
def connect(cluster: str | os.PathLike[str], workers: int | None = None) -> Iterator[None]:
    """Compute on "threads", "local" processes, a running scheduler's address or file, or the jobs of a profile.

    `workers` counts threads, processes or jobs. Whatever was started is stopped on the way out. SIGTERM raises
    `KeyboardInterrupt`, as Ctrl-C does, and a cluster that stays without workers raises `RunError`.
    """
    target = _resolve(os.fspath(cluster))
    count = _count(target, workers)
    stopper = Stopper()
    with stopper.listening(), ExitStack() as stack:
        if target == "threads":
            stack.enter_context(dask.config.set(scheduler="threads", num_workers=count))
        else:
            with stopper.held():
                stack.enter_context(_start(stack, target, count).watching(stopper))
        yield


def job_script(cluster: str | os.PathLike[str], workers: int | None = None) -> str | None:
    """The script that each job would run, or None where there are no jobs. It starts and writes nothing."""
    target = _resolve(os.fspath(cluster))
    count = _count(target, workers)
    if not isinstance(target, Profile):
        return None
    script = BatchSystem(target).script(
        f"tls://{target.host or 'DRIVER'}:PORT", "job1", target.logs.resolve() / ".keys"
    )
    return f"{script}# Submitted as {count:,} job{'s' * (count > 1)}.\n"


def _start(stack: ExitStack, target: str | Profile, count: int) -> Watchdog:
    from daskmc.jobs.clusters import start

    timeout = _timeout(target)
    stack.enter_context(quiet_logs())
    if isinstance(target, Profile):
        client, pool = start.submitted(stack, BatchSystem(target), count)
        advice = f"see the job logs in {target.logs.resolve()}, or if the jobs are only queued, raise no_worker_timeout"
        return Watchdog(client, timeout, advice, pool)
    if target == "local":
        return Watchdog(start.local(stack, count), timeout, "set DASK_LOGGING__DISTRIBUTED=info to see their logs")
    return Watchdog(start.joined(stack, target), timeout, f"see the job logs of the workers of {target}")


def _resolve(cluster: str) -> str | Profile:
    """A profile, a scheduler's address, "threads" or "local"."""
    if cluster in ("threads", "local"):
        return cluster
    if not os.path.isfile(cluster):  # noqa: PTH113 (Path.is_file raises on a long name)
        if _is_address(cluster):
            return cluster
        reason = (
            "must be threads, local, an address such as tcp://host:8786, or a scheduler file or profile that exists"
        )
        raise InputError(reason, "--cluster", cluster)
    table = read_tables(Path(cluster))
    if "address" in table:
        if not _is_address(table["address"]):
            raise InputError("must look like tcp://host:8786", f"{cluster}: address", table["address"])
        return table["address"]
    try:
        return Profile(**table)
    except InputError as error:
        raise InputError(f"{cluster}: {error}") from None


def _is_address(text: object) -> bool:
    found = re.fullmatch(r"(?:\w+://)?(?:[\w.-]+|\[[\w:.%]+\]):([0-9]{1,5})", str(text))
    return found is not None and 0 < int(found[1]) < 2**16


def _count(target: str | Profile, workers: int | None) -> int:
    if workers is None:
        return target.jobs if isinstance(target, Profile) else CPU_COUNT
    try:
        return whole(1, _MOST_PROCESSES if target == "local" else MOST_JOBS)(workers)
    except InputError as error:
        raise InputError(error.reason, "--workers", workers) from None


def _timeout(target: str | Profile) -> float:
    if text := os.environ.get(_TIMEOUT_VARIABLE):
        try:
            return seconds(text)
        except InputError as error:
            raise InputError(error.reason, _TIMEOUT_VARIABLE, text) from None
    return (target.no_worker_timeout if isinstance(target, Profile) else None) or _DEFAULT_TIMEOUT
