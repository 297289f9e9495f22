"""Split records into plain values and the arrays inside them, and join them again, without using pickle."""

from collections.abc import Callable
from typing import Any, get_origin

import msgspec
import numpy as np

from .arrays import Array


def split(record: object, placeholder_for: Callable[[Array], object]) -> Any:
    """Return `record` as dicts, lists and scalars, with `placeholder_for(array)` in place of each array."""

    def encode(value: object) -> object:
        if isinstance(value, np.ndarray):
            return placeholder_for(value)
        if isinstance(value, np.generic):
            return value.item()
        raise TypeError(f"cannot pack {type(value).__name__}")

    return msgspec.to_builtins(record, enc_hook=encode)


def join(plain: object, kind: Any, fetch: Callable[[Any], Array]) -> Any:
    """Validate `plain` as a `kind`, with `fetch(placeholder)` for each array. Raise ValidationError if that fails."""

    def decode(wanted: type, value: Any) -> object:
        if (get_origin(wanted) or wanted) is np.ndarray:
            return fetch(value)
        raise NotImplementedError(wanted)

    return msgspec.convert(plain, kind, dec_hook=decode)
