"""The entry points for reading a file, a folder or a glob, in any format that ossmf knows."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ossmf.errors import InputError

from .loading.folders import files_in_folder_or_glob, open_joined_files
from .loading.single_file import open_file
from .read_options import ReadOptions
from .source_operations import description_of
from .spectra import Source, Spectra


def open_spectra(path: str | os.PathLike[str], **options: Any) -> Source:
    """Open spectra as `read_spectra` does, but leave large binary files on disk to be read a block at a time."""
    option_names = [field.name for field in fields(ReadOptions)]
    if unknown := sorted(options.keys() - option_names):
        raise InputError(f"there is no option {unknown[0]!r}; the options are {', '.join(option_names)}")
    read_options = ReadOptions(**options)
    if (paths := files_in_folder_or_glob(Path(path))) is None:
        return open_file(Path(path), read_options)
    return open_joined_files(paths, read_options)


def read_spectra(path: str | os.PathLike[str], **options: Any) -> Spectra:
    r"""Read every spectrum of a file, a folder or a glob, in the file's order.

    The format is recognized by the file's content, and a table's layout is inferred. Most files need no option. What
    was assumed is listed in the result's `notes`, and where a file is ambiguous, the error names the option that
    settles it. A format ignores an option that it has no use for, except `channel`.

    Parameters
    ----------
    path : str or path-like
        A file, a folder, or a glob such as `"scans/*.txt"`. Several files are joined in natural order, so that scan2
        comes before scan10, and their spectra are labelled with their names.
    orientation : {"rows", "columns", "long"}, optional
        Whether each row or each column of a table is a spectrum, or whether it has one value a line ("long"). For a
        cube, "columns" says that the bands come first.
    variable : str, optional
        The array that holds the spectra in a MATLAB, HDF5 or .npz file, such as `"Y"` or `"scan/data"`.
    sheet : str, optional
        The sheet that holds the spectra in a workbook.
    channel : str, optional
        The channel to read from a file that has several, such as dark, reference and result. The default is the
        result.
    has_axis : bool, optional
        Whether the first row of a table is the axis, or its first column if the spectra are in columns.
    coord_columns : int, optional
        How many leading columns of numbers are coordinates rather than bands.
    delimiter : str, optional
        The character between the cells of a text file. A space stands for any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark of a text file.
    encoding : str, optional
        The encoding of a text file, such as `"utf-8"` or `"cp1251"`.
    band_range : (float, float), optional
        The lowest and the highest value of the axis to keep, inclusive. If there is no axis, these are band numbers,
        counted from 0.
    resample : bool, optional
        Whether to join files, or parts of one file, whose axes differ, by interpolating onto the first one's axis.

    Returns
    -------
    Spectra
        The values, of shape (n, bands) and with NaN where one is missing, and whatever the file says of their axis,
        coordinates and labels.

    Raises
    ------
    InputError
        If an option is unknown or invalid; if a file is absent, damaged, ambiguous or of a format that is not read;
        if its format needs a library that is not installed; or if several files do not share an axis and a channel.

    See Also
    --------
    Spectra : The fields of the result.
    Format : Add a format from another package.
    OnlineSSMF : Unmix the spectra.

    Examples
    --------
    This table has a spectrum in each row, after its position.

    >>> from pathlib import Path
    >>> from ossmf import read_spectra
    >>> _ = Path("map.csv").write_text(
    ...     "x,y,400 nm,500 nm,600 nm,700 nm\n"
    ...     "0,0,0.1,0.9,0.4,0.2\n"
    ...     "1,0,0.3,0.7,0.8,0.1\n"
    ... )
    >>> spectra = read_spectra("map.csv")
    >>> spectra.values.shape
    (2, 4)
    >>> spectra.axis.tolist(), spectra.axis_unit
    ([400.0, 500.0, 600.0, 700.0], 'nm')
    >>> spectra.coord_names, spectra.coords.tolist()
    (('x', 'y'), [[0.0, 0.0], [1.0, 0.0]])

    `band_range` keeps a part of the axis, and a note says so.

    >>> part = read_spectra("map.csv", band_range=(500, 600))
    >>> part.values.tolist()
    [[0.9, 0.4], [0.7, 0.8]]
    >>> part.notes[-1]
    'Kept the 2 of 4 bands from 500 to 600.'
    """
    source = open_spectra(path, **options)
    values = source.read(0, source.count)
    return Spectra(values=np.ascontiguousarray(values), **description_of(source))
