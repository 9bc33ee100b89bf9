"""Keeps distributed's log, which is full of tracebacks for events that a run survives, off the terminal."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import dask

_SILENT = logging.CRITICAL + 1
_LIBRARIES = ("distributed", "tornado", "asyncio")


@contextmanager
def quiet_logs() -> Iterator[None]:
    """Use it once distributed is imported. It does nothing if Dask's configuration has a `logging` section."""
    if dask.config.get("logging", None) or dask.config.get("distributed.logging", None):
        yield
        return
    names = {*_LIBRARIES, *(name for name in list(logging.root.manager.loggerDict) if name.startswith(_LIBRARIES))}
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(_SILENT)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
