"""Keeps a second sweep from pricing the same cells of a store on a disk. Shards share the lock.

It is the kernel's, so it ends with its process. No write depends on it: claims.py keeps those apart.
"""

import errno
import sys
import time
from pathlib import Path
from typing import IO

from daskmc.core.errors import InputError
from daskmc.jobs.sweeps.folders import PRIVATE, Disk, Folder, reason

KEY = f"{PRIVATE}/.lock"
_TRIES, _PAUSE_SECONDS = 10, 0.05


def acquire(store: Path, shared: bool) -> IO[bytes]:
    """An open file that holds the lock until it is closed."""
    try:
        file = (store / KEY).open("a+b")
    except OSError as error:
        raise InputError(f"cannot write to {store}: {reason(error)}") from None
    # `is_held` takes the lock for a moment.
    for _ in range(_TRIES):
        try:
            if _take(file, shared):
                return file
        except OSError:  # The file system has no locks.
            return file
        time.sleep(_PAUSE_SECONDS)
    file.close()
    raise InputError(f"{store} is locked: another sweep is writing to it")


def is_held(folder: Folder) -> bool | None:
    """None at a URL, where there is no telling."""
    if not isinstance(folder, Disk):
        return None
    # NFS gives the whole lock only to a writer.
    for mode in ("r+b", "rb"):
        try:
            with (folder.path / KEY).open(mode) as file:
                return not _take(file, shared=False)
        except OSError:
            continue
    return False


def _take(file: IO[bytes], shared: bool) -> bool:
    if sys.platform == "win32":
        raise OSError(errno.ENOSYS, "Windows has no flock")
    import fcntl

    try:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True
