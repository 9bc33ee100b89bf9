"""Which key of a job each column of a table sets."""

import re

from daskmc.contracts import sheets
from daskmc.core.errors import InputError, brief, suggest
from daskmc.core.user_functions import UserFunction, modules_beside
from daskmc.jobs.job import FAMILIES, PARTS, JobSpec, keys_of
from daskmc.jobs.sweeps import keys, terms
from daskmc.jobs.sweeps.holdings import word
from daskmc.jobs.sweeps.terms import Terms
from daskmc.jobs.tables.table import Table


def keys_of_columns(table: Table, job: JobSpec) -> dict[str, str]:
    """Each key's column. A template may have empty ones for products that no row holds, and those are skipped."""
    kinds = {
        name: {as_choice(str(cell)) for cell in table.columns[name]} - {""} for name in table.names if _is_type(name)
    }
    families = {name: _family(name, kinds[name], job) for name in kinds}
    named = [name for name in table.names if re.fullmatch("(product[._])?function", word(name))]
    functions = {as_choice(str(cell)) for name in named for cell in table.columns[name]} - {""}
    known = keys.known_keys(job, {family: kinds[name] for name, family in families.items() if family}, functions)
    headers: dict[str, str] = {}
    for name in table.names:
        try:
            key = f"{families[name]}.type" if families.get(name) else _key(name, known)
            if headers.setdefault(key, name) != name:
                raise InputError(f"sets {key}, as column {headers[key]} does")
        except InputError as error:
            if any(cell != "" for cell in table.columns[name]):
                # It may be a key of a type or a sheet whose own name is wrong.
                _check_names(table, families | dict.fromkeys(named, "function"), job)
                raise InputError(f"{table.source}, column {brief(name)}: {error}") from None
    return headers


def _check_names(table: Table, families: dict[str, str | None], job: JobSpec) -> None:
    for name, family in families.items():
        first = {
            as_choice(str(cell)): index for index, cell in reversed([*enumerate(table.columns[name])]) if cell != ""
        }
        for text, index in sorted(first.items(), key=lambda pair: pair[1]) if family else ():
            choices = {*(FAMILIES[family].kinds() if family in FAMILIES else ())}
            choices |= {"product": {*sheets.__all__, terms.STOCK}, "function": {*sheets.__all__}}.get(
                str(family), set()
            )
            if ":" in text:
                try:
                    with modules_beside(job.folder):
                        UserFunction.build(text)
                except InputError as error:
                    raise table.error(name, index, f"{brief(text)}: {error}") from None
            elif text not in choices:
                raise table.error(name, index, f"{brief(text)} is no {family}; {suggest(text, choices)}")


def _key(name: str, known: set[str]) -> str:
    text = word(name)
    if text == "type":
        raise InputError("is ambiguous; write model.type, product.type or method.type, or option for calls and puts")
    try:
        # A store or a database names it `product_strike`.
        return keys.resolve(re.sub(rf"^({'|'.join(PARTS)})_", r"\1.", text), known)
    except InputError as error:
        raise InputError(f"{error} (a column whose name starts with # is skipped, and `group.NAME` groups)") from None


def _is_type(name: str) -> bool:
    return re.fullmatch(r"type|(model|product|method)([._]type)?", word(name)) is not None


def _family(name: str, kinds: set[str], job: JobSpec) -> str | None:
    """Whose type a column gives. Headed only `type`, it must hold one family's names."""
    named = [family for family in FAMILIES if word(name).startswith(family)]
    others = {kind for kind in kinds if kind == terms.STOCK or Terms(job).is_a_sheet(kind)}
    fitting = named or [
        family
        for family in (["product"] if others else FAMILIES)
        if all(keys_of(family, kind, job.folder) for kind in kinds - others)
    ]
    return fitting[0] if len(fitting) == 1 else None


def as_choice(cell: str) -> str:
    """A choice in any case and spacing. `module:function` stays as it is."""
    return word(cell) if re.fullmatch(r"[A-Za-z][A-Za-z\s_-]*", cell) else cell
