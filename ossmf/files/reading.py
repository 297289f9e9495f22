"""`read_spectra` and `open_spectra`: a file, a folder or a glob, in any format that ossmf knows."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ossmf.errors import InputError

from .loading.folders import joined, members
from .loading.single_file import open_file
from .read_options import ReadOptions
from .sources import described
from .spectra import Source, Spectra


def open_spectra(path: str | os.PathLike[str], **options: Any) -> Source:
    """Like `read_spectra`, but large binary files stay on disk and are read a block at a time."""
    known = [field.name for field in fields(ReadOptions)]
    if unknown := sorted(options.keys() - known):
        raise InputError(f"there is no option {unknown[0]!r}; the options are {', '.join(known)}")
    choices = ReadOptions(**options)
    if (paths := members(Path(path))) is None:
        return open_file(Path(path), choices)
    return joined(paths, choices)


def read_spectra(path: str | os.PathLike[str], **options: Any) -> Spectra:
    """Read every spectrum of a file, a folder or a glob, in the file's order. Missing values become NaN.

    What was assumed is in `.notes`. Where a file is ambiguous, InputError names the option that settles it.

    Parameters
    ----------
    orientation : "rows" or "columns" for where a table has its spectra, or "long" for one value a line.
    variable : which array of a MATLAB, HDF5 or .npz file holds the spectra.
    sheet : which sheet of a workbook does.
    channel : which to read, where a file has several, such as dark, reference and result. By default, the result.
    has_axis : whether a table's first row (or column, for spectra in columns) is the axis.
    coord_columns : how many leading columns of numbers are coordinates, not bands.
    delimiter, decimal, encoding : of a text file. A delimiter of " " is any run of spaces and tabs.
    band_range : (low, high) on the axis, inclusive; band numbers from 0 if there is no axis.
    resample : join files, or parts of one, whose axes differ, by interpolating onto the first one's.
    """
    source = open_spectra(path, **options)
    values = source.read(0, source.count)
    return Spectra(values=np.ascontiguousarray(values), **described(source))
