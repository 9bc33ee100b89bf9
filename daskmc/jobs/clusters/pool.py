"""Keeps a number of batch jobs alive. Dask's own scaling does not replace a lost job that had several processes."""

import itertools
import logging
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass

from daskmc.core.errors import RunError
from daskmc.jobs.clusters.commands import Commands

log = logging.getLogger("daskmc")

# The batch scheduler is shared, so the pause between questions doubles while nothing changes.
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 30.0
_RESTART_SECONDS = 30.0  # how long a job may take to restart its own workers
_MOST_FALSE_STARTS = 3


@dataclass
class _Job:
    id: str
    name: str
    false_starts: int  # of the jobs that this one replaces, in a row
    last_seen: float | None = None


class JobPool:
    def __init__(self, system: Commands, script: Callable[[str], str], size: int) -> None:
        """`script` gives the script of a job whose workers take a given name."""
        self._system, self._script = system, script
        self._names = (f"job{number}" for number in itertools.count(1))
        self._jobs: list[_Job] = []
        self._vacancies = [0] * size  # each holds its count of false starts
        self._connected: set[str] = set()
        self._next_question = self._next_submission = 0.0
        self._pause = _FIRST_PAUSE
        self._refusal = ""
        self._lock, self._closed = threading.Lock(), False

    def submit_one(self) -> None:
        with self._lock:
            if not self._closed:
                name = next(self._names)
                self._jobs.append(_Job(self._system.submit(self._script(name)), name, self._vacancies[-1]))
                self._vacancies.pop()

    def maintain(self, workers: Collection[str], now: float) -> None:
        """Replace the lost jobs, given the names of the workers that are connected."""
        for job in self._lost({worker.partition("-")[0] for worker in workers}, now):
            self._retire(job)
        if now >= self._next_submission:
            self._fill(now)
        if not self._jobs and not self._vacancies:
            raise RunError(f"every job ended before its workers connected, {_MOST_FALSE_STARTS} times over")

    def close(self) -> None:
        self._closed = True
        with self._lock:
            ids = [job.id for job in self._jobs]
            try:
                self._system.cancel(ids)
            except RunError as error:
                # Some schedulers complain about a job that has just ended by itself.
                if left := sorted(set(ids) - self._system.ended(ids)):
                    log.warning(f"check that jobs {', '.join(left)} are cancelled, since {error}")

    def _lost(self, connected: set[str], now: float) -> list[_Job]:
        if self._connected - connected:
            self._next_question, self._pause = now, _FIRST_PAUSE
        self._connected = connected
        for job in self._jobs:
            if job.name in connected:
                job.last_seen = now
        absent = [job for job in self._jobs if job.name not in connected]
        ended: set[str] = set()
        if absent and now >= self._next_question:
            ended = self._system.ended([job.id for job in absent])
            self._next_question, self._pause = now + self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        return [
            job
            for job in absent
            if job.id in ended or (job.last_seen is not None and now > job.last_seen + _RESTART_SECONDS)
        ]

    def _retire(self, job: _Job) -> None:
        with self._lock:
            if self._closed:
                return
            with suppress(RunError):
                self._system.cancel([job.id])
            self._jobs.remove(job)
        false_starts = job.false_starts + 1 if job.last_seen is None else 0
        event = "ended before its workers connected" if false_starts else "was lost"
        if false_starts < _MOST_FALSE_STARTS:
            self._vacancies.append(false_starts)
            log.warning(f"job {job.id} {event}; submitting another")
        else:
            log.warning(f"job {job.id} {event}; not replacing it again")

    def _fill(self, now: float) -> None:
        try:
            while self._vacancies and not self._closed:
                self.submit_one()
                self._next_question, self._pause = now + _FIRST_PAUSE, _FIRST_PAUSE
        except RunError as error:
            self._next_submission = now + _LONGEST_PAUSE
            if str(error) != self._refusal:
                log.warning(f"{error}; trying again every {_LONGEST_PAUSE:g} s")
            self._refusal = str(error)
