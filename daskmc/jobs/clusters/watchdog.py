"""Watches a cluster from a thread. Left to itself, Dask waits for ever for workers that will never come."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from daskmc.core.errors import RunError
from daskmc.core.formatting import duration
from daskmc.jobs.clusters.pool import JobPool
from daskmc.jobs.clusters.stopping import Stopper

log = logging.getLogger("daskmc")

_LOOK_SECONDS = 1.0
_NOTICE_SECONDS = 30.0


@dataclass
class Watchdog:
    client: Any
    timeout: float
    where_to_look: str
    pool: JobPool | None = None
    _last_worker: float = field(default_factory=time.monotonic, init=False)
    _noticed: bool = field(default=False, init=False)

    @contextmanager
    def watching(self, stopper: Stopper) -> Iterator[None]:
        finished, verdict = threading.Event(), threading.Lock()

        def watch() -> None:
            try:
                while not finished.is_set():
                    self._look()
                    finished.wait(_LOOK_SECONDS)
            except Exception as error:
                with verdict:
                    if not finished.is_set() and not stopper.fail(self._explain(error)):
                        self.client.close()

        threading.Thread(target=watch, name="daskmc-watchdog", daemon=True).start()
        try:
            yield
        except Exception as error:
            if not stopper.failure and self._is_the_clusters_fault(error):
                raise RunError(self._explain(error)) from None
            raise
        finally:
            stopper.hold()
            with verdict:
                finished.set()

    def _look(self) -> None:
        if self.client.status != "running":
            raise ConnectionError
        try:
            workers = self._worker_names()
            running = self.client.sync(self.client.scheduler.ncores_running)
        except OSError:
            return  # A busy scheduler may miss a question; a lost one changes the client's status.
        now = time.monotonic()
        if self.pool:
            self.pool.maintain(workers, now)
        paused = "every worker is paused, for lack of memory, or closing" if workers else ""
        if running:
            self._last_worker, self._noticed = now, False
        elif now > self._last_worker + self.timeout:
            raise RunError(f"no workers for {duration(self.timeout)}{paused and f' that can work: {paused}'}")
        elif now > self._last_worker + _NOTICE_SECONDS and not self._noticed:
            self._noticed = True
            log.warning(f"waiting for workers{paused and f': {paused}'}")

    def _worker_names(self) -> list[str]:
        if self.pool is None:
            return list(self.client.nthreads())

        async def names() -> list[str]:
            return [str(worker.name) for worker in self.client.cluster.scheduler.workers.values()]

        return self.client.sync(names)

    def _is_the_clusters_fault(self, error: Exception) -> bool:
        from distributed import KilledWorker

        return self.client.status != "running" or isinstance(error, KilledWorker)

    def _explain(self, error: Exception) -> str:
        from distributed import KilledWorker

        if self.client.status != "running":
            return "lost the connection to the scheduler"
        if isinstance(error, KilledWorker):
            return f"workers kept dying on one task, perhaps for lack of memory; {self.where_to_look}"
        return f"{error}; {self.where_to_look}"
