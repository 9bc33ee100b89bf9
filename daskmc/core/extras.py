"""Imports of the libraries that only an extra installs."""

import importlib
from types import ModuleType

from daskmc.core.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        raise InputError(f'this needs {library}; in daskmc\'s source folder, run: pip install ".[{extra}]"') from None
