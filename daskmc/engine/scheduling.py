"""Runs a graph on whichever Dask scheduler is active, with progress, and stops it when interrupted."""

import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import dask
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.system import CPU_COUNT

import daskmc
from daskmc.core.errors import RunError
from daskmc.engine.blas import one_blas_thread

# Told the paths done and the paths in all, for each graph in turn.
Progress = Callable[[int, int], None]

# Short tasks lose little with their worker, and serve a cluster that has yet to grow. Each costs the driver 1 to 2 ms.
_USUAL_MOST_TASKS = 4096
_FEWEST_TASKS_PER_THREAD = 3

_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)
_inside_task: ContextVar[bool] = ContextVar("inside_task", default=False)
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
# Not in Dask's configuration, which all the threads of a process share.
_pool: ContextVar[Executor | None] = ContextVar("pool", default=None)
_most_tasks: ContextVar[int | None] = ContextVar("most_tasks", default=None)


@dataclass(frozen=True, eq=False)
class Opaque:
    """Hides a value from Dask, which would otherwise search it for keys and tasks, and hash its pickle.

    A user's class need not pickle the same way twice, which would stop a run on a cluster.
    """

    value: Any
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token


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


@contextmanager
def sharing(pool: Executor | None, most_tasks: int | None) -> Iterator[None]:
    """A context for one of several runs at once: its graphs use these threads, and are cut into so many tasks."""
    with _set(_pool, pool), _set(_most_tasks, most_tasks):
        yield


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
        return max(sum(client.sync(client.scheduler.ncores_running).values()), 1)
    if _inside_task.get() or get_scheduler() is dask.local.get_sync:
        return 1
    return dask.config.get("num_workers", None) or CPU_COUNT


def task_count(chunks: int) -> int:
    """How many tasks to make of these chunks: where they are many, the same number for each thread."""
    if most := _most_tasks.get():
        chunks = min(chunks, most)
    if chunks <= _USUAL_MOST_TASKS:
        return chunks
    threads = thread_count()
    return min(chunks, threads * max(-(-_USUAL_MOST_TASKS // threads), _FEWEST_TASKS_PER_THREAD))


def compute(graph: dict[Any, Any], keys: list[Any], sizes: Mapping[Any, int]) -> Sequence[Any]:
    """The values of `keys`. `sizes` has the paths of the tasks that count towards progress."""
    if _inside_task.get():
        return dask.local.get_sync(graph, keys, callbacks=[])
    scheduler = get_scheduler() or dask.threaded.get
    options = {"pool": pool} if (pool := _pool.get()) else {}
    progress = _progress.get()
    if progress is None or not sizes:
        return scheduler(graph, keys, **options)
    done, total = 0, sum(sizes.values())

    def advance(key: Any, *_: Any) -> None:
        nonlocal done
        done += sizes.get(key, 0)
        progress(done, total)

    client = active_client()
    if client is None:
        return scheduler(graph, keys, callbacks=_after_each_task(advance), **options)
    return _compute_on(client, graph, keys, list(sizes), advance)


def _after_each_task(function: Callable[..., None]) -> list[Any]:
    """Callbacks for one graph. As a context, Dask would call it for the graphs of other threads too."""
    return [*Callback.active, (None, None, None, function, None)]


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

    return collection.compute(callbacks=_after_each_task(advance))


def _call(job_name: str, function: Opaque) -> Any:
    with in_task(job_name):
        return function.value()


def run_tasks(label: str, functions: Sequence[Callable[[], Any]]) -> list[Any]:
    """Call each function in a task of its own."""
    with named_job() as name:
        graph = {(f"{label}-{name}", i): (_call, name, Opaque(call)) for i, call in enumerate(functions)}
        return list(compute(graph, list(graph), {}))
