"""What the package raises and warns."""

import reprlib
import sys
import warnings
from collections.abc import Iterable
from typing import Any

from daskmc.core.hints import suggest as suggest

NO_VALUE: Any = ...


class InputError(ValueError):
    """Bad input, found before any work starts. It reads `model.vol = -0.2: must be at least 0`."""

    def __init__(self, reason: str, field: str = "", value: Any = NO_VALUE) -> None:
        super().__init__(reason, field, value)
        self.reason, self.field, self.value = reason, field, value

    def __str__(self) -> str:
        subject = self.field if self.value is NO_VALUE else f"{self.field} = {brief(self.value)}"
        return f"{subject}: {self.reason}" if self.field else self.reason

    def inside(self, table: str) -> "InputError":
        """The same error, with its field placed in a table."""
        return InputError(self.reason, ".".join(filter(None, [table, self.field])), self.value)


class RunError(RuntimeError):
    """A run that started and could not finish."""


class PayoffError(RunError, ValueError):
    """A payoff, or another function of the user's, failed or returned something that is no price."""


class PricingWarning(UserWarning):
    """A reason to doubt an input or a result. The result's `warnings` has the same text."""


def brief(value: Any) -> str:
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 120
    return shortener.repr(list(value) if isinstance(value, tuple) else value)


def warn(messages: Iterable[str]) -> None:
    """Raise each as a `PricingWarning` from the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("daskmc."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, PricingWarning, stacklevel=level)
