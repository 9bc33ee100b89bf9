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
from daskmc.engine.bundles import Bundler, Call

# Longer than this, a call might never fit into one worker's life.
_LONGEST_TASK_SECONDS = 600.0
_SHORTEST_SPREAD_SECONDS = 0.2
_FEWEST_SPREAD, _MOST_SPREAD = 8, 256  # at once on a cluster, each by a thread of the driver
_COUNT_SECONDS = 1.0


@dataclass(frozen=True)
class Lost:
    """In place of a call's value, when the call or its worker died."""

    reason: str


def is_not_the_calls_fault(error: BaseException) -> bool:
    """Whether the error comes from the cluster or from stopping, so that a call should not catch it."""
    return isinstance(error, scheduling.Abandoned | CancelledError) or type(error).__name__ == "KilledWorker"


class Window:
    """A call is made in a task, inside which its own graphs run. On a large cluster a task makes several calls.

    One that is long, or among the last, is *spread*: a thread here makes it, and its graphs go to all the workers.
    Its value is the same either way.
    """

    def __init__(self, stack: ExitStack) -> None:
        self._client = scheduling.active_client()
        self._bundler, self._counted = Bundler(scheduling.thread_count()), time.monotonic()
        self._calls = self._waiting = 0
        self._running: dict[Any, list[Call]] = {}
        self._spread: set[Any] = set()
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._closed = threading.Event()
        self._pool = None
        if not self._client and get_scheduler() in (None, dask.threaded.get):
            # Tasks and spread graphs share these threads, so that together they keep to the count.
            self._pool = ThreadPoolExecutor(self._threads, "daskmc")
            stack.callback(self._pool.shutdown, wait=False, cancel_futures=True)
        self._name = stack.enter_context(scheduling.named_job())
        stack.callback(self._close)

    def __len__(self) -> int:
        """The calls that have been submitted and not yet collected."""
        return self._calls

    @property
    def _threads(self) -> int:
        return self._bundler.threads

    def has_room(self, seconds: float, waiting: int) -> bool:
        """For a call that takes about this long on one thread, and is the first of `waiting` calls."""
        if self._spreads(seconds, waiting):
            return len(self._spread) < self._spread_at_once
        return len(self._running) + len(self._bundler) < 2 * self._threads + 2 and not self._bundler.has_enough_to_send

    def submit(self, tag: Any, function: Callable[[], Any], seconds: float, waiting: int) -> None:
        call, self._calls, self._waiting = Call(tag, function, seconds), self._calls + 1, waiting - 1
        if self._spreads(seconds, waiting):
            future: Future[Any] = Future()
            self._spread.add(future)
            self._watch({future: [call]})
            most_tasks = self._most_tasks(seconds, waiting)
            threading.Thread(target=self._make_here, args=(function, most_tasks, future), daemon=True).start()
        elif self._pool:
            self._watch({self._pool.submit(_task, self._name, function): [call]})
        else:
            self._bundler.add(call, waiting)

    def collect(self, timeout: float) -> Iterator[tuple[Any, Any]]:
        """The tag and value of each call that has ended, after waiting at most this long for the first."""
        if self._is_connected:
            timeout = 0 if self._bundler.has_enough_to_send else timeout
            self._watch(self._bundler.send(self._client, self._name))
        with suppress(queue.Empty):
            yield from self._settle(self._ended.get(timeout=timeout))
            for _ in range(self._ended.qsize()):
                yield from self._settle(self._ended.get_nowait())
        self._check_connection()
        if self._client and time.monotonic() > self._counted + _COUNT_SECONDS:
            with suppress(OSError):
                self._bundler.threads, self._counted = scheduling.thread_count(), time.monotonic()

    @property
    def _is_connected(self) -> bool:
        return bool(self._client) and self._client.status == "running"

    def _check_connection(self) -> None:
        if self._client and not self._is_connected:
            raise RunError("lost the connection to the scheduler")

    def _watch(self, futures: dict[Future[Any], list[Call]]) -> None:
        self._running |= futures
        for future in futures:
            future.add_done_callback(self._ended.put)

    def _settle(self, future: Future[Any]) -> list[tuple[Any, Any]]:
        """The tags and values of a task's calls. Those that it did not make go into other tasks."""
        calls, is_bundle = self._running.pop(future), self._client and future not in self._spread
        self._spread.discard(future)
        made = self._outcome(future)
        if isinstance(made, Lost) and len(calls) > 1:
            for call in calls:  # Each in a task of its own, only those at fault are lost.
                self._bundler.close()
                self._bundler.add(call, 1)
            return []
        values = [made]
        if is_bundle and not isinstance(made, Lost):
            values = [value for value, _ in made]
            for call, (_, seconds) in zip(calls, made, strict=False):
                self._bundler.timed(call, seconds)
        for call in calls[len(values) :]:
            self._bundler.add(call, self._waiting + self._calls // 2)
        self._calls -= len(values)
        return [(call.tag, value) for call, value in zip(calls, values, strict=False)]

    def _outcome(self, future: Future[Any]) -> Any:
        try:
            error = future.exception()
        except CancelledError as cancelled:
            error = cancelled
        if error is None:
            return future.result()
        self._check_connection()
        if type(error).__name__ == "KilledWorker":
            return Lost("its worker died each time, perhaps for lack of memory")
        return Lost(f"{type(error).__name__}: {error}")

    def _spreads(self, seconds: float, waiting: int) -> bool:
        if not (self._client or self._pool):
            return True
        expected = self._bundler.expected(seconds)
        if waiting < (_FEWEST_SPREAD if self._client else self._threads):
            return expected > _SHORTEST_SPREAD_SECONDS
        # With fewer calls than threads, spreading pays if their pieces, each worth a task, would occupy more threads.
        pieces = self._pieces(seconds) if self._client and self._bundler.is_large and waiting < self._threads else 0
        return expected > _LONGEST_TASK_SECONDS or min(waiting, self._spread_at_once) * pieces >= 2 * waiting

    def _pieces(self, seconds: float) -> int:
        return int(self._bundler.expected(seconds) / self._bundler.task_seconds)

    def _most_tasks(self, seconds: float, waiting: int) -> int | None:
        """For each graph of a spread call: its pieces, or its share of the threads if that is more."""
        if not (self._client and self._bundler.is_large):
            return None
        return max(self._pieces(seconds), self._threads // (self._calls + waiting - 1), 1)

    @property
    def _spread_at_once(self) -> int:
        return min(max(self._threads // 8, _FEWEST_SPREAD), _MOST_SPREAD) if self._client else 1

    def _make_here(self, call: Callable[[], Any], most_tasks: int | None, future: Future[Any]) -> None:
        def stop_if_closed(*_: int) -> None:
            if self._closed.is_set():
                raise scheduling.Abandoned

        try:
            with scheduling.reporting(stop_if_closed), scheduling.sharing(self._pool, most_tasks):
                future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    def _close(self) -> None:
        self._closed.set()
        if self._client and self._running:
            logging.getLogger("asyncio").addFilter(_is_news)
        if self._is_connected:
            with suppress(OSError):
                self._bundler.cancel(self._client)


@contextmanager
def window() -> Iterator[Window]:
    """Calls that still run at the end are told to stop."""
    with ExitStack() as stack:
        yield Window(stack)


def _is_news(record: logging.LogRecord) -> bool:
    """Dask logs a traceback, much later, for a graph that was being waited for when its client closed."""
    return not (record.exc_info and type(record.exc_info[1]).__name__ == "AllExit")


def _task(job_name: str, call: Callable[[], Any]) -> Any:
    with scheduling.in_task(job_name):
        return call()
