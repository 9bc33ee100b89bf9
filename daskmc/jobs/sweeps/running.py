"""Feeds batches to the workers, and saves what comes back."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from daskmc.core.errors import RunError
from daskmc.engine import windows
from daskmc.jobs.sweeps import rows
from daskmc.jobs.sweeps.batches import Batch
from daskmc.jobs.sweeps.cells import Cells
from daskmc.jobs.sweeps.folders import reason
from daskmc.jobs.sweeps.store import Store

_POLL_SECONDS = 0.1
# Saving takes at most a fifth of the driver's time.
_PAUSE_PER_WRITE = 4
_PAUSE_WHEN_BUSY = 0.5
_WRITE_PAUSES = (0.2, 1.0)


class Runner:
    """`report` is told how many cells this run has ended."""

    def __init__(self, cells: Cells, store: Store, report: Callable[[int], None]) -> None:
        self._cells, self._store, self._report = cells, store, report
        self._unsaved: dict[int, rows.Row] = {}
        self._ended = 0
        self._next_save = 0.0

    def run(self, batches: Iterable[Batch]) -> None:
        """However it ends, what has been computed is saved."""
        try:
            lost = self._pass(deque(batches), alone=False)
            # A cell that kills its worker takes others with it. Run one at a time, only the guilty fail.
            if lost:
                self._pass(deque(lost), alone=True)
        finally:
            self._save()

    def _pass(self, waiting: deque[Batch], alone: bool) -> list[Batch]:
        """Returns the batches that were lost."""
        lost = []
        with windows.window() as window, self._keeping_at_an_interrupt(window):
            while waiting or len(window):
                while waiting and not (alone and len(window)) and window.has_room(waiting[0].seconds, len(waiting)):
                    call = self._cells.work_on(waiting[0].cells.tolist())
                    window.submit(waiting[0], call, waiting[0].seconds, len(waiting))
                    waiting.popleft()
                for batch, outcome in window.collect(_POLL_SECONDS):
                    if not isinstance(outcome, windows.Lost):
                        self._keep(batch, outcome)
                    elif not alone:
                        lost.append(batch)
                    elif len(batch.cells) > 1:
                        waiting.extendleft(batch.halves())
                    else:
                        self._keep(batch, [rows.failed(outcome.reason)])
                if time.monotonic() >= self._next_save:
                    self._save(wait=False)
                self._report(self._ended)
        return lost

    @contextmanager
    def _keeping_at_an_interrupt(self, window: windows.Window) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self._save()  # First, since the cluster may be what has gone.
            with suppress(Exception):
                for batch, outcome in window.collect(0):
                    if not isinstance(outcome, windows.Lost):
                        self._keep(batch, outcome)
            raise

    def _keep(self, batch: Batch, results: list[rows.Row]) -> None:
        self._unsaved.update(zip(batch.cells.tolist(), results, strict=True))
        self._ended += len(results)

    def _save(self, wait: bool = True) -> None:
        """Unless it may `wait`, the cells of a chunk that another shard is writing are kept for the next time."""
        if not self._unsaved:
            return
        started = time.monotonic()
        # A shared disk may fail for a moment.
        for pause in (*_WRITE_PAUSES, None):
            try:
                for cell in self._store.write(self._unsaved, wait):
                    del self._unsaved[cell]
                break
            except OSError as error:
                if pause is None:
                    self._unsaved = {}
                    cause = f"cannot write to {self._store.folder}: {reason(error)}"
                    raise RunError(f"{cause}; the cells saved so far are safe, and running again resumes") from None
                time.sleep(pause)
        now = time.monotonic()
        self._next_save = now + _PAUSE_PER_WRITE * (now - started) + _PAUSE_WHEN_BUSY * bool(self._unsaved)
