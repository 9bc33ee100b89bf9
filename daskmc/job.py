"""A job: a model, a product, a method, and how much to run."""

import os
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from daskmc import jobfiles, pricing
from daskmc.errors import InputError, PricingWarning, suggest
from daskmc.methods.base import Method
from daskmc.models.base import Model
from daskmc.problem import Problem
from daskmc.products.base import Product
from daskmc.result import Result
from daskmc.run import Run
from daskmc.user_functions import modules_beside

DEFAULT_METHOD = "stackmc"
# Tables that only one command reads.
COMMAND_TABLES = ("sweep", "greeks", "risk")


@dataclass(frozen=True)
class Job:
    model: Model
    product: Product
    method: Method
    run: Run
    tables: Mapping[str, Any] = field(default_factory=dict, repr=False)  # those of COMMAND_TABLES
    folder: Path | None = field(default=None, repr=False, compare=False)  # where its own modules are

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], folder: Path | None = None) -> "Job":
        """From a job file's tables, any of which may already be an object."""
        builders = {"model": Model.build, "product": Product.build, "method": _method, "run": _run}
        for name in tables.keys() - {*builders, *COMMAND_TABLES}:
            raise InputError(f"unknown table; {suggest(name, [*builders, *COMMAND_TABLES])}", str(name))
        built: dict[str, Any] = {}
        for name, build in builders.items():
            if name not in tables and name in ("model", "product"):
                raise InputError("is missing", name)
            try:
                with modules_beside(folder):
                    built[name] = build(tables.get(name))
            except InputError as error:
                raise error.inside(name) from None
        return cls(**built, tables={name: tables[name] for name in COMMAND_TABLES if name in tables}, folder=folder)

    def with_values(self, values: Mapping[str, Any]) -> "Job":
        """A copy with dotted keys changed: `job.with_values({"product.strike": 105})`."""
        return Job.from_tables(jobfiles.with_values({**self._parts(), **self.tables}, values), self.folder)

    def to_dict(self) -> dict[str, Any]:
        """Its job file."""
        return {name: part.to_dict() for name, part in self._parts().items()} | dict(self.tables)

    def problem(self) -> Problem:
        """Check that its parts fit together, without doing any work."""
        return pricing.checked_problem(self.model, self.product, self.method, self.run)

    def price(self) -> Result:
        [result] = pricing.price_together([self.problem()], self.method, self.run)
        warn(result.warnings)
        return result

    def _parts(self) -> dict[str, Any]:
        return {"model": self.model, "product": self.product, "method": self.method, "run": self.run}


def _method(given: Any) -> Method:
    if given is None or (isinstance(given, Mapping) and not given):
        return Method.build(DEFAULT_METHOD)
    return Method.build(given)


def _run(given: Any) -> Run:
    if isinstance(given, Run):
        return given
    if not isinstance(given, Mapping | None):
        raise InputError("must be a table", value=given)
    return Run(**(given or {}))


def warn(messages: Iterable[str]) -> None:
    """Raise each as a `PricingWarning` from the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, PricingWarning, stacklevel=level)


def load_job(source: str | os.PathLike[str] | Mapping[str, Any], values: Mapping[str, Any] | None = None) -> Job:
    """Read a TOML or JSON job file, or a dict of the same shape. `values` overrides dotted keys."""
    if isinstance(source, Mapping):
        tables, folder = source, None
    elif isinstance(source, str | os.PathLike):
        tables, folder = (
            jobfiles.read_tables(Path(source).expanduser()),
            Path(source).expanduser().resolve().parent,
        )
    else:
        raise InputError("must be a path or a dict", "job", source)
    return Job.from_tables(jobfiles.with_values(tables, values or {}), folder)


def price(model: Model, product: Product, method: Method | str | None = None, **run: Any) -> Result:
    """Price a product. The keywords are those of a job's `run` table.

    They are `paths`, or `tol` or `rtol`; `seed`, `steps`, `chunk_size` and `confidence`.
    """
    return Job.from_tables({"model": model, "product": product, "method": method, "run": run}).price()
