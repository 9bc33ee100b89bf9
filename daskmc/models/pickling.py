"""Sends a model of the user's own class to workers that cannot import it."""

import functools
import sys
from pathlib import Path
from typing import Any

import cloudpickle


@functools.lru_cache(maxsize=256)
def is_installed(kind: type) -> bool:
    file = getattr(sys.modules.get(kind.__module__), "__file__", None) or ""
    in_library = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    return kind.__module__.startswith(f"{__package__}.") or (in_library and kind.__module__ != "__main__")


def by_value(model: Any) -> tuple[Any, ...]:
    """What `__reduce__` returns to carry the code of the model's class along with its fields."""
    kind = type(model)
    for ancestor in kind.__mro__:
        module = sys.modules.get(ancestor.__module__)
        if module and hasattr(ancestor, "stepper") and not is_installed(ancestor):
            cloudpickle.register_pickle_by_value(module)
    return _blank, (cloudpickle.dumps(kind),), model.__getstate__()


def _blank(code: bytes) -> Any:
    kind = _load(code)
    return kind.__new__(kind)


@functools.lru_cache(maxsize=32)
def _load(code: bytes) -> Any:
    return cloudpickle.loads(code)
