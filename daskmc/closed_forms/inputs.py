"""Checks on the arguments of the vectorised formulas."""

import math
from typing import Any

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError

_NON_NEGATIVE = ("maturity", "vol", "v0", "kappa", "theta", "xi", "jump_intensity", "jump_vol")
_RANGES = {"spot": (0.0, math.inf), "rho": (-1.0, 1.0)} | dict.fromkeys(_NON_NEGATIVE, (0.0, math.inf))


def arrays(**arguments: Any) -> tuple[Array, ...]:
    """Each as an array of finite numbers in its range, all broadcast to one shape."""
    checked = {name: _array(name, value) for name, value in arguments.items()}
    try:
        return tuple(np.broadcast_arrays(*checked.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {value.shape}" for name, value in checked.items() if value.shape)
        raise InputError(f"the shapes do not broadcast: {shapes}") from None


def side_of(name: str, value: Any, positive: str = "call", negative: str = "put") -> float:
    """1 or −1, for one of two words."""
    if not isinstance(value, str) or value not in (positive, negative):
        raise InputError(f"must be {positive!r} or {negative!r}", name, value)
    return 1.0 if value == positive else -1.0


def plain(values: Array) -> Any:
    """A float if the arguments were all numbers."""
    return values if np.ndim(values) else float(values)


def _array(name: str, given: Any) -> Array:
    try:
        values = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("must be a number or an array of numbers", name, given) from None
    low, high = _RANGES.get(name, (-math.inf, math.inf))
    faults = [
        (~np.isfinite(values), "must be finite"),
        ((values <= 0) & (name == "spot"), "must be above 0"),
        (values < low, f"must be at least {low:g}"),
        (values > high, f"must be at most {high:g}"),
    ]
    for wrong, reason in faults:
        if wrong.any():
            raise InputError(reason, name, float(values[wrong][0]))
    return values
