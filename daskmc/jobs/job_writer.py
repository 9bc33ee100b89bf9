"""Saves a job's tables as TOML or JSON."""

import json
import re
import uuid
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

_WIDTH = 110


def write_tables(tables: Mapping[str, Any], path: Path) -> None:
    """A file that is there already stays whole until the new one is."""
    text = json.dumps(tables, indent=2, default=str) if path.suffix.lower() == ".json" else _toml(tables)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_text(f"{text}\n", encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _toml(tables: Mapping[str, Any]) -> str:
    top = {key: value for key, value in tables.items() if not isinstance(value, Mapping)}
    blocks = [f"[{_key(name)}]\n{_lines(table)}" for name, table in tables.items() if name not in top]
    return "\n\n".join(filter(None, [_lines(top), *blocks]))


def _lines(table: Mapping[str, Any]) -> str:
    return "\n".join(_pairs(table, 0))


def _pairs(table: Mapping[str, Any], depth: int) -> list[str]:
    return [f"{_key(key)} = {_value(value, depth)}" for key, value in table.items() if value is not None]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key, 0)


def _value(value: Any, depth: int) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pairs(value, depth))} }}"
    if isinstance(value, list | tuple):
        items, indent = [_value(item, depth + 1) for item in value], "    " * depth
        if sum(map(len, items)) > _WIDTH and isinstance(value[0], list | tuple | Mapping):
            return "[\n" + "".join(f"{indent}    {item},\n" for item in items) + f"{indent}]"
        return f"[{', '.join(items)}]"
    if isinstance(value, date):
        return value.isoformat()
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
