"""Lets a sweep keep the fit of each of its markets, which may be more than the process remembers."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Fits = dict[Hashable, Any]

_KEPT: ContextVar[Fits] = ContextVar("fits")


@contextmanager
def keeping(fits: Fits) -> Iterator[None]:
    token = _KEPT.set(fits)
    try:
        yield
    finally:
        _KEPT.reset(token)


def kept() -> Fits:
    """Where to look for a fit and to put a new one. Unless somebody is keeping them, it is thrown away."""
    return _KEPT.get({})
