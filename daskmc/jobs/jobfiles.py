"""Job files as nested tables, and the dotted keys that override them."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from daskmc.core.errors import InputError
from daskmc.core.spec import Spec
from daskmc.core.textfiles import read_text

_MOST_BYTES = 2**26


def read_tables(path: Path) -> dict[str, Any]:
    """A TOML or JSON file's content."""
    text = read_text(path, _MOST_BYTES)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    # Word processors and web pages turn spaces into these.
    text = text.replace("\u00a0", " ")
    try:
        tables = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if not isinstance(tables, dict):
        raise InputError(f"{path} must hold an object")
    return tables


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"{key!r} is given twice")
        table[key] = value
    return table


def parse_setting(setting: str) -> tuple[str, Any]:
    """`product.strike=105` as a key and a value. The value is TOML or JSON, or else a bare word."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not (key and equals and text):
        raise InputError("must look like product.strike=105", "--set", setting)
    return key.replace('"', ""), parse_value(text)  # TOML's own spelling is sweep."product.strike"


def parse_value(text: str) -> Any:
    for parse in (lambda: tomllib.loads(f"value = {text}")["value"], lambda: json.loads(text), lambda: float(text)):
        try:
            return parse()
        except (ValueError, RecursionError):
            continue
    return text


def with_values(tables: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with dotted keys set, the shallower ones first. A value of None removes its key."""
    changed = dict(tables)
    for key in sorted(values, key=lambda key: (key.count("."), not key.endswith(".type"))):
        path = key.split(".", 1) if key.startswith("sweep.") else key.split(".")
        changed = _with_value(changed, path, values[key], key)
    return changed


def _with_value(table: Any, path: list[str], value: Any, key: str) -> dict[str, Any]:
    head, *rest = path
    if isinstance(table, Spec):
        # A nested choice that was left at its default can still have its keys set.
        nested = getattr(table, head, None) if rest else None
        table = table.as_table() | ({head: nested} if isinstance(nested, Spec) else {})
    elif table is None:
        table = {}
    elif isinstance(table, str):
        table = {"type": table}
    elif not isinstance(table, Mapping):
        raise InputError(f"{path[0]} cannot be set inside a value that is not a table", key, value)
    changed = {**table, head: _with_value(table.get(head, {}), rest, value, key) if rest else value}
    if changed[head] is None:
        del changed[head]
    return changed
