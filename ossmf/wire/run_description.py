"""What a publisher says about a run beside its spectra and settings: metadata, units, labels and the source file."""

import math
import os
from collections.abc import Mapping
from datetime import date, time
from typing import Annotated, Any

import msgspec
import numpy as np

from ossmf.errors import InputError

from . import limits

MAX_NOTES = 64

MetadataValue = str | int | float | bool
Metadata = dict[str, MetadataValue]
ShortText = Annotated[str, msgspec.Meta(max_length=limits.MAX_TEXT_LENGTH)]
_LongText = Annotated[str, msgspec.Meta(max_length=2**16)]


class Origin(msgspec.Struct, kw_only=True):
    """A run's origin is the file that it was published from. It lets an export say what `ossmf unmix` would."""

    name: ShortText
    format: ShortText = ""
    notes: Annotated[list[ShortText], msgspec.Meta(max_length=MAX_NOTES)] = []
    # This is the shape of the map, if the spectra lie on a grid.
    grid: tuple[int, int] | None = None
    # These are fields of the file's ENVI header, if it had one.
    envi: Annotated[dict[ShortText, _LongText], msgspec.Meta(max_length=32)] | None = None


class RunDescription(msgspec.Struct, kw_only=True):
    """The broker keeps this with a run. None of it affects the unmixing."""

    metadata: Metadata = {}
    axis_unit: ShortText | None = None
    coord_names: list[ShortText] = []
    origin: Origin | None = None

    def merged_with(self, other: "RunDescription") -> "RunDescription":
        """Return this description with what a later publisher adds to it. Nothing that is already set changes."""
        added = {name: value for name, value in other.metadata.items() if name not in self.metadata}
        return RunDescription(
            metadata=self.metadata | added,
            axis_unit=self.axis_unit or other.axis_unit,
            coord_names=self.coord_names or other.coord_names,
            origin=self.origin,
        )

    def check(self) -> None:
        """Raise InputError if any part exceeds the protocol's limits."""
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


def as_metadata(mapping: Mapping[str, Any] | None) -> Metadata:
    """Convert a user's mapping to metadata. Dates and paths become text, and a value of None is left out."""
    if not isinstance(mapping, Mapping | None) or not all(isinstance(name, str) for name in mapping or ()):
        raise InputError("metadata must be a mapping of names to text or numbers")
    return {as_utf8_text(name): _as_value(name, value) for name, value in (mapping or {}).items() if value is not None}


def _as_value(name: str, value: object) -> MetadataValue:
    match value.item() if isinstance(value, np.bool_ | np.number) else value:
        case bool() | int() | float() as number:
            return number
        case date() | time() as moment:
            return moment.isoformat()
        case str() | os.PathLike() | np.datetime64() as text:
            return as_utf8_text(text)
    raise InputError(f"the metadata {name!r} must be text or a number, not {type(value).__name__}")


def as_labels(labels: Any, count: int) -> list[str]:
    """Return a text for each of `count` spectra. A single label serves for all of them."""
    if isinstance(labels, str | bytes | os.PathLike) or not hasattr(labels, "__iter__"):
        texts = [as_utf8_text(labels)] * count
    else:
        texts = ["" if label is None else as_utf8_text(label) for label in labels]
    limits.check_labels(texts, count)
    return texts


def as_utf8_text(value: object) -> str:
    """Return the value as text that UTF-8 can encode, which the name of a file need not be."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()
