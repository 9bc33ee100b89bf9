"""A job's tables with times in place of their dates, and with the past taken from their `history`."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from daskmc.contracts.base import Product
from daskmc.contracts.history import History
from daskmc.contracts.standard import Standard
from daskmc.core.errors import InputError, warn
from daskmc.core.fields import is_list
from daskmc.jobs.closing_prices import ClosingPrices
from daskmc.market import dates


def model_in_years(table: Any, folder: Path | None, today: date | None) -> Any:
    """If it has `quotes`, it is the table of the model that is fitted to them."""
    if not isinstance(table, Mapping):
        return table
    timed = {
        key: each if key == "quotes" else dates.in_years(each, f"model.{key}", today) for key, each in table.items()
    }
    if "quotes" not in table:
        return timed
    from daskmc.jobs.fitted_models import fitted_table

    return fitted_table(timed, folder, today)


def with_prices_read(table: Any, folder: Path | None, today: date | None, spots: list[float]) -> Any:
    """A product's table, with the content of the files that its `history` names."""
    if not (isinstance(table, Mapping) and ClosingPrices.is_named_by(given := table.get("history"))):
        return table
    try:
        prices = ClosingPrices.read(given, folder)
    except InputError as error:
        raise error.inside("product.history") from None
    _check(prices, today, len(spots))
    assert today
    warn([*prices.warnings, *prices.doubts(today, spots)])
    return {**table, "history": prices}


def _check(prices: ClosingPrices, today: date | None, assets: int) -> None:
    if today is None:
        raise InputError(f"has dates, so the job needs a {dates.KEY}", "product.history")
    if len(prices.names) != assets:
        reason = (
            f"has closes of {', '.join(map(repr, prices.names[:12]))}, but the model has {assets} "
            f"{'asset' if assets == 1 else 'assets'}; give a file for each, or {{file = …, columns = […]}}"
        )
        raise InputError(reason, "product.history")


def product_in_years(table: Any, today: date | None, assets: int) -> Any:
    if not (isinstance(table, Mapping) and _is_timed(table)):
        return table
    kind = Product.kinds().get(name) if isinstance(name := table.get("type"), str) else name
    schedules = kind.schedule_keys if isinstance(kind, type) and issubclass(kind, Standard) else ()
    timed = {
        key: _history(each, today, assets)
        if key == "history"
        else dates.in_years(each, f"product.{key}", today, key in schedules)
        for key, each in table.items()
    }
    try:
        return kind.seasoned(timed, assets) if kind and schedules else timed
    except InputError as error:
        raise error.inside("product") from None


def _is_timed(value: Any) -> bool:
    """Whether it has a date or a history anywhere."""
    if isinstance(value, Mapping):
        return value.get("history") is not None or any(map(_is_timed, value.values()))
    return any(map(_is_timed, value)) if isinstance(value, list | tuple) else dates.has_dates(value)


def _history(given: Any, today: date | None, assets: int) -> Any:
    if isinstance(given, ClosingPrices):
        _check(given, today, assets)
        assert today
        return given.as_history(today)
    if not dates.has_dates(given):
        return given
    table = History.table_of(dates.in_years(given, "product.history", today))
    times, values = table.get("times", 0), table.get("values", 0)
    if not (
        is_list(times)
        and is_list(values)
        and len(times) == len(values)
        and all(isinstance(t, int | float) for t in times)
    ):
        return table
    # Dates may come newest first, and a sweep may set the valuation date before some of them.
    rows = sorted((row for row in zip(times, values, strict=True) if row[0] <= 0), key=lambda row: row[0])
    return {**table, "times": [time for time, _ in rows], "values": [value for _, value in rows]}


def risk_in_years(table: Any, folder: Path | None, today: date | None, spots: list[float]) -> Any:
    """With the products of its positions."""

    def position(given: Any) -> Any:
        if not _is_timed(given):
            return given
        if isinstance(given, list | tuple):
            return [position(each) for each in given]
        if not isinstance(given, Mapping):
            return given
        if "type" not in given:
            return {key: position(value) if key == "product" else value for key, value in given.items()}
        return product_in_years(with_prices_read(given, folder, today, spots), today, len(spots))

    if not isinstance(table, Mapping):
        return table
    timed = {key: dates.in_years(value, f"risk.{key}", today) for key, value in table.items() if key != "positions"}
    try:
        return {**table, **timed, **({"positions": position(table["positions"])} if "positions" in table else {})}
    except InputError as error:
        raise error.inside("risk.positions") from None
