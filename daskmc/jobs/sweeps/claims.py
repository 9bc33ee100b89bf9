"""Lets writers on many machines take turns, with nothing between them but the store's own files.

A writer leaves a claim, and goes ahead once a listing shows no other that conflicts with it. Of two that meet, the one
whose name sorts first stays (Burns's one-bit algorithm). It needs no lock from the file system, and no common clock.
"""

import hashlib
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from daskmc.jobs.sweeps.folders import PRIVATE, Folder

FOLDER = f"{PRIVATE}/.claims"
# The scope that conflicts with every other. It sorts before a chunk's key, so it is never starved.
EVERYTHING = "+"
# A claim that is not renewed for this long is a dead machine's. Its holder gives up after half as long.
_EXPIRY_SECONDS = 60.0
_RENEWALS = 12
_PAUSES = 0.01, 2.0


class Claims:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._first_seen: dict[tuple[str, int], float] = {}
        self._renewed = 0.0

    @contextmanager
    def turn(self, scope: str = EVERYTHING, wait: bool = True) -> Iterator[bool]:
        """A context that gives whether this writer has the turn. With `wait`, it always does."""
        pause = _PAUSES[0]
        while True:
            if scope == EVERYTHING or not self._rivals(scope):
                with self._claim(scope) as name:
                    rivals = self._rivals(scope, name)
                    while wait and rivals and name < min(rivals):
                        pause = _sleep(pause)
                        rivals = self._rivals(scope, name)
                    if not rivals and self._is_fresh():
                        yield True
                        return
            if not wait:
                yield False
                return
            pause = _sleep(pause)

    def check(self) -> None:
        """Before each write: a process that was suspended may have lost its turn."""
        if not self._is_fresh():
            raise TimeoutError("its turn to write ran out")

    def _is_fresh(self) -> bool:
        return time.time() < self._renewed + _EXPIRY_SECONDS / 2

    @contextmanager
    def _claim(self, scope: str) -> Iterator[str]:
        name, ended = f"{scope}_{_machine()}_{os.getpid()}_{uuid.uuid4().hex[:12]}", threading.Event()

        def renew() -> None:
            size = 1
            while not ended.wait(_EXPIRY_SECONDS / _RENEWALS) and self._is_fresh():
                with suppress(OSError):
                    started, size = time.time(), size + 1
                    self._folder.mark(f"{FOLDER}/{name}", size)
                    self._renewed = started if self._is_fresh() else 0.0

        renewer = threading.Thread(target=renew, daemon=True)
        self._renewed = time.time()
        renewer.start()
        try:
            self._folder.mark(f"{FOLDER}/{name}", 1)
            yield name
        finally:
            ended.set()
            renewer.join()
            with suppress(OSError):  # It expires instead.
                self._folder.remove(f"{FOLDER}/{name}")

    def _rivals(self, scope: str, own: str | None = None) -> list[str]:
        listed, now = self._folder.sizes(FOLDER), time.monotonic()
        if own and own not in listed:
            self._renewed = 0.0  # It has expired, or has gone with a store that was replaced.
            return []
        self._first_seen = {claim: self._first_seen.get(claim, now) for claim in listed.items()}
        rivals = []
        for (name, _), since in self._first_seen.items():
            if name == own or name.count("_") != 3:
                continue
            its_scope, machine, process, _ = name.split("_")
            if now > since + _EXPIRY_SECONDS or (machine == _machine() and _has_ended(int(process))):
                self._folder.remove(f"{FOLDER}/{name}")
            elif its_scope == scope or EVERYTHING in (scope, its_scope):
                rivals.append(name)
        return rivals


def _sleep(pause: float) -> float:
    """Returns the next pause."""
    time.sleep(pause * random.SystemRandom().uniform(0.5, 1.5))
    return min(1.5 * pause, _PAUSES[1])


@cache
def _machine() -> str:
    """Equal for processes that see each other's ids, which those of two containers do not."""
    marks = [socket.gethostname()]
    with suppress(OSError):
        marks += [Path("/proc/sys/kernel/random/boot_id").read_text(), str(Path("/proc/self/ns/pid").readlink())]
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:12]


def _has_ended(process: int) -> bool:
    try:
        # Signal 0 also finds another user's process, which /proc may hide.
        if os.name == "posix":
            os.kill(process, 0)
        return psutil.Process(process).status() == psutil.STATUS_ZOMBIE
    except (ProcessLookupError, psutil.NoSuchProcess):
        return True
    except (OSError, psutil.Error):
        return False
