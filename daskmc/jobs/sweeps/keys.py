"""The keys that a sweep may set, and the short names that stand for them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from daskmc.core.errors import InputError, suggest
from daskmc.core.spec import Spec
from daskmc.engine.run import Run
from daskmc.jobs.job import FAMILIES, PARTS, JobSpec, keys_of
from daskmc.jobs.sweeps.terms import Terms
from daskmc.market import dates, day_counts


def known_keys(
    job: JobSpec, other_types: Mapping[str, Iterable[Any]], functions: Iterable[Any] = (), with_terms: bool = True
) -> set[str]:
    """The dotted keys of the job's own types, and of the other types that the sweep gives each family.

    A term of the job's sheet, or of one of these `functions`, counts as a key of the product.
    """
    keys = {dates.KEY, day_counts.KEY, *(f"run.{key}" for key in Run.model_fields)}
    for family in FAMILIES:
        for kind in [type(job.parts[family]), *other_types.get(family, [])]:
            keys |= {f"{family}.{key}" for key in {"type", *keys_of(family, kind, job.folder)}}
    return keys | (Terms(job).known_keys(other_types.get("product", []), functions) if with_terms else set())


def resolve(name: str, known: set[str]) -> str:
    """`strike` as `product.strike`. What lies deeper, as in `method.fit.degree`, is checked with its cell."""
    head, dot, rest = name.partition(".")
    if head in PARTS and rest.partition(".")[0] in {last_part(key) for key in known if key.startswith(f"{head}.")}:
        return name
    matches = sorted(key + dot + rest for key in known if last_part(key) == head)
    if len(matches) > 1:
        raise InputError(f"is ambiguous; write {' or '.join(matches)}")
    if not matches:
        raise InputError(f"unknown key; {suggest(name, known if dot else set(map(last_part, known)))}")
    return matches[0]


def last_part(key: str) -> str:
    return key.rpartition(".")[2]


def short_names(keys: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """Each key's last part, or where that would clash, the whole key with underscores."""
    names = [*map(last_part, keys), *taken]
    return [last_part(key) if names.count(last_part(key)) == 1 else key.replace(".", "_") for key in keys]


def value_in(job: JobSpec, key: str) -> Any:
    if key == dates.KEY or key in job.dated:
        return job.dated.get(key, job.valuation_date)
    value: Any = {**job.parts, day_counts.KEY: job.day_count}
    for part in key.split("."):
        if isinstance(value, Spec):
            value = getattr(value, part, None) if part in ("type", *type(value).model_fields) else None
        else:
            value = value.get(part) if isinstance(value, Mapping) else None
    return value
