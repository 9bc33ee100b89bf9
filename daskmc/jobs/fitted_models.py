"""A model's table in which `quotes` stands for the keys that they settle."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from datetime import date
from pathlib import Path
from typing import Any, Generic, TypeVar

from daskmc.core.errors import InputError, warn
from daskmc.core.user_functions import functions_named, modules_beside
from daskmc.jobs.quotes.reading import content_of, read_quotes
from daskmc.jobs.sweeps.fingerprints import digest
from daskmc.market import dates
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
            self._results[key] = result = self._results.pop(key, None) or work()
            if len(self._results) > _MOST_REMEMBERED:
                self._results.popitem(last=False)
            return result


_CALIBRATIONS, _ASSET_FITS = _Memory[Calibration](), _Memory[AssetFit]()


def fitted_table(table: Mapping[str, Any], folder: Path | None, valuation_date: date | None) -> dict[str, Any]:
    """The table of the fitted model. The same quotes in the same market are fitted only once."""
    return calibration_of(table, folder, valuation_date).model.as_table()


def calibration_of(table: Mapping[str, Any], folder: Path | None, valuation_date: date | None) -> Calibration:
    rest = {key: value for key, value in table.items() if key != "quotes"}
    content = [content_of(table["quotes"], folder), rest, functions_named(rest, folder), str(valuation_date)]
    return _announced(_CALIBRATIONS.get(digest(content), lambda: _fit(table, folder, valuation_date, _solve_once)))


def fitted_job(tables: Mapping[str, Any], folder: Path) -> tuple[Calibration, dict[str, Any]]:
    """A job file's fit, and its tables with the fitted keys in place of the quotes. It needs no product."""
    if not isinstance(table := tables.get("model"), Mapping) or "quotes" not in table:
        raise InputError('is missing; name a file, as in quotes = "quotes.csv"', "model.quotes")
    days = [each.get(dates.KEY) for each in (tables, *tables.values()) if isinstance(each, Mapping)]
    today = next((dates.as_date(day, dates.KEY) for day in days if dates.is_date(day)), None)
    keys = {key: value for key, value in table.items() if key not in (dates.KEY, "quotes")}
    fit = calibration_of(dates.in_years(keys, "model", today) | {"quotes": table["quotes"]}, folder, today)
    plain = fit.model.to_dict()
    kept = {key: value for key, value in table.items() if key not in api.OPTIONS}
    return fit, {**tables, "model": kept | {key: plain[key] for key in fit.fitted_keys}}


def calibrate_keywords(kind: Any, quotes: Any, keys: Mapping[str, Any]) -> Calibration:
    if not isinstance(kind, str | type):
        raise InputError('must be the name of a type of model, such as "heston"', "model", kind)
    table = {key: dates.with_plain_dates(value) for key, value in keys.items()}
    today = None if (day := table.pop(dates.KEY, None)) is None else dates.as_date(day, dates.KEY)
    table = dates.in_years(table, "model", today)
    return _announced(_fit(table | {"type": kind, "quotes": quotes}, None, today, api.solve_afresh))


def _fit(table: Mapping[str, Any], folder: Path | None, today: date | None, solve: api.Solver) -> Calibration:
    quotes = read_quotes(table["quotes"], folder, None if today is None else lambda day: (day - today).days / 365)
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
    key = digest([model, smiles.maturity, smiles.strike, smiles.vol, smiles.weight, free, dict(start)])
    return _ASSET_FITS.get(key, lambda: fitter.fit(model, smiles, free, start))
