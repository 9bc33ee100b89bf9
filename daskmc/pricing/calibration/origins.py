"""Leads from a fitted model back to its fit, of which the model itself, being plain data, knows nothing."""

import weakref
from collections import deque

from daskmc.models.base import Model
from daskmc.pricing.calibration.result import Calibration

_BY_MODEL: weakref.WeakValueDictionary[Model, Calibration] = weakref.WeakValueDictionary()
_LATEST: deque[Calibration] = deque(maxlen=256)


def remember(calibration: Calibration) -> None:
    if calibration not in _LATEST:
        _LATEST.append(calibration)
    _BY_MODEL.pop(calibration.model, None)
    _BY_MODEL[calibration.model] = calibration


def fit_behind(model: Model) -> Calibration | None:
    """The fit, in this process, that gave an equal model: any that is still in use, or one of the latest 256."""
    return _BY_MODEL.get(model)
