"""Decode a file into lines of text, and detect its encoding if none is given."""

import codecs
from pathlib import Path

from ossmf.errors import InputError

from .read_options import spell_option
from .unsupported import is_binary

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_lines(path: Path, encoding: str | None, notes: list[str]) -> list[str]:
    """Return the file's lines. The last one is empty if the file ends with a line end."""
    with path.open("rb") as file:
        start = file.read(4096)
    encoding = encoding or _detect_encoding(start)
    if encoding is None and b"\0" in start and is_binary(start):
        raise InputError(
            "it is neither text nor a format that is read (a raw cube needs its header): export it as text"
        )
    data = path.read_bytes()
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(f"it is not {encoding} throughout ({error}): give {spell_option('encoding')}") from None
        # Digits are the same in every legacy code page, so a wrong guess can spoil only labels.
        text = data.decode("cp1252", "replace")
        notes.append(
            f"The text is not UTF-8 and was read as Windows-1252; "
            f"if labels look wrong, give {spell_option('encoding')}."
        )
    del data
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n")
    # NULs at the end of a line are padding. Within a line of numbers they are damage, and stay to be refused.
    if "\0" in text:
        lines = [line.rstrip("\0") for line in lines]
    # A byte order mark may begin the text, and the end-of-file mark of DOS may end it.
    lines[0] = lines[0].lstrip("\ufeff")
    lines[-1] = lines[-1].rstrip("\x1a")
    return lines


def _detect_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or UTF-16 if every other byte is mostly zero, or None."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return name
    for name, high, low in ("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2]):
        if high.count(0) > 0.7 * len(high) and low.count(0) <= 0.01 * len(low):
            return name
    return None
