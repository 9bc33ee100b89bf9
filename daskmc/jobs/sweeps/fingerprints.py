"""Digests that are equal in any process for the same job, and differ once its numbers could.

Dask's `tokenize` will not do: it varies between processes, and misses edits to a function.
"""

import functools
import hashlib
import inspect
import os
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

import daskmc
from daskmc.core.errors import InputError
from daskmc.core.fields import FrozenTable
from daskmc.core.spec import Spec
from daskmc.core.streams import Stream
from daskmc.core.user_functions import UserFunction
from daskmc.jobs.tables.reader import bytes_of

_PACKAGE = Path(daskmc.__file__).parent
_NOT_NUMERICAL = ("cli", "jobs")
_DEEPEST = 60
# The keys that release 0.1.0's classes had. It counted them in a user's subclass even at their defaults.
_FIRST_KEYS = """allocation antithetic average barrier basis beta cash coarsest_steps controls correlation coupon data
degree diffusion dimensions direction directions discount_curve dividend drift eta exercises fit fitted_levels fixings
floor folds forward_curve function high_strike hurst initial_paths iterations jump_intensity jump_mean jump_vol kappa
knock layers limit_controls local_vol low_strike maturity max_levels mean notional option ordering past_fixings
put_barrier rate rebate recall_barrier refinement rho ridges rmse sampled_levels sampler scheme scrambles shift speed
spot stochastic_vol strata strike theta times train_fraction training_paths underlying units upper_bound v0 vol weighted
weights xi xi0"""


def digest(value: Any) -> str:
    return _hash(canonical(value).encode(errors="backslashreplace"))


def streams() -> str:
    """Changes with the random numbers. Normals are rounded, since their last bit depends on the CPU."""
    return digest(Stream(1).normals(3, 2**33, 8).round(9).tolist())


@functools.cache
def source() -> str:
    """Changes with any edit to the code that prices."""
    files = sorted(file for file in _PACKAGE.rglob("*.py") if file.relative_to(_PACKAGE).parts[0] not in _NOT_NUMERICAL)
    return _hash(b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files))


def files_named(value: Any, folder: Path | None) -> list[str]:
    """A digest of each table that is named in nested tables and lists. A bad one is reported where it is used."""
    found = []
    for name in sorted(set(_table_names(value))):
        with suppress(InputError):
            found.append(_hash(bytes_of((folder or Path()) / Path(name).expanduser())))
    return found


def _table_names(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _table_names(item)
    elif isinstance(value, str | Path) and re.search(r"\.(csv|tsv|txt|xls[xm])(#|$)", str(value), re.IGNORECASE):
        yield str(value)


def canonical(value: Any) -> str:
    """Text that stands for a value. A function of the user's stands for its code and all that the code refers to."""
    return _Describer().text(value)


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


class _Describer:
    def __init__(self) -> None:
        self._inside: list[int] = []

    def text(self, value: Any) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and value.is_integer():
            return str(int(value))
        if value is None or isinstance(value, str | bytes | int | float | complex):
            return repr(value)
        if id(value) in self._inside or len(self._inside) > _DEEPEST:
            return "…"
        self._inside.append(id(value))
        try:
            return f"({','.join(map(self.text, self._contents(value)))})"
        finally:
            self._inside.pop()

    def _contents(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, dict | FrozenTable):
            return sorted(((self.text(key), item) for key, item in value.items()), key=lambda pair: pair[0])
        if isinstance(value, set | frozenset):
            return sorted(map(self.text, value))
        if isinstance(value, np.ndarray):
            return (
                value.tolist() if value.dtype.kind in "OT" else [value.dtype.str, value.shape, _hash(value.tobytes())]
            )
        if isinstance(value, UserFunction):
            return [value.function]
        if isinstance(value, Spec):
            return [type(value), value.given() if _is_installed(type(value)) else _own_settings(value)]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, FunctionType):
            return _function_contents(value)
        if isinstance(value, CodeType):
            constants = [(type(each).__name__, each) for each in value.co_consts]
            return [value.co_code, constants, value.co_names]
        if isinstance(value, type):
            return [value.__name__] if _is_installed(value) else [value.__bases__, _class_contents(value)]
        return [value.__name__] if isinstance(value, ModuleType) else _object_contents(value)


def _own_settings(spec: Spec) -> dict[str, Any]:
    return {name: getattr(spec, name) for name in _lasting_keys(type(spec))} | spec.given()


def _lasting_keys(kind: type[Spec]) -> list[str]:
    """Of a user's class, less those that a later release gave its parent. Until set, they make no other job."""
    parents = (each for each in kind.__mro__ if not _is_installed(each))
    lasting = {*_FIRST_KEYS.split(), *(name for each in parents for name in inspect.get_annotations(each))}
    return [name for name in kind.model_fields if name in lasting]


def _function_contents(function: FunctionType) -> list[Any]:
    closure = [cell.cell_contents for cell in function.__closure__ or () if cell != type(cell)()]
    # Not by `__module__`, which a decorator copies from the function that it wraps.
    if _is_library_file(function.__code__.co_filename):
        return [function.__qualname__, closure]
    names = set(_names(function.__code__))
    used = {name: value for name, value in function.__globals__.items() if name in names}
    # Helpers in another file of the user's are reached as attributes of its module.
    modules = [each for each in [*used.values(), *closure] if isinstance(each, ModuleType) and not _is_installed(each)]
    attributes = [{name: value for name, value in vars(module).items() if name in names} for module in modules]
    attributes.sort(key=sorted)
    used = {name: value for name, value in used.items() if name not in ("__file__", "__name__")}
    return [function.__code__, function.__defaults__, function.__kwdefaults__, closure, used, attributes]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _class_contents(kind: type) -> dict[str, Any]:
    contents = {}
    for name, member in vars(kind).items():
        inner = next((getattr(member, key) for key in ("fget", "func", "__func__") if hasattr(member, key)), member)
        is_bookkeeping = name.startswith(("__", "_abc_", "model_")) or name == "type"
        if isinstance(inner, FunctionType) or not is_bookkeeping:
            contents[name] = inner
    hasher = contents.get("__hash__")
    if hasher and issubclass(kind, Spec) and _is_library_file(hasher.__code__.co_filename) and _lasting_keys(kind):
        # Pydantic's own, which lists the keys.
        contents["__hash__"] = [hasher.__qualname__, [itemgetter(*_lasting_keys(kind))]]
    return contents


def _object_contents(value: Any) -> list[Any]:
    if value is os.environ:
        return ["environ"]
    # A numba function or ufunc, or a cached function.
    for holder in (value, getattr(value, "_dispatcher", None)):
        for key in ("py_func", "__wrapped__"):
            if isinstance(getattr(holder, key, None), FunctionType):
                return [getattr(holder, key)]
    if isinstance(value, np.vectorize):
        return [value.pyfunc]
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # An open file or a lock holds nothing that a price depends on.
        return [type(value), getattr(value, "__name__", None)]
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _is_installed(thing: type | ModuleType) -> bool:
    module = thing if isinstance(thing, ModuleType) else sys.modules.get(thing.__module__)
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return _is_library_file(file) if file else module.__name__.partition(".")[0] in sys.stdlib_module_names


@functools.lru_cache(maxsize=1024)
def _is_library_file(file: str) -> bool:
    path = Path(file)
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    roots = (_PACKAGE, Path(sysconfig.get_path("stdlib")))
    return in_packages or file.startswith("<frozen") or any(map(path.is_relative_to, roots))
