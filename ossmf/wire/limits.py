"""The limits of what the broker accepts. Clients check them first, which gives a quicker and clearer refusal."""

import operator
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError

MAX_BANDS = 16_384
MAX_COORDS = 8
MAX_MESSAGE_BYTES = 64 * 2**20
MAX_METADATA_BYTES = 8_192
MAX_NAME_LENGTH = 128
MAX_TEXT_LENGTH = 1_024
MAX_STREAMS = 1_024  # Only streams with a run that is not final count.
MAX_WORKERS = 256


def check_name(name: object, what: str = "stream") -> None:
    if not isinstance(name, str) or not 1 <= len(name) <= MAX_NAME_LENGTH:
        raise InputError(f"the {what} name must be text of 1 to {MAX_NAME_LENGTH} characters")
    if not name.isprintable() or name != name.strip():
        raise InputError(f"the {what} name {name!r} has an unprintable character, or a space at one end")


def as_whole_number(number: Any, what: str, *, least: int) -> int:
    """Return `number` as an int from `least` up that fits in 64 bits. The error calls it `what`."""
    if not (hasattr(number, "__index__") and least <= operator.index(number) < 2**63):
        raise InputError(f"{what} must be a whole number from {least}, not {number!r}")
    return operator.index(number)


def check_bands(bands: int, axis: Array | None) -> None:
    if bands > MAX_BANDS:
        raise InputError(f"{bands} bands is above the limit of {MAX_BANDS}")
    if axis is not None and axis.shape != (bands,):
        raise InputError(f"the axis must have one value for each of the {bands} bands, not shape {axis.shape}")
    if axis is not None and not np.isfinite(axis).all():
        raise InputError("the axis must be finite")


def check_coords(coords: Array, count: int) -> None:
    if coords.ndim != 2 or len(coords) != count or not 1 <= coords.shape[1] <= MAX_COORDS:
        raise InputError(
            f"coords must have one row of 1 to {MAX_COORDS} values for each of the {count} spectra, "
            f"not shape {coords.shape}"
        )


def check_text(text: str, what: str) -> None:
    if len(text) > MAX_TEXT_LENGTH:
        raise InputError(f"{what} may have {MAX_TEXT_LENGTH} characters at most, not {len(text)}")


def check_labels(labels: list[str], count: int) -> None:
    if len(labels) != count:
        raise InputError(f"labels must have one for each of the {count} spectra, not {len(labels)}")
    check_text(max(labels, key=len, default=""), "a label")
