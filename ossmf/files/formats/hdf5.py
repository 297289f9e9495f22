"""HDF5, and MATLAB 7.3, which is HDF5 with every array in Fortran order."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..choices import Choices
from ..spectra import Source
from .cubes import MOST_INFLATED, TILE_BYTES
from .variables import Variable, from_variables

_NO_DATA = ("_FillValue", "missing_value", "Data_Ignore_Value")


def read(path: Path, choices: Choices) -> Source:
    return from_variables(_datasets(path, flipped=False), choices, "HDF5")


def read_matlab(path: Path, choices: Choices) -> Source:
    return from_variables(_datasets(path, flipped=True), choices, "MATLAB 7.3", by_rows=False)


def _datasets(path: Path, flipped: bool) -> dict[str, Variable]:
    import h5py

    variables, most = {}, max(TILE_BYTES, MOST_INFLATED * path.stat().st_size)

    def visit(name: str, item: Any) -> None:
        # External and virtual datasets would have this read other files than the one that was named.
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        if item.external or item.is_virtual or not (item.dtype.kind in "fiu" or h5py.check_string_dtype(item.dtype)):
            return
        if _text(item, "MATLAB_class") in ("char", "logical") or "MATLAB_empty" in item.attrs:
            return
        if item.nbytes > most:
            raise InputError(f"{name} claims shape {item.shape}, which is more than the file holds")
        no_data = [
            float(value) for key in _NO_DATA if item.dtype.kind in "fiu" for value in np.ravel(item.attrs.get(key, ()))
        ]
        variables[name] = Variable(item, flipped, _text(item, "units") or _text(item, "unit"), no_data)

    # The file closes itself once the last of its datasets is dropped.
    h5py.File(path, "r").visititems(visit)
    return variables


def _text(dataset: Any, key: str) -> str | None:
    value = dataset.attrs.get(key)
    return value.decode(errors="replace") if isinstance(value, bytes) else value if isinstance(value, str) else None
