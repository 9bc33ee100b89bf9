"""A job: a model, a product, a method, and how much to run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, Self

from daskmc.contracts.base import Product
from daskmc.core.errors import InputError, suggest
from daskmc.core.spec import Choice, Spec
from daskmc.core.user_functions import modules_beside
from daskmc.engine.run import Run
from daskmc.jobs import jobfiles
from daskmc.market import dates
from daskmc.methods.base import Method
from daskmc.models.base import Model
from daskmc.pricing.request import Request

DEFAULT_METHOD = "auto"
FAMILIES: dict[str, type[Choice]] = {"model": Model, "product": Product, "method": Method}
PARTS = (*FAMILIES, "run")
# Tables that only one command reads.
COMMAND_TABLES = ("sweep", "greeks", "risk")


@dataclass(frozen=True)
class JobSpec(Request):
    valuation_date: date | None = field(default=None, repr=False)
    # The dotted keys that were given as dates, which move when the valuation date does.
    dated: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], folder: Path | None = None) -> Self:
        """From a job file's tables, any of which may already be an object."""
        tables, today = _without_valuation_date(tables)
        for name in tables.keys() - {*PARTS, *COMMAND_TABLES}:
            raise _stray(str(name), tables, folder)
        dated = _dated_values(tables)
        tables = jobfiles.with_values(tables, {key: dates.in_years(dated[key], key, today) for key in dated})
        with modules_beside(folder):
            parts = {name: _build(name, tables.get(name)) for name in PARTS}
        others = {name: tables[name] for name in COMMAND_TABLES if name in tables}
        return cls(**parts, tables=others, folder=folder, valuation_date=today, dated=dated)

    @classmethod
    def overridden(cls, tables: Mapping[str, Any], values: Mapping[str, Any], folder: Path | None) -> Self:
        """From tables in which some dotted keys are set first."""
        tables, today = _without_valuation_date(tables)
        return cls.from_tables(_with_values({**tables, dates.KEY: today}, values, folder), folder)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with dotted keys changed: `job.with_values({"product.strike": 105})`."""
        tables = jobfiles.with_values({**self.parts, **self.tables, dates.KEY: self.valuation_date}, self.dated)
        return self.overridden(tables, values, self.folder)

    def to_dict(self) -> dict[str, Any]:
        """Its job file."""
        today = {dates.KEY: str(self.valuation_date)} if self.valuation_date else {}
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
    return InputError(f"unknown table; {suggest(name, [*PARTS, *COMMAND_TABLES, dates.KEY])}", name)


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


def _without_valuation_date(tables: Mapping[str, Any]) -> tuple[dict[str, Any], date | None]:
    """The date belongs at the top of the file, but TOML gives a key to whichever table is above it."""
    rest = dict(tables)
    found = [rest.pop(dates.KEY, None)]
    for name in (*PARTS, "sweep"):
        table = rest.get(name)
        if isinstance(table, Mapping) and dates.KEY in table and not isinstance(table[dates.KEY], list):
            rest[name] = dict(table)
            found.append(rest[name].pop(dates.KEY))
    days = {dates.as_date(day, dates.KEY) for day in found if day is not None}
    if len(days) > 1:
        raise InputError(f"is given as both {' and '.join(sorted(map(str, days)))}", dates.KEY)
    return rest, next(iter(days), None)


def _dated_values(tables: Mapping[str, Any]) -> dict[str, Any]:
    named = ((name, tables[name]) for name in ("model", "product") if isinstance(tables.get(name), Mapping))
    values = {f"{name}.{key}": dates.with_plain_dates(each) for name, table in named for key, each in table.items()}
    return {key: value for key, value in values.items() if dates.has_dates(value)}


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
            return set(FAMILIES[family]._kind(kind, "type").model_fields)
    except InputError:
        return set()
