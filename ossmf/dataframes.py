"""Give abundances as a table of pandas or polars, where scikit-learn's `set_output` asks for one."""

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from .core.arrays import Array
from .errors import InputError

KINDS = ("default", "pandas", "polars")


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise InputError(f"transform must be 'default', 'pandas' or 'polars', not {kind!r}")


def as_asked(values: Array, *, kind: str | None, columns: Sequence[str], given: object) -> Any:
    """Return the values as an array or as a table of this kind.

    Without a `kind`, scikit-learn's own setting holds. If the spectra were `given` as a DataFrame, its index is kept.
    """
    if kind is None:
        kind = sys.modules["sklearn"].get_config()["transform_output"] if "sklearn" in sys.modules else "default"
    if kind == "pandas":
        pandas = import_module("pandas")
        index = given.index if isinstance(given, pandas.DataFrame) else None
        return pandas.DataFrame(values, columns=list(columns), index=index)
    if kind == "polars":
        return import_module("polars").DataFrame(values, schema=list(columns), orient="row")
    return values
