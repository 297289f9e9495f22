"""Read MATLAB's files of versions 4 to 7, through SciPy."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ossmf.errors import InputError
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

from .assemble import from_variables
from .variable import Variable

_MAX_NESTING = 8


def read(path: Path, options: ReadOptions) -> Source:
    is_version_4 = scipy.io.matlab.matfile_version(str(path), appendmat=False)[0] == 0
    loaded = scipy.io.loadmat(str(path), appendmat=False, mat_dtype=True)
    variables = dict(
        entry for name, value in loaded.items() if name[:2] != "__" for entry in _arrays(value, name, depth=0)
    )
    if not any(variable.is_real for variable in variables.values()) and "__function_workspace__" in loaded:
        raise InputError("it holds only objects that MATLAB alone can open, such as tables: save plain arrays")
    return from_variables(variables, options, "MATLAB 4" if is_version_4 else "MATLAB 5", expects_rows=False)


def _arrays(value: Any, name: str, depth: int) -> Iterator[tuple[str, Variable]]:
    """Yield the arrays of real numbers and of text. Those within structs and cells are named like paths."""
    if not isinstance(value, np.ndarray) or isinstance(value, scipy.io.matlab.MatlabOpaque) or depth > _MAX_NESTING:
        return
    if value.dtype.kind in "fiuU":
        yield name, Variable(value.T, is_fortran_order=True)
        return
    has_several_items = math.prod(value.shape) > 1
    for number, item in enumerate(value.ravel("F") if value.dtype.kind in "OV" else (), 1):
        for field in value.dtype.names or ():
            yield from _arrays(
                item[field], f"{name}/{number}/{field}" if has_several_items else f"{name}/{field}", depth + 1
            )
        if not value.dtype.names:
            yield from _arrays(item, f"{name}/{number}", depth + 1)
