"""Runs any number of independent calls, a bounded number at a time, on whichever Dask scheduler is active."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import dask
from dask.base import get_scheduler

from daskmc.core.errors import RunError
from daskmc.engine import scheduling
from daskmc.engine.chunks import Opaque

# Longer than this, a call might never fit into one worker's life.
_LONGEST_TASK_SECONDS = 600.0
_SHORTEST_SPREAD_SECONDS = 0.2
_SPREAD_AT_ONCE = 8
_COUNT_SECONDS = 1.0
_FETCH_SECONDS = 5.0


@dataclass(frozen=True)
class Lost:
    """In place of a call's value, when the call or its worker died."""

    reason: str


def is_not_the_calls_fault(error: BaseException) -> bool:
    """Whether the error comes from the cluster or from stopping, so that a call should not catch it."""
    return isinstance(error, scheduling.Abandoned | CancelledError) or type(error).__name__ == "KilledWorker"


class Window:
    """A call is one task, inside which its own graphs run.

    One that is long, or among the last, is *spread*: a thread here makes it, and its graphs go to all the workers.
    Its value is the same either way.
    """

    def __init__(self, stack: ExitStack) -> None:
        self._client = scheduling.active_client()
        self._threads, self._counted = scheduling.thread_count(), time.monotonic()
        self._running: dict[Any, Any] = {}
        self._spread: set[Any] = set()
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._arrived: list[Any] = []
        self._closed = threading.Event()
        self._pool = None
        if not self._client and get_scheduler() in (None, dask.threaded.get):
            # Tasks and spread graphs share these threads, so that together they keep to the count.
            self._pool = ThreadPoolExecutor(self._threads, "daskmc")
            stack.callback(self._pool.shutdown, wait=False, cancel_futures=True)
            stack.enter_context(dask.config.set(pool=self._pool))
        self._name = stack.enter_context(scheduling.named_job())
        stack.callback(self._close)

    def __len__(self) -> int:
        return len(self._running)

    def has_room(self, seconds: float, waiting: int) -> bool:
        """For a call that takes about this long on one thread, and is the first of `waiting` calls."""
        if self._spreads(seconds, waiting):
            return len(self._spread) < (_SPREAD_AT_ONCE if self._client else 1)
        return len(self._running) < 2 * self._threads + 2

    def submit(self, tag: Any, call: Callable[[], Any], seconds: float, waiting: int) -> None:
        future: Any
        if self._spreads(seconds, waiting):
            future = Future()
            self._spread.add(future)
            threading.Thread(target=self._make_here, args=(call, future), daemon=True).start()
        elif self._pool:
            future = self._pool.submit(_task, self._name, Opaque(call))
        else:
            future = self._client.submit(_task, self._name, Opaque(call), pure=False)
        self._running[future] = tag
        future.add_done_callback(self._ended.put)

    def collect(self, timeout: float) -> Iterator[tuple[Any, Any]]:
        """The tag and value of each call that has ended, after waiting at most this long for the first."""
        with suppress(queue.Empty):
            self._arrived.append(self._ended.get(timeout=timeout))
            while True:
                self._arrived.append(self._ended.get_nowait())
        # One whose value went with its worker is not done until it has been made again.
        for future in [future for future in self._arrived if future.done()]:
            try:
                value = self._value(future)
            except TimeoutError:
                continue
            self._arrived.remove(future)
            self._spread.discard(future)
            yield self._running.pop(future), value
        if self._client and self._client.status == "running" and time.monotonic() > self._counted + _COUNT_SECONDS:
            with suppress(OSError):
                self._threads, self._counted = scheduling.thread_count(), time.monotonic()

    def _value(self, future: Any) -> Any:
        try:
            error = future.exception(timeout=_FETCH_SECONDS)
        except CancelledError as cancelled:
            error = cancelled
        if error is None:
            return future.result(timeout=_FETCH_SECONDS)
        if self._client and self._client.status != "running":
            raise RunError("lost the connection to the scheduler")
        if type(error).__name__ == "KilledWorker":
            return Lost("its worker died each time, perhaps for lack of memory")
        return Lost(f"{type(error).__name__}: {error}")

    def _spreads(self, seconds: float, waiting: int) -> bool:
        if not (self._client or self._pool):
            return True
        # A scheduler can feed only so many workers with small chunks, so on a cluster few calls are worth spreading.
        is_among_last = waiting < (_SPREAD_AT_ONCE if self._client else self._threads)
        return seconds > (_SHORTEST_SPREAD_SECONDS if is_among_last else _LONGEST_TASK_SECONDS)

    def _make_here(self, call: Callable[[], Any], future: Future[Any]) -> None:
        def stop_if_closed(*_: int) -> None:
            if self._closed.is_set():
                raise scheduling.Abandoned

        try:
            with scheduling.reporting(stop_if_closed):
                future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    def _close(self) -> None:
        self._closed.set()
        if self._client and self._spread:
            logging.getLogger("asyncio").addFilter(_is_news)
        if self._client and self._client.status == "running":
            with suppress(OSError):
                self._client.cancel([future for future in self._running if future not in self._spread])


@contextmanager
def window() -> Iterator[Window]:
    """Calls that still run at the end are told to stop."""
    with ExitStack() as stack:
        yield Window(stack)


def _is_news(record: logging.LogRecord) -> bool:
    """Dask logs a traceback, much later, for a graph that was being waited for when its client closed."""
    return not (record.exc_info and type(record.exc_info[1]).__name__ == "AllExit")


def _task(job_name: str, call: Opaque) -> Any:
    with scheduling.in_task(job_name):
        return call.value()
