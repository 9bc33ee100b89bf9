"""The decorators that compile kernels, and their disk cache.

numba's own cache keeps one index per function, which processes that compile at once can corrupt, and it misses
edits to helpers in other files. This one has no index: each file is named by a hash of the CPU, the compiler,
the source and the signature, and appears by an atomic rename. Any trouble with it means compiling again.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from daskmc.core.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    if not numba.config.DISABLE_JIT:
        return numba.njit(**_OPTIONS | options)(function)

    def refuse(*_: Any, **__: Any) -> None:
        reason = "must be unset, since daskmc's kernels run only when compiled"
        raise InputError(reason, "NUMBA_DISABLE_JIT", numba.config.DISABLE_JIT)

    vars(refuse)["py_func"] = function
    return functools.wraps(function)(refuse)


def _cached(function: F, **options: Any) -> F:
    dispatcher = _compiled(function, **options)
    dispatcher._cache = _DiskCache(function)
    return dispatcher


def kernel(function: F) -> F:
    """Compile a loop that Python calls. It may use compiled helpers from its own file and from this folder."""
    return _cached(function)


def summing_kernel(function: F) -> F:
    """A kernel whose sums over paths may be reordered, without which they do not vectorise."""
    return _cached(function, fastmath={"contract", "reassoc"})


def borrowing_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so takes rows of its arrays without counting references to them."""
    return _cached(function, _nrt=False)


def inline(function: F) -> F:
    """Compile a scalar helper into its callers, so that their loops still vectorise."""
    return _compiled(function, forceinline=True)


def pasted(function: F) -> F:
    """Paste a helper's source into its callers. Only so may one return a row to a `borrowing_kernel`."""
    return _compiled(function, inline="always")


def cache_folder() -> Path | None:
    """DASKMC_CACHE_DIR if it is set (empty means no cache), else the user's cache folder."""
    chosen = os.environ.get("DASKMC_CACHE_DIR")
    if chosen is not None:
        return Path(chosen) if chosen else None
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "daskmc"


def _digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


@functools.cache
def _shared_key() -> str:
    sources = [_digest(file) for file in sorted(Path(__file__).parent.glob("*.py"))]
    switches = sorted((name, value) for name, value in os.environ.items() if name.startswith("NUMBA_"))
    return repr((sys.version, numba.__version__, np.__version__, switches, sources))


@functools.cache
def _say_compiling() -> None:
    """Once in a process. A warning reaches a person at a terminal or a notebook with no logging set up."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    message = "compiling for this CPU, which takes some seconds the first time that a model or a method is used"
    logging.getLogger("daskmc.compiling").log(logging.WARNING if watched else logging.INFO, message)


class _DiskCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__qualname__
        self._source = None
        # Read at import: by the time of compiling, an upgrade may have replaced the file.
        with contextlib.suppress(OSError):
            self._source = (function.__module__, _digest(Path(function.__code__.co_filename)), _shared_key())

    def _file(self, signature: Any, codegen: Any) -> Path | None:
        folder = cache_folder()
        if folder is None or self._source is None:
            return None
        key = repr((self._source, str(signature), codegen.magic_tuple()))
        return folder / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            if file := self._file(signature, target_context.codegen()):
                stored = file.read_bytes()
                if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                    target_context.refresh()
                    return CompileResult._rebuild(target_context, *pickle.loads(stored[32:]))
        _say_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            file = self._file(signature, compiled.codegen)
            if file and not compiled.library.has_dynamic_globals:
                code = dumps(compiled._reduce())
                file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                partial = file.with_suffix(f".{uuid.uuid4().hex}")
                partial.write_bytes(hashlib.sha256(code).digest() + code)
                partial.replace(file)
