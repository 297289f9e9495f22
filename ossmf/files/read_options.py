"""The options that settle what a file leaves open, and how messages name them."""

import codecs
import math
from dataclasses import dataclass
from typing import Literal

from ossmf.errors import InputError

Orientation = Literal["rows", "columns", "long"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `read_spectra`, which documents each of them.

    None leaves the choice to the reader. A format ignores an option that it has no use for, except `channel`.
    """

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
        self._require("orientation", self.orientation in ("rows", "columns", "long"), "rows, columns or long")
        self._require("decimal", self.decimal in (".", ","), "'.' or ','")
        for name in "has_axis", "resample":
            self._require(name, isinstance(getattr(self, name), bool), "True or False")
        for name in "variable", "sheet", "channel":
            self._require(name, isinstance(getattr(self, name), str), "a name")
        self._require("coord_columns", isinstance(self.coord_columns, int) and self.coord_columns >= 0, "0 or more")
        delimiter = self.delimiter
        is_usable = (
            isinstance(delimiter, str)
            and len(delimiter) == 1
            and not delimiter.isalnum()
            and delimiter not in '"\r\n\0.+-'
        )
        self._require("delimiter", is_usable, "one character that is no part of a number")
        self._require("encoding", _is_encoding(self.encoding), "a text encoding, such as utf-8 or cp1251")
        self._require("band_range", _is_range(self.band_range), "two numbers")

    def _require(self, name: str, is_valid: bool, requirement: str) -> None:
        """Raise InputError if the option was given and is not valid."""
        if (value := getattr(self, name)) is not None and not is_valid:
            raise InputError(f"{spell_option(name)} must be {requirement}, not {value!r}")


def spell_option(name: str, value: object = None) -> str:
    """Spell an option for a message, as both Python and the command line write it."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    if isinstance(value, bool):
        return f"{name}={value} ({flag if value else '--no-axis'})"
    return f"{name}={value!r} ({flag} {value})"


def ambiguous_orientation_error(reason: str) -> InputError:
    return InputError(
        f"the orientation is ambiguous: {reason}. "
        f"Give {spell_option('orientation', 'rows')} if each row is a spectrum, "
        f"or {spell_option('orientation', 'columns')} if each column is"
    )


def _is_encoding(name: object) -> bool:
    try:
        return isinstance(codecs.decode(b"", str(name)), str)
    except (LookupError, ValueError, TypeError):
        return False


def _is_range(bounds: tuple[float, float] | None) -> bool:
    try:
        return bounds is not None and len(bounds) == 2 and not any(map(math.isnan, bounds))
    except TypeError:
        return False
