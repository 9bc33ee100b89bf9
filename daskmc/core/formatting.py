"""Numbers and users' text, as people should see them."""

import math


def plus_minus(value: float, half_width: float) -> str:
    """A value to the digits that two significant ones of its error justify."""
    if not 0 < half_width < math.inf:
        return f"{value:.10g} ± {half_width:g}"
    decimals = max(1 - math.floor(math.log10(half_width)), 0)
    if decimals > 12:
        return f"{value:.10g} ± {half_width:.1e}"
    return f"{value:.{decimals}f} ± {half_width:.{decimals}f}"


def times(factor: float) -> str:
    return f"{float(f'{factor:.3g}'):,.0f} times" if 100 <= factor < 1e12 else f"{factor:.3g} times"


def duration(seconds: float) -> str:
    for unit, length in [("years", 365 * 86400), ("days", 86400), ("h", 3600), ("min", 60)]:
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}" if seconds < 1e6 * length else f"{seconds / length:.1g} {unit}"
    return f"{seconds:.1f} s" if seconds >= 1 else f"{seconds:.2g} s"


def printable(text: str) -> str:
    """Text whose control characters cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@＝＋－＠") or text[:1] in tuple("\t\r\n") else text
