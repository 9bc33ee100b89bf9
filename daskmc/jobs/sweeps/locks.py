"""One writer for each store. The lock is the kernel's, so it ends with its process, however that ends."""

import errno
import logging
import sys
import time
from pathlib import Path
from typing import IO

log = logging.getLogger("daskmc")

_TRIES, _PAUSE_SECONDS = 10, 0.05


def _file(store: Path) -> Path:
    # Inside an array's folder, where zarr does not warn of a foreign file.
    return store / "done" / ".lock"


def acquire(store: Path) -> IO[bytes] | None:
    """An open file that holds the lock until it is closed, or None if another process has it."""
    file = _file(store).open("ab")
    # `is_held` takes the lock for a moment.
    for _ in range(_TRIES):
        try:
            if _take(file, shared=False):
                return file
        except OSError as error:
            log.warning(
                "%s cannot be locked (%s), so make sure that only one sweep writes to it", store, error.strerror
            )
            return file
        time.sleep(_PAUSE_SECONDS)
    file.close()
    return None


def is_held(store: Path) -> bool:
    try:
        with _file(store).open("rb") as file:
            return not _take(file, shared=True)
    except OSError:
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
