"""The options that settle what a file leaves open, and how messages name them."""

import codecs
import math
from dataclasses import dataclass
from typing import Literal

from ossmf.errors import InputError

Orientation = Literal["rows", "columns", "long"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """None leaves a choice to the reader. A format that has no use for one ignores it, but for `channel`."""

    orientation: Orientation | None = None
    variable: str | None = None
    sheet: str | None = None
    channel: str | None = None
    has_axis: bool | None = None
    coord_columns: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    band_range: tuple[float, float] | None = None
    resample: bool | None = None

    def __post_init__(self) -> None:
        self._need("orientation", self.orientation in ("rows", "columns", "long"), "rows, columns or long")
        self._need("decimal", self.decimal in (".", ","), "'.' or ','")
        for name in "has_axis", "resample":
            self._need(name, isinstance(getattr(self, name), bool), "True or False")
        for name in "variable", "sheet", "channel":
            self._need(name, isinstance(getattr(self, name), str), "a name")
        self._need("coord_columns", isinstance(self.coord_columns, int) and self.coord_columns >= 0, "0 or more")
        mark = self.delimiter
        usable = isinstance(mark, str) and len(mark) == 1 and not mark.isalnum() and mark not in '"\r\n\0.+-'
        self._need("delimiter", usable, "one character that is no part of a number")
        self._need("encoding", _is_encoding(self.encoding), "a text encoding, such as utf-8 or cp1251")
        self._need("band_range", _is_range(self.band_range), "two numbers")

    def _need(self, name: str, met: bool, wanted: str) -> None:
        if (value := getattr(self, name)) is not None and not met:
            raise InputError(f"{option(name)} must be {wanted}, not {value!r}")


def option(name: str, value: object = None) -> str:
    """An option as both Python and the command line spell it."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    if isinstance(value, bool):
        return f"{name}={value} ({flag if value else '--no-axis'})"
    return f"{name}={value!r} ({flag} {value})"


def ambiguous_orientation(why: str) -> InputError:
    return InputError(
        f"the orientation is ambiguous: {why}. Give {option('orientation', 'rows')} if each row is a spectrum, "
        f"or {option('orientation', 'columns')} if each column is"
    )


def _is_encoding(name: object) -> bool:
    try:
        return isinstance(codecs.decode(b"", str(name)), str)
    except (LookupError, ValueError, TypeError):
        return False


def _is_range(given: tuple[float, float] | None) -> bool:
    try:
        return given is not None and len(given) == 2 and not any(map(math.isnan, given))
    except TypeError:
        return False
