"""A task that reads or writes a local zarr store needs the driver's disk, and zarr does not notice when it lacks it.

It reads an absent chunk as the fill value, and makes whatever folders a new chunk needs.
"""

import socket
from pathlib import Path

from daskmc.core.errors import RunError

_METADATA = ("zarr.json", ".zarray")


def check_visible(array: Path, store: Path) -> None:
    """In a task: `array` is the folder of an array that the driver sees, and `store` is what the user calls it."""
    if not any((array / name).exists() for name in _METADATA):
        reason = "it must be on a disk that all the workers share"
        raise RunError(f"a worker on {socket.gethostname()} cannot see {store}; {reason}")
