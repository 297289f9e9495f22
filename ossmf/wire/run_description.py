"""What is said of a run beside its spectra and settings."""

import math
import os
from collections.abc import Mapping
from datetime import date, time
from typing import Annotated, Any

import msgspec
import numpy as np

from ossmf.errors import InputError

from . import limits

MOST_NOTES = 64

Value = str | int | float | bool
Metadata = dict[str, Value]
Short = Annotated[str, msgspec.Meta(max_length=limits.MAX_TEXT_LENGTH)]
_Long = Annotated[str, msgspec.Meta(max_length=2**16)]


class Origin(msgspec.Struct, kw_only=True):
    """The file that a run was published from, so that its export can say what `unmix` would."""

    name: Short
    format: Short = ""
    notes: Annotated[list[Short], msgspec.Meta(max_length=MOST_NOTES)] = []
    grid: tuple[int, int] | None = None
    envi: Annotated[dict[Short, _Long], msgspec.Meta(max_length=32)] | None = None


class About(msgspec.Struct, kw_only=True):
    metadata: Metadata = {}
    axis_unit: Short | None = None
    coord_names: list[Short] = []
    origin: Origin | None = None

    def joined_by(self, other: "About") -> "About":
        """What has been said stays, and a later publisher may add to it."""
        return About(
            metadata=self.metadata
            | {name: value for name, value in other.metadata.items() if name not in self.metadata},
            axis_unit=self.axis_unit or other.axis_unit,
            coord_names=self.coord_names or other.coord_names,
            origin=self.origin,
        )

    def check(self) -> None:
        if len(self.coord_names) > limits.MAX_COORDS:
            raise InputError(f"there may be {limits.MAX_COORDS} names of coordinates at most")
        for text in self.axis_unit or "", *self.coord_names:
            limits.check_text(text, "a unit, or the name of a coordinate,")
        for name, value in self.metadata.items():
            if not 1 <= len(name) <= limits.MAX_NAME_LENGTH:
                raise InputError(f"a name in metadata must have 1 to {limits.MAX_NAME_LENGTH} characters")
            if isinstance(value, str):
                limits.check_text(value, f"the metadata {name!r}")
            elif not (abs(value) < 2**63 if isinstance(value, int) else math.isfinite(value)):
                raise InputError(f"the metadata {name!r} must be a finite number of 64 bits, or text")
        if len(msgspec.json.encode(self.metadata)) > limits.MAX_METADATA_BYTES:
            raise InputError(f"a run's metadata may take {limits.MAX_METADATA_BYTES} bytes at most")


def as_metadata(given: Mapping[str, Any] | None) -> Metadata:
    """Dates and paths become text, and None is left out."""
    if not isinstance(given, Mapping | None) or not all(isinstance(name, str) for name in given or ()):
        raise InputError("metadata must be a mapping of names to text or numbers")
    return {sendable(name): _as_value(name, value) for name, value in (given or {}).items() if value is not None}


def _as_value(name: str, value: object) -> Value:
    match value.item() if isinstance(value, np.bool_ | np.number) else value:
        case bool() | int() | float() as number:
            return number
        case date() | time() as moment:
            return moment.isoformat()
        case str() | os.PathLike() | np.datetime64() as text:
            return sendable(text)
    raise InputError(f"the metadata {name!r} must be text or a number, not {type(value).__name__}")


def as_labels(given: Any, count: int) -> list[str]:
    """One for each spectrum. A single one serves a whole block."""
    is_one = isinstance(given, str | bytes | os.PathLike) or not hasattr(given, "__iter__")
    labels = [sendable(given)] * count if is_one else ["" if label is None else sendable(label) for label in given]
    limits.check_labels(labels, count)
    return labels


def sendable(value: object) -> str:
    """As text that UTF-8 can hold, which the name of a file need not be."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()
