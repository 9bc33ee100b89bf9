"""Text files as editors and spreadsheets really save them."""

import codecs
from pathlib import Path

from daskmc.core.errors import InputError

# What is assumed of bytes that are not Unicode.
CODE_PAGE = "cp1252"
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode(CODE_PAGE, "replace") for byte in range(128, 256)}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path, most_bytes: int) -> str:
    """The file's text with `\\n` line ends, from UTF-8, UTF-16, UTF-32 or a Western code page."""
    return decode(read_bytes(path, most_bytes), path)[0]


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes // 2**20} MB")
    return data


def decode(data: bytes, path: Path) -> tuple[str, str]:
    """The text, and the encoding that it was read in."""
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is not text in a known encoding; save it as UTF-8") from None
        # Byte by byte, so that a file pasted together from both keeps its UTF-8.
        text, encoding = data.decode(errors="surrogateescape").translate(_STRAY_BYTES), CODE_PAGE
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path} is not text: line {line} has a NUL character; save it as UTF-8")
    # DOS programs end a file with Ctrl-Z, and Python's csv module on Windows may double each CR.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n"), encoding


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if 8 * data.count(0) > len(data):
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return "utf-8"
