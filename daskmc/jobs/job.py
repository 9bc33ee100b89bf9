"""A job: a model, a product, a method, and how much to run."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, Self

from daskmc.contracts.base import Product
from daskmc.core.errors import InputError, suggest
from daskmc.core.spec import Choice, Spec
from daskmc.core.user_functions import modules_beside
from daskmc.engine.run import Run
from daskmc.jobs import jobfiles, timing
from daskmc.market import dates, day_counts
from daskmc.methods.base import Method
from daskmc.models.base import Model
from daskmc.pricing.request import Request

DEFAULT_METHOD = "auto"
FAMILIES: dict[str, type[Choice]] = {"model": Model, "product": Product, "method": Method}
PARTS = (*FAMILIES, "run")
# Tables that only one command reads.
COMMAND_TABLES = ("sweep", "greeks", "risk")
_TIMING_KEYS = (dates.KEY, day_counts.KEY)


@dataclass(frozen=True)
class JobSpec(Request):
    valuation_date: date | None = field(default=None, repr=False)
    # As they were given, the dotted keys that its parts hold in another form: dates, files, and what follows from
    # those. They are worked out again when anything changes.
    dated: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    day_count: str = field(default=day_counts.DEFAULT, repr=False)

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], folder: Path | None = None) -> Self:
        """From a job file's tables, any of which may already be an object."""
        tables, day, day_count = _without_timing(tables)
        for name in tables.keys() - {*PARTS, *COMMAND_TABLES}:
            raise _stray(str(name), tables, folder)
        today = day and dates.ValuationDate.of(day, day_count)
        with modules_beside(folder):
            timed = tables | {"model": timing.model_in_years(tables.get("model"), folder, today)}
            parts = {"model": _build("model", timed["model"])}
            spots = parts["model"].each("spot").tolist()
            tables["product"] = timing.with_prices_read(tables.get("product"), folder, today, spots)
            with _naming_days(today):
                timed["product"] = timing.product_in_years(tables["product"], today, len(spots))
                parts |= {name: _build(name, timed.get(name)) for name in PARTS[1:]}
                timed["risk"] = timing.risk_in_years(tables.get("risk"), folder, today, spots)
        others = {name: timed[name] for name in COMMAND_TABLES if name in tables}
        dated = _as_given(tables, timed)
        return cls(**parts, tables=others, folder=folder, valuation_date=day, dated=dated, day_count=day_count)

    @classmethod
    def overridden(cls, tables: Mapping[str, Any], values: Mapping[str, Any], folder: Path | None) -> Self:
        """From tables in which some dotted keys are set first."""
        tables, today, day_count = _without_timing(tables)
        tables |= {dates.KEY: today, day_counts.KEY: day_count}
        return cls.from_tables(_with_values(tables, values, folder), folder)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with dotted keys changed: `job.with_values({"product.strike": 105})`."""
        tables = {**self.parts, **self.tables, dates.KEY: self.valuation_date, day_counts.KEY: self.day_count}
        return self.overridden(jobfiles.with_values(tables, self.dated), values, self.folder)

    def to_dict(self) -> dict[str, Any]:
        """Its job file."""
        today = {dates.KEY: str(self.valuation_date)} if self.valuation_date else {}
        today |= {day_counts.KEY: self.day_count} if self.day_count != day_counts.DEFAULT else {}
        return today | {name: part.to_dict() for name, part in self.parts.items()} | dict(self.tables)

    @property
    def has_tolerance(self) -> bool:
        """Whether the run chooses its own size."""
        return self.run.has_tolerance or getattr(self.method, "rmse", None) is not None

    @property
    def parts(self) -> dict[str, Spec]:
        return {name: getattr(self, name) for name in PARTS}


def _stray(name: str, tables: Mapping[str, Any], folder: Path | None) -> InputError:
    """The error for a name at the top of a job that is no table's."""
    known = {"run": set(Run.model_fields)}
    for family in FAMILIES:
        given = tables.get(family)
        table = given.as_table() if isinstance(given, Spec) else given
        known[family] = keys_of(family, table.get("type") if isinstance(table, Mapping) else table, folder)
    if places := [f"{part}.{name}" for part, keys in known.items() if name in keys]:
        return InputError(f"belongs in a table; write {' or '.join(places)}", name)
    return InputError(f"unknown table; {suggest(name, [*PARTS, *COMMAND_TABLES, *_TIMING_KEYS])}", name)


