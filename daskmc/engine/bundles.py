"""Packs calls into tasks, several to a task where a cluster is too large for one driver to feed a call at a time.

How they are packed changes no value, so unlike other choices it may go by the clock.
"""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from daskmc.engine import scheduling

# A task that lasts this long for each thread of the cluster leaves the driver most of its time for other work.
_SECONDS_PER_THREAD = 0.008
_FEWEST_THREADS = 32
_MOST_CALLS = 32
_SHORTEST_GUESS = 1e-3
_MEMORY = 0.99  # the weight of the calls timed so far, when another is
# Sent in one message. While more were packed, workers would wait and finished calls would go unsaved.
_MOST_UNSENT, _MOST_UNSENT_BYTES = 128, 2**22


@dataclass(frozen=True)
class Call:
    tag: Any
    function: Callable[[], Any]
    seconds: float  # the caller's guess


class Bundler:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._guessed = self._taken = 0.0
        self._open: list[Call] = []
        self._closed: list[list[Call]] = []
        self._packed: list[bytes] = []
        self._sent: set[Any] = set()  # Dask's futures, until their values are here

    def __len__(self) -> int:
        return len(self._closed)

    @property
    def is_large(self) -> bool:
        return self.threads >= _FEWEST_THREADS

    @property
    def task_seconds(self) -> float:
        return _SECONDS_PER_THREAD * self.threads

    @property
    def has_enough_to_send(self) -> bool:
        return len(self) >= _MOST_UNSENT or sum(map(len, self._packed)) >= _MOST_UNSENT_BYTES

    def timed(self, call: Call, seconds: float) -> None:
        self._guessed = _MEMORY * self._guessed + max(call.seconds, _SHORTEST_GUESS)
        self._taken = _MEMORY * self._taken + seconds

    def expected(self, guess: float) -> float:
        """A guess, corrected by how the calls so far bore theirs out. A user's payoff may take any time."""
        if not (self.is_large and self._guessed):
            return guess
        return max(guess, _SHORTEST_GUESS) * self._taken / self._guessed

    def add(self, call: Call, left: int) -> None:
        """Bundles shrink with the calls that are `left`, so that all threads end together."""
        self._open.append(call)
        most = min(left / self.threads, _MOST_CALLS) if self.is_large else 1
        if len(self._open) >= most or sum(self.expected(each.seconds) for each in self._open) >= self.task_seconds:
            self.close()

    def close(self) -> None:
        """The next call starts a bundle."""
        from distributed.protocol.pickle import dumps

        if self._open:
            # The scheduler passes bytes on, where it would rebuild objects and pickle them again.
            self._packed.append(dumps([call.function for call in self._open]))
            self._closed.append(self._open)
            self._open = []

    def send(self, client: Any, job_name: str) -> dict[Future[Any], list[Call]]:
        """The calls of each new future, whose value is that of `_make_calls`."""
        self.close()
        bundles, packed, self._closed, self._packed = self._closed, self._packed, [], []
        if not bundles:
            return {}
        futures = client.map(_make_calls, packed, job_name=job_name, seconds=2 * self.task_seconds, pure=False)
        self._sent.update(futures)
        fetches = [asyncio.run_coroutine_threadsafe(self._fetch(each), client.loop.asyncio_loop) for each in futures]
        return dict(zip(fetches, bundles, strict=True))

    async def _fetch(self, future: Any) -> Any:
        """On the client's own loop, which merges such requests, and waits for a value that must be made again."""
        try:
            return await future
        finally:
            self._sent.discard(future)

    def cancel(self, client: Any) -> None:
        client.cancel(list(self._sent))


def _make_calls(functions: bytes, job_name: str, seconds: float) -> list[tuple[Any, float]]:
    """The value and time of each call that starts within `seconds`. The rest are left for other tasks."""
    from distributed.protocol.pickle import loads

    made: list[tuple[Any, float]] = []
    with scheduling.in_task(job_name):
        for function in loads(functions):
            started = time.monotonic()
            made.append((function(), time.monotonic() - started))
            if (seconds := seconds - made[-1][1]) < 0:
                break
    return made
