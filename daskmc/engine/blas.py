"""Holds BLAS to one thread. Its threads fight Dask's, and change the order of sums."""

import sys
import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

from threadpoolctl import OpenBLASController, ThreadpoolController


@dataclass
class _Hold:
    """On one library: what its limit was, for each thread that had to lower it."""

    library: Any
    limits: dict[int, int]
    # Most builds have one limit for the process. A second thread that finds it still high shows that this has not.
    per_thread: bool = False


class _OneBlasThread:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depths: dict[int, int] = {}  # by thread
        self._holds: dict[str, _Hold] = {}

    def __enter__(self) -> None:
        thread = threading.get_ident()
        with self._lock:
            self._depths[thread] = self._depths.get(thread, 0) + 1
            for library in _libraries("scipy.linalg" in sys.modules):
                if (limit := library.get_num_threads() or 1) > 1:
                    hold = self._holds.setdefault(library.filepath, _Hold(library, {}))
                    hold.limits.setdefault(thread, limit)
                    hold.per_thread |= len(hold.limits) > 1
                    _set_limit(library, 1)

    def __exit__(self, *_: object) -> None:
        thread = threading.get_ident()
        with self._lock:
            if depth := self._depths.pop(thread) - 1:
                self._depths[thread] = depth
                return
            for hold in self._holds.values():
                if hold.per_thread and thread in hold.limits:
                    _set_limit(hold.library, hold.limits.pop(thread))
                elif not (hold.per_thread or self._depths):
                    _set_limit(hold.library, max(hold.limits.values()))
            if not self._depths:
                self._holds.clear()


def _set_limit(library: Any, limit: int) -> None:
    # From threadpoolctl 3.8, only the thread that first set OpenBLAS's limit may change it; others are ignored.
    if release := getattr(OpenBLASController, "clear_controlling_thread", None):
        release(force=True)
    library.set_num_threads(limit)


@cache
def _libraries(scipy_is_loaded: bool) -> list[Any]:
    """Looking for them is slow, so it is done again only once SciPy has brought its own."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


one_blas_thread = _OneBlasThread()
