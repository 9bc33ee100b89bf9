"""Numbers as people write them: 1,234.5 and 1.234,5, 20%, (3) and €100."""

import re
import unicodedata
from collections.abc import Iterable

_CURRENCY = "[$€£¥₹]"
_PARTS = re.compile(
    rf"(?P<before>[-+]?) ?{_CURRENCY}? ?(?P<sign>[-+]?)(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)"
    rf"(?:[eE](?P<exponent>[-+]?[0-9]{{1,3}}))?(?P<after>-?) ?(?P<unit>%|{_CURRENCY})?"
)
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "’": "'"})
_LONGEST = 400
# What most cells are, and that leaves no doubt.
_PLAIN = re.compile(r"[0-9]{1,20}(\.([0-9]{1,2}|[0-9]{4,20}))?")


def _digits(mark: str, separator: str) -> re.Pattern[str]:
    western = rf"[1-9]\d{{0,2}}(?P<gap>[{separator}' ])\d{{3}}(?:(?P=gap)\d{{3}})*"
    indian = [r"[1-9]\d?(?:,\d\d)+,\d{3}"] if mark == "." else []
    whole = "|".join([r"\d*", western, *indian])
    return re.compile(rf"(?=.*\d)(?P<whole>{whole})(?:[{mark}](?P<fraction>\d*))?")


_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}


def readings(text: str) -> dict[str, int | float]:
    """The text's value under each decimal mark that it allows: none if it is no number, and both for `1,234`."""
    if _PLAIN.fullmatch(text):
        return {".": float(text)} if "." in text else dict.fromkeys(".,", int(text))
    text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1].strip()}"
    parts = _PARTS.fullmatch(text) if len(text) < _LONGEST else None
    if not parts or len(sign := parts["before"] + parts["sign"] + parts["after"]) > 1:
        return {}
    # A percentage moves the exponent, since 7 / 100 and 0.07 may be different floats.
    exponent = int(parts["exponent"] or 0) - 2 * (parts["unit"] == "%")
    values: dict[str, int | float] = {}
    for mark, pattern in _DIGITS.items():
        if digits := pattern.fullmatch(parts["digits"]):
            whole = sign + (re.sub(r"\D", "", digits["whole"]) or "0")
            is_whole = digits["fraction"] is None and not exponent
            values[mark] = int(whole) if is_whole else float(f"{whole}.{digits['fraction'] or 0}e{exponent}")
    return values


def marks_shown(cells: Iterable[object]) -> set[str]:
    """The decimal marks that some cell leaves no doubt about."""
    each = (readings(cell) for cell in cells if isinstance(cell, str))
    return {mark for values in each if len(values) == 1 for mark in values}
