"""Lets the pickles of release 0.1.0, such as kept controls, find the modules that they name."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each module or package of that release, and where its classes are now.
_MOVED = {
    **{name: f"core.{name}" for name in ("errors", "grid", "paths", "spec", "streams", "user_functions")},
    **{name: f"engine.{name}" for name in ("integrands", "problem", "result", "run")},
    **{name: f"methods.{name}" for name in ("controls", "fits", "samplers")},
    **{f"models.{name}": f"market.{name}" for name in ("curves", "surfaces")},
    "exercise": "pricing.exercise",
    "job": "jobs.calls",
    "models.market": "market.data",
    "models.shipping": "models.pickling",
    "products": "contracts.products",
    "products.base": "contracts.standard",
    "sensitivities": "pricing.greeks",
    "stacking": "pricing.stacking",
}


def _new_name(name: str) -> str | None:
    inner = name.removeprefix("daskmc.")
    homes = [old for old in _MOVED if inner != name and f"{inner}.".startswith(f"{old}.")]
    return f"daskmc.{_MOVED[old]}{inner[len(old) :]}" if (old := max(homes, key=len, default="")) else None


class _Retired:
    """Stands in for a part of a hedge, which is dropped once its control has been read."""


def _retired(name: str) -> type:
    if name.startswith("__"):
        raise AttributeError(name)
    return _Retired


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, origin=new, is_package=True) if (new := _new_name(name)) else None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ and module.__spec__.origin
        if module.__name__.endswith(".memory"):
            vars(module)["__getattr__"] = _retired
            return
        names = vars(importlib.import_module(module.__spec__.origin))
        vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})


def install() -> None:
    sys.meta_path.append(_Forwarder())
