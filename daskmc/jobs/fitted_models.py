"""A model's table in which `quotes` stands for the keys that they settle."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import cloudpickle
import numpy as np

from daskmc.core.errors import InputError, warn
from daskmc.core.user_functions import functions_named, modules_beside
from daskmc.jobs import kept_fits
from daskmc.jobs.quotes.reading import content_of, read_quotes
from daskmc.market import dates, day_counts
from daskmc.market.quotes import Smiles
from daskmc.models.base import Model
from daskmc.pricing.calibration import api, origins
from daskmc.pricing.calibration.fitters import AssetFit, Fitter
from daskmc.pricing.calibration.result import Calibration

T = TypeVar("T")

_MOST_REMEMBERED = 512


class _Memory(Generic[T]):
    """The latest results. One thread works at a time, so that none repeats another's fit."""

    def __init__(self) -> None:
        self._results: OrderedDict[Hashable, T] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, work: Callable[[], T]) -> T:
        with self._lock:
            kept = kept_fits.kept()
            kept[key] = self._results[key] = result = self._results.pop(key, None) or kept.get(key) or work()
            if len(self._results) > _MOST_REMEMBERED:
                self._results.popitem(last=False)
            return result


_CALIBRATIONS, _ASSET_FITS = _Memory[Calibration](), _Memory[AssetFit]()


def fitted_table(table: Mapping[str, Any], folder: Path | None, valuation_date: date | None) -> dict[str, Any]:
    """The table of the fitted model. The same quotes in the same market are fitted only once."""
    return calibration_of(table, folder, valuation_date).model.as_table()


def calibration_of(table: Mapping[str, Any], folder: Path | None, valuation_date: date | None) -> Calibration:
    rest = {key: value for key, value in table.items() if key != "quotes"}
    try:
        content = _digest([content_of(table["quotes"], folder), rest, functions_named(rest, folder), valuation_date])
        fit = _CALIBRATIONS.get(content, lambda: _fit(table, folder, valuation_date, _solve_once))
    except InputError as error:
        raise (error if error.field.startswith("model.") else error.inside("model")) from None
    return _announced(fit)


def _digest(content: Any) -> Hashable:
    """Equal content may pickle differently, which costs only a second reading: its assets' fits are remembered."""
    try:
        return hashlib.sha256(cloudpickle.dumps(content)).digest()
    except Exception:  # A function of the user's may hold anything.
        return object()


def calibrate_keywords(kind: Any, quotes: Any, keys: Mapping[str, Any]) -> Calibration:
    """Afresh each time."""
    if not isinstance(kind, str | type):
        raise InputError('must be the name of a type of model, such as "heston"', "model", kind)
    table = dict(keys)
    day, day_count = table.pop(dates.KEY, None), day_counts.named(table.pop(day_counts.KEY, day_counts.DEFAULT))
    today = None if day is None else dates.ValuationDate.of(dates.as_date(day, dates.KEY), day_count)
    table = {key: dates.in_years(value, key, today) for key, value in table.items()}
    return _announced(_fit(table | {"type": kind, "quotes": quotes}, None, today, api.solve_afresh))


def _fit(table: Mapping[str, Any], folder: Path | None, today: date | None, solve: api.Solver) -> Calibration:
    quotes = read_quotes(table["quotes"], folder, None if today is None else partial(dates.years_to, today=today))
    with modules_beside(folder):
        return api.calibrate(table, quotes, solve)


def _announced(calibration: Calibration) -> Calibration:
    origins.remember(calibration)
    warn(calibration.warnings)
    return calibration


def _solve_once(
    fitter: Fitter, model: Model, smiles: Smiles, free: tuple[str, ...], start: Mapping[str, float]
) -> AssetFit:
    """So a change to the correlation, or to one asset, leaves the other assets' fits alone."""
    numbers = np.concatenate([smiles.maturity, smiles.strike, smiles.forward, smiles.vol, smiles.weight])
    key = model, numbers.tobytes(), free, frozenset(start.items())
    return _ASSET_FITS.get(key, lambda: fitter.fit(model, smiles, free, start))
