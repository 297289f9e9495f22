"""Format the CSV tables of components, abundances and amounts, and the ENVI headers of the last two."""

import codecs
import csv
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.unmixing.result import UnmixedSpectra
from ossmf.files.atomic_write import replace
from ossmf.files.spectra import Description
from ossmf.report.content.abundance_sample import pad_coords
from ossmf.wire.messages import Logged

_PLAIN_NUMBER = re.compile(r"[+-]?\d+\.?\d*")


def escape_formula(text: str) -> str:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    looks_like_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if looks_like_formula and not _PLAIN_NUMBER.fullmatch(text) else text


@contextmanager
def open_csv(path: Path, header: Sequence[str]) -> Iterator[Any]:
    """Yield a CSV writer that has written the header.

    Excel reads UTF-8 only after a byte-order mark, but that mark disturbs other programs. So it is added afterwards,
    and only if the file is not all ASCII.
    """
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(escape_formula, header))
        yield writer
    with path.open("rb") as unmarked:
        if all(part.isascii() for part in iter(lambda: unmarked.read(2**20), b"")):
            return
        unmarked.seek(0)
        with path.with_suffix(".marked").open("wb") as marked:
            marked.write(codecs.BOM_UTF8)
            shutil.copyfileobj(unmarked, marked)
    replace(path.with_suffix(".marked"), path)


def _format_numbers(values: Array, digits: int) -> list[list[str]]:
    """Format each value to so many significant digits. NaN becomes an empty cell."""
    return [[f"{value:.{digits}g}" if value == value else "" for value in row] for row in values.tolist()]


def write_components(path: Path, description: Description, components: Array, names: list[str]) -> None:
    axis = np.arange(components.shape[1]) if description.axis is None else description.axis
    if description.axis is None:
        title = "band"
    else:
        title = f"axis ({description.axis_unit})" if description.axis_unit else "axis"
    with open_csv(path, [title, *names]) as writer:
        writer.writerows(_format_numbers(np.column_stack([axis, components.T]), digits=12))


def abundance_header(description: Description, names: list[str]) -> list[str]:
    label = [] if description.labels is None else ["label"]
    return ["spectrum", *label, *description.coord_names, *names, "residual", "status"]


def abundance_rows(
    description: Description, block: Logged, *, first: int, values: Array, unmixed: UnmixedSpectra
) -> Iterator[list[object]]:
    """Yield a row for each spectrum of the block. `values` are the abundances or the amounts."""
    coords = _format_numbers(pad_coords(block.coords, count=len(values), width=len(description.coord_names)), digits=15)
    numbers = _format_numbers(np.column_stack([values, unmixed.residual]), digits=8)
    statuses = unmixed.status
    labels = block.labels or [""] * len(values)
    for row in range(len(values)):
        label = [] if description.labels is None else [escape_formula(labels[row])]
        yield [first + row, *label, *coords[row], *numbers[row], statuses[row]]


def envi_header(description: Description, quantity: str, names: list[str]) -> str:
    """Return the header of a float32 image with a band for each component. It keeps the input's ENVI fields."""
    assert description.grid is not None and description.envi is not None
    fields = {
        "description": f"{{{quantity.capitalize()} by ossmf; NaN where a spectrum has none}}",
        "samples": description.grid[1],
        "lines": description.grid[0],
        "bands": len(names),
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": 4,
        "interleave": "bip",
        "byte order": 0,
        "band names": "{" + ", ".join(re.sub(r"[{},\s]+", " ", name) for name in names) + "}",
    }
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in (description.envi | fields).items())
