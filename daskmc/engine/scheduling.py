"""Runs a graph on whichever Dask scheduler is active, with progress, and stops it when interrupted."""

import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import dask
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from threadpoolctl import OpenBLASController, ThreadpoolController

import daskmc
from daskmc.core.errors import RunError
from daskmc.engine.chunks import Opaque

# Told the paths done and the paths in all, for each graph in turn.
Progress = Callable[[int, int], None]

_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)
_inside_task: ContextVar[bool] = ContextVar("inside_task", default=False)
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


class Abandoned(Exception):
    """Ends a task whose result nobody is waiting for any more."""


@contextmanager
def _set(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def reporting(progress: Progress | None) -> Any:
    """A context in which runs report their progress."""
    return _set(_progress, progress)


class _OneBlasThread:
    """BLAS threads fight Dask's, and change the order of sums. Their limit is per process, so holders count."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                _take_control_of_blas()
                self._limit = _blas("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                _take_control_of_blas()
                self._limit.restore_original_limits()


def _take_control_of_blas() -> None:
    """From threadpoolctl 3.8, only the thread that first set OpenBLAS's limit may change it; others are ignored."""
    if release := getattr(OpenBLASController, "clear_controlling_thread", None):
        release(force=True)


@cache
def _blas(scipy_is_loaded: bool) -> ThreadpoolController:
    """Looking for libraries is slow, so it is done again only once SciPy has brought its own."""
    return ThreadpoolController()


one_blas_thread = _OneBlasThread()


@contextmanager
def in_task(job_name: str) -> Iterator[None]:
    """The context of a task's body: one BLAS thread, and graphs run here rather than scheduled."""
    # A worker that joins late may start from an install that has since been upgraded, and draw other paths.
    if (version := job_name.partition("@")[2]) and version != daskmc.__version__:
        raise RunError(f"a worker has daskmc {daskmc.__version__}, and needs {version}")
    flag = _flags.get(job_name) or _abandoned.get()
    with one_blas_thread, _set(_inside_task, True), _set(_progress, None), _set(_abandoned, flag):
        yield


def stop_if_abandoned() -> None:
    """Long loops call this, since a thread cannot be interrupted from outside."""
    flag = _abandoned.get()
    if flag is not None and flag.is_set():
        raise Abandoned


_flags: dict[str, threading.Event] = {}


@contextmanager
def named_job() -> Iterator[str]:
    """A name for `in_task`. Tasks in this process that still run when the context ends are told to stop."""
    name = f"{uuid.uuid4().hex}@{daskmc.__version__}"
    if _inside_task.get():
        yield name
        return
    flag = _flags[name] = threading.Event()
    try:
        yield name
    finally:
        flag.set()
    # After a failure the flag stays, for tasks that have been handed to a thread and not yet begun.
    del _flags[name]


def active_client() -> Any:
    """The `distributed` client that Dask's own collections would use, if there is one."""
    owner = None if _inside_task.get() else getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def thread_count() -> int:
    """How many tasks can run at once."""
    if client := active_client():
        return max(sum(client.nthreads().values()), 1)
    if _inside_task.get() or get_scheduler() is dask.local.get_sync:
        return 1
    return dask.config.get("num_workers", None) or CPU_COUNT


def compute(graph: dict[Any, Any], keys: list[Any], sizes: Mapping[Any, int]) -> Sequence[Any]:
    """The values of `keys`. `sizes` has the paths of the tasks that count towards progress."""
    if _inside_task.get():
        return dask.local.get_sync(graph, keys, callbacks=[])
    scheduler = get_scheduler() or dask.threaded.get
    progress = _progress.get()
    if progress is None or not sizes:
        return scheduler(graph, keys)
    done, total = 0, sum(sizes.values())

    def advance(key: Any, *_: Any) -> None:
        nonlocal done
        done += sizes.get(key, 0)
        progress(done, total)

    client = active_client()
    if client is None:
        with Callback(posttask=advance):
            return scheduler(graph, keys)
    return _compute_on(client, graph, keys, list(sizes), advance)


def _compute_on(
    client: Any, graph: dict[Any, Any], keys: list[Any], watched: list[Any], finished: Callable[[Any], None]
) -> Sequence[Any]:
    from distributed import as_completed

    futures = client.get(graph, [*keys, *watched], sync=False)
    arrivals = as_completed(futures[len(keys) :], loop=client.loop)
    # While a future is held, its value stays in a worker's memory, and is computed again if that worker dies.
    del futures[len(keys) :]
    for future in arrivals:
        if future.status in ("error", "cancelled"):
            break
        finished(future.key)
    return client.gather(futures)


def compute_collection(collection: Any) -> Any:
    """The value of a Dask delayed object, with progress by task on the local schedulers."""
    progress = _progress.get()
    if progress is None or active_client():
        return collection.compute()

    def advance(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        done = len(state["finished"])
        progress(done, done + sum(len(state[stage]) for stage in ("ready", "waiting", "running")))

    with Callback(posttask=advance):
        return collection.compute()


def _call(job_name: str, function: Opaque) -> Any:
    with in_task(job_name):
        return function.value()


def run_tasks(label: str, functions: Sequence[Callable[[], Any]]) -> list[Any]:
    """Call each function in a task of its own."""
    with named_job() as name:
        graph = {(f"{label}-{name}", i): (_call, name, Opaque(call)) for i, call in enumerate(functions)}
        return list(compute(graph, list(graph), {}))
