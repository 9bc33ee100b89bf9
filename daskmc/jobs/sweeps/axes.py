"""The axes of a grid, from a job's `sweep` table."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, StrictBool

from daskmc.core.errors import InputError, brief
from daskmc.core.fields import OptionalReal, Real, is_list, optional, whole
from daskmc.core.spec import Choice, Spec
from daskmc.jobs.job import FAMILIES, JobSpec
from daskmc.jobs.sweeps import fingerprints, keys
from daskmc.market import dates

MAX_CELLS = 1_000_000
SHARE = "share"  # the one entry that is no axis
# Names that a store needs for itself.
_RESERVED = ("case", "level", "done", "error", "warnings", "price", "stderr", "ci_low", "ci_high", "priced_by")
_COUNTS = ("paths", "seed", "steps", "chunk_size", "folds", "fixings", "exercises", "training_paths", "initial_paths")


@dataclass(frozen=True)
class Axis:
    name: str
    key: str
    values: Sequence[Any]


class Range(Spec):
    """From `start` to `stop`, both included: `num` values, even in the logarithm with `log`, or one every `step`."""

    start: Real
    stop: Real
    num: Annotated[int | None, PlainValidator(optional(whole(1, MAX_CELLS)))] = None
    step: OptionalReal = None
    log: StrictBool = False

    def validate_together(self) -> None:
        if (self.num is None) == (self.step is None):
            raise InputError("needs either num or step")
        if self.log and (self.num is None or min(self.start, self.stop) <= 0):
            raise InputError("needs num, and a positive start and stop", "log", self.log)
        if self.step is not None and not (self.step and 0 <= (self.stop - self.start) / self.step < MAX_CELLS):
            raise InputError(f"must lead from start to stop in at most {MAX_CELLS:,} values", "step", self.step)

    def values(self) -> list[float]:
        if self.step:
            values = self.start + self.step * np.arange(math.floor((self.stop - self.start) / self.step + 1e-9) + 1)
        else:
            values = (np.geomspace if self.log else np.linspace)(self.start, self.stop, self.num or 1)
        # 0.30000000000000004 is meant as 0.3, and `sel(vol=0.3)` should find it.
        decimals = 13 - math.floor(math.log10(np.abs(values).max() or 1))
        return [float(f"{value:.14g}") if self.log else round(value, decimals) + 0.0 for value in values.tolist()]


def read_axes(job: JobSpec, other_types: Mapping[str, list[Any]], functions: Iterable[Any] = ()) -> list[Axis]:
    """`other_types` has the types that a table of cases gives each family, and `functions` its sheets."""
    table = job.tables.get("sweep") or {}
    if not isinstance(table, Mapping):
        raise InputError('must be a table, such as {"product.strike": [90, 100]}', "sweep", table)
    entries = [(name, given) for name, given in _flattened(table) if name != SHARE]
    types = {family: [*other_types.get(family, []), *_types(dict(entries), family)] for family in FAMILIES}
    swept = (given for name, given in entries if name.removeprefix("product.") == "function" and is_list(given))
    known = keys.known_keys(job, types, [*functions, *next(swept, [])])
    grid: dict[str, list[Any]] = {}
    for name, given in entries:
        try:
            key = name if name in FAMILIES else keys.resolve(name, known)
            if key in grid:
                raise InputError(f"is swept twice; keep one name for {key}")
            grid[key] = _values(given, key)
        except InputError as error:
            raise error.inside(f"sweep.{name}") from None
    return [Axis(name, key, grid[key]) for name, key in zip(keys.short_names(list(grid), _RESERVED), grid, strict=True)]


def _flattened(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Without quotes, TOML reads `product.strike` as a table inside a table."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not value.keys() & Range.model_fields.keys():
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _types(entries: Mapping[str, Any], family: str) -> Iterator[Any]:
    for values in filter(is_list, [entries.get(family, []), entries.get(f"{family}.type", [])]):
        for value in values:
            table = value.as_table() if isinstance(value, Choice) else value
            yield table.get("type") if isinstance(table, Mapping) else table


def _values(given: Any, key: str) -> list[Any]:
    is_count = keys.last_part(key) in _COUNTS
    given = dates.with_plain_dates(given)
    values: list[Any]
    if isinstance(given, Mapping):
        spaced = Range(**{str(name): value for name, value in given.items()})
        values = [round(value) if is_count and spaced.log else value for value in spaced.values()]
    elif not is_list(given):
        raise InputError("must be a list, or a table of start, stop and num", value=given)
    elif not 0 < len(given) <= MAX_CELLS:
        raise InputError(f"must have 1 to {MAX_CELLS:,} values")
    else:
        listed = given if isinstance(given, Sequence) else np.asarray(given)
        values = [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in listed]
    if is_count:
        values = [int(value) if isinstance(value, float) and value.is_integer() else value for value in values]
    seen = set()
    for value in values:
        if (identity := fingerprints.canonical(value)) in seen:
            raise InputError(f"has {brief(value)} twice")
        seen.add(identity)
    return values


def coordinate(values: Sequence[Any]) -> np.ndarray:
    """Numbers where they all are, with NaN for None, and otherwise labels."""
    kinds = set(map(type, values))
    if kinds == {bool} or (kinds == {int} and max(map(abs, values)) < 2**63):
        return np.array(values)
    if kinds != {int} and kinds <= {int, float, type(None)}:
        return np.array(values, dtype=float)
    return np.array([label(value) for value in values], dtype=object)


def distinct_coordinate(values: Sequence[Any]) -> np.ndarray:
    """Equal labels, such as those of two lambdas, are numbered."""
    labels = coordinate(values)
    if labels.dtype != object:
        return labels
    counts = Counter(labels)
    return np.array([f"{text} #{at}" if counts[text] > 1 else text for at, text in enumerate(labels, 1)], dtype=object)


def label(value: Any) -> str:
    if isinstance(value, Choice):
        return value.label
    if isinstance(value, Mapping) and "type" in value:
        options = ", ".join(f"{key}={label(item)}" for key, item in value.items() if key != "type")
        return label(value["type"]) + (f"({options})" if options else "")
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(label, value))}]"
    if isinstance(value, Mapping | Spec):
        return json.dumps(value.to_dict() if isinstance(value, Spec) else dict(value), default=label)
    if callable(value):
        return str(getattr(value, "name", None) or getattr(value, "__name__", type(value).__name__))
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "none" if value is None else value.isoformat() if isinstance(value, date) else str(value)
