"""Define the options that say how to read a file. Every command that takes a file has them."""

import functools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ossmf.files.spectra import Source

_MARKS_BY_NAME = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "point": ".", "dot": "."}


def _mark(text: str) -> str:
    """Convert the name of a delimiter or a decimal mark to its character."""
    return _MARKS_BY_NAME.get(text.lower(), text)


# Each option has its help text, and further keywords for `click.option`.
_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "orientation": (
        "Where a table has its spectra; long is one value a line.",
        {"type": click.Choice(["rows", "columns", "long"])},
    ),
    "variable": (
        "The array of a MATLAB, HDF5 or .npz file, or the scan of a project, that holds the spectra.",
        {"metavar": "NAME"},
    ),
    "sheet": ("The sheet of a workbook that holds the spectra.", {"metavar": "NAME"}),
    "channel": (
        "Which of several channels to read, such as dark, raw or result.  [default: the result]",
        {"metavar": "NAME"},
    ),
    "has_axis": ("Whether a table's first row (or column) is the axis.", {}),
    "coord_columns": (
        "How many leading columns of numbers are coordinates.",
        {"type": click.IntRange(0), "metavar": "N"},
    ),
    "delimiter": ("The mark between cells: a character, tab or space.", {"type": _mark, "metavar": "MARK"}),
    "decimal": ("The decimal mark: . or ,", {"type": _mark, "metavar": "MARK"}),
    "encoding": ("The encoding of a text file, such as cp1251.", {"metavar": "NAME"}),
    "band_range": ("Keep only this part of the axis.", {"type": (float, float), "metavar": "LOW HIGH"}),
    "resample": (
        "Where axes differ, interpolate onto the first file's, or that of a run that is joined.",
        {"is_flag": True},
    ),
}


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options to a command, which receives them as one dict, `reading`, of arguments for `open_spectra`."""

    @functools.wraps(command)
    def gather(**values: Any) -> Any:
        options = {name: values.pop(name) for name in _OPTIONS}
        return command(reading={name: value for name, value in options.items() if value is not None}, **values)

    decorated: Callable[..., Any] = gather
    for name, (help, keywords) in reversed(_OPTIONS.items()):
        flag = "--has-axis/--no-axis" if name == "has_axis" else "--" + name.replace("_", "-")
        decorated = click.option(flag, name, default=None, help=help, **keywords)(decorated)
    return decorated


def open_files(files: Sequence[Path], reading: dict[str, Any]) -> "Source":
    """Open one file, folder or glob, or else several files, which are what a Unix shell makes of a glob."""
    from ossmf.files.loading.folders import expand_glob, open_joined_files, sort_naturally
    from ossmf.files.read_options import ReadOptions
    from ossmf.files.reading import open_spectra

    if len(files) == 1:
        return open_spectra(files[0], **reading)
    # Windows' shells leave globs as they are.
    return open_joined_files(
        sort_naturally(path for pattern in files for path in expand_glob(pattern)), ReadOptions(**reading)
    )


def path_to_name_after(files: Sequence[Path]) -> Path:
    """Return the path that gives its name to a stream or to results: the one file, or else the files' folder."""
    path = files[0].parent if files[1:] else files[0]
    while not path.exists() and re.search(r"[*?[]", str(path)):
        path = path.parent
    return path.resolve() if path.is_dir() else path
