"""Functions of the user's: given directly or as `module:function`, and sent to workers by value."""

import hashlib
import importlib
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, PayoffError

_job_folder: ContextVar[Path | None] = ContextVar("job_folder", default=None)
# The folder of each module that a job's own module has imported from beside it.
_helpers: dict[str, Path] = {}


@contextmanager
def modules_beside(folder: Path | None) -> Iterator[None]:
    """Look for users' modules in this folder first."""
    token = _job_folder.set(folder)
    try:
        yield
    finally:
        _job_folder.reset(token)


@dataclass(frozen=True, eq=False)
class UserFunction:
    function: Callable[..., Any]
    name: str

    @classmethod
    def build(cls, given: Any) -> "UserFunction":
        if isinstance(given, cls):
            return given
        if callable(given):
            return cls(given, getattr(given, "__name__", type(given).__name__))
        if not is_qualified_name(given):
            raise InputError('must be a function, or its name as "module:function"')
        if not callable(function := look_up(given)):
            raise InputError("{} has no function {}".format(*given.replace(".py:", ":").split(":")))
        return cls(function, given)

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.function(*arguments)
        except Exception as error:
            raise PayoffError(f"{self.name} raised {type(error).__name__}: {error}") from error

    def per_path(self, count: int, *arguments: Any) -> Array:
        """Call it for `count` paths, and insist on one finite number for each."""
        with np.errstate(all="ignore"):
            values = np.asarray(self(*arguments))
        if values.dtype.kind not in "biuf":
            raise PayoffError(f"{self.name} returned {values.dtype} values; it must return real numbers")
        if values.shape != (count,):
            raise PayoffError(f"{self.name} returned the wrong shape, {values.shape}; one value per path is ({count},)")
        if not np.isfinite(values).all():
            kind = "NaN" if np.isnan(values).any() else "infinity"
            raise PayoffError(f"{self.name} returned {kind} for some paths; every value must be finite")
        return values.astype(float)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, str]:
        try:
            hash(self.function)
        except TypeError:  # such as a dataclass that can be called
            return id(self.function), self.name
        return self.function, self.name

    def __repr__(self) -> str:
        return repr(self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (cloudpickle.dumps(self.function), self.name)


def is_qualified_name(given: Any) -> bool:
    return isinstance(given, str) and re.fullmatch(r"\w+(\.\w+)*:\w+", given) is not None


def look_up(qualified_name: str) -> Any:
    """What `module:name` stands for, or None if the module has no such name."""
    module, name = qualified_name.replace(".py:", ":").split(":")
    try:
        return getattr(_import(module), name, None)
    except Exception as error:
        raise InputError(f"importing {module} failed: {type(error).__name__}: {error}") from None


def functions_named(value: Any, folder: Path | None) -> list[UserFunction]:
    """What the `module:function` names in nested tables and lists stand for. A bad one is reported where it is used."""
    found = []
    for name in sorted(set(_names_with_colons(value))):
        with suppress(InputError), modules_beside(folder):
            found.append(UserFunction.build(name))
    return found


def _names_with_colons(value: Any) -> list[str]:
    if isinstance(value, Mapping | list | tuple):
        items = value.values() if isinstance(value, Mapping) else value
        return [name for item in items for name in _names_with_colons(item)]
    return [value] if isinstance(value, str) and ":" in value else []


def check_sendable(value: Any) -> None:
    """Before workers are started: Dask's own error would not say what holds them up."""
    try:
        cloudpickle.dumps(value)
    except Exception as error:
        advice = "make any file, lock or connection inside the function, or use --cluster threads"
        raise InputError(f"a function of yours cannot be sent to workers ({error}); {advice}") from None


def _unpickle(code: bytes, name: str) -> UserFunction:
    return UserFunction(cloudpickle.loads(code), name)


def _import(module: str) -> ModuleType:
    for folder in filter(None, [_job_folder.get(), Path.cwd()]):
        stem = folder.joinpath(*module.split("."))
        for file in (stem.with_suffix(".py"), stem / "__init__.py"):
            if file.is_file():
                return _run_file(file, folder)
    return importlib.import_module(module)


def _run_file(file: Path, folder: Path) -> ModuleType:
    # Named by content, so that two jobs' payoffs.py, or one before and after an edit, are never confused.
    source = file.read_bytes()
    name = f"{file.stem}_{hashlib.sha256(bytes(file.resolve()) + source).hexdigest()[:12]}"
    if name in sys.modules:
        return sys.modules[name]
    # Another job's helpers.py must not pass for this one's.
    for helper in [helper for helper, home in _helpers.items() if home != folder]:
        del _helpers[helper]
        sys.modules.pop(helper, None)
    known = set(sys.modules)
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    sys.path.insert(0, str(folder))
    try:
        exec(compile(source, file, "exec"), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    finally:
        sys.path.remove(str(folder))
    # Workers cannot import what lies beside the job.
    for new in set(sys.modules) - known:
        origin = Path(getattr(sys.modules[new], "__file__", None) or "/")
        top = new.partition(".")[0]
        beside = origin == folder / f"{top}.py" or origin.is_relative_to(folder / top)
        if beside and top != "daskmc":
            _helpers[new] = folder
        if new == name or new in _helpers:
            cloudpickle.register_pickle_by_value(sys.modules[new])
    return module