def _build(name: str, given: Any) -> Any:
    if given is None and name in ("model", "product"):
        raise InputError("is missing", name)
    try:
        if name == "run":
            return _run(given)
        return FAMILIES[name].build(DEFAULT_METHOD if name == "method" and given in (None, {}) else given)
    except InputError as error:
        raise error.inside(name) from None


def _run(given: Any) -> Run:
    if isinstance(given, Run):
        return given
    if not isinstance(given, Mapping | None):
        raise InputError("must be a table", value=given)
    return Run(**{str(key): value for key, value in (given or {}).items()})


def _without_timing(tables: Mapping[str, Any]) -> tuple[dict[str, Any], date | None, str]:
    """The other tables, the valuation date and the day count."""
    rest = dict(tables)
    today = _taken_out(rest, dates.KEY, lambda day: dates.as_date(day, dates.KEY))
    return rest, today, _taken_out(rest, day_counts.KEY, day_counts.named) or day_counts.DEFAULT


def _taken_out(tables: dict[str, Any], key: str, check: Callable[[Any], Any]) -> Any:
    """It belongs at the top of the file, but TOML gives a key to whichever table is above it."""
    found = [tables.pop(key, None)]
    for name in (*PARTS, "sweep"):
        table = tables.get(name)
        if isinstance(table, Mapping) and key in table and not isinstance(table[key], list):
            tables[name] = dict(table)
            found.append(tables[name].pop(key))
    values = {check(each) for each in found if each is not None}
    if len(values) > 1:
        raise InputError(f"is given as both {' and '.join(sorted(map(str, values)))}", key)
    return next(iter(values), None)


def _as_given(tables: Mapping[str, Any], timed: Mapping[str, Any]) -> dict[str, Any]:
    """The dotted keys that differ, with None for those that were not given."""
    return {
        f"{name}.{key}": dates.with_plain_dates(table.get(key))
        for name in ("model", "product", "risk")
        if isinstance(table := tables.get(name), Mapping)
        for key in {**table, **timed[name]}
        if table.get(key) is not timed[name].get(key)
    }


@contextmanager
def _naming_days(today: date | None) -> Iterator[None]:
    """Whoever wrote dates cannot tell which one a year fraction stands for."""
    try:
        yield
    except InputError as error:
        if today is None:
            raise
        raise InputError(dates.naming_days(error.reason, today), error.field, error.value) from None


def _with_values(tables: Mapping[str, Any], values: Mapping[str, Any], folder: Path | None) -> dict[str, Any]:
    """A new `type` keeps the keys that it shares with the old one, and drops the old one's others."""
    dropped: dict[str, None] = {}
    for name in FAMILIES:
        old = tables.get(name)
        table = old.as_table() if isinstance(old, Spec) else old
        if f"{name}.type" in values and name not in values and isinstance(table, Mapping):
            before, after = (keys_of(name, kind, folder) for kind in (table.get("type"), values[f"{name}.type"]))
            dropped |= {f"{name}.{key}": None for key in table if key in before and key not in after}
    return jobfiles.with_values(tables, {**dropped, **values})


def keys_of(family: str, kind: Any, folder: Path | None) -> set[str]:
    """The keys of a type of model, product or method; none if there is no such type."""
    try:
        with modules_beside(folder):
            found = FAMILIES[family]._kind(kind, "type")
        return {
            *found.model_fields,
            *["quotes"] * (family == "model"),
            *["history"] * ("fixings" in found.model_fields),
        }
    except InputError:
        return set()
