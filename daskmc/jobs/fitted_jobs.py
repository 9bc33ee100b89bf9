"""A job file with its fitted keys in place of its quotes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from daskmc.core.errors import InputError
from daskmc.jobs.fitted_models import calibration_of
from daskmc.jobs.job import _without_timing
from daskmc.market import dates
from daskmc.pricing.calibration.api import OPTIONS
from daskmc.pricing.calibration.result import Calibration


def fitted_job(tables: Mapping[str, Any], folder: Path) -> tuple[Calibration, dict[str, Any]]:
    """The fit, and the tables to save. All else stays as it was written, dates too. There need be no product."""
    rest, day, day_count = _without_timing(tables)
    if not isinstance(table := rest.get("model"), Mapping) or "quotes" not in table:
        raise InputError('is missing; name a file, as in quotes = "quotes.csv"', "model.quotes")
    today = day and dates.ValuationDate.of(day, day_count)
    timed = {key: dates.in_years(each, f"model.{key}", today) for key, each in table.items() if key != "quotes"}
    fit = calibration_of(timed | {"quotes": table["quotes"]}, folder, today)
    kept, plain = {key: value for key, value in tables["model"].items() if key not in OPTIONS}, fit.model.to_dict()
    return fit, {**tables, "model": kept | {key: plain[key] for key in fit.fitted_keys}}
