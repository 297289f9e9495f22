"""The tables of components, abundances and amounts, and the last two as ENVI images."""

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
from ossmf.core.unmixing.result import Unmixed
from ossmf.files.atomic_write import replace
from ossmf.files.spectra import Description
from ossmf.report.content.abundance_sample import padded
from ossmf.wire.messages import Logged

_PLAIN_NUMBER = re.compile(r"[+-]?\d+\.?\d*")


def as_text(text: str) -> str:
    """With an apostrophe first, where a spreadsheet would run it as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky and not _PLAIN_NUMBER.fullmatch(text) else text


@contextmanager
def csv_file(path: Path, header: Sequence[str]) -> Iterator[Any]:
    """Excel reads UTF-8 only after a byte-order mark, which other programs mind; so only where it is needed."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(as_text, header))
        yield writer
    with path.open("rb") as plain:
        if all(part.isascii() for part in iter(lambda: plain.read(2**20), b"")):
            return
        plain.seek(0)
        with path.with_suffix(".marked").open("wb") as marked:
            marked.write(codecs.BOM_UTF8)
            shutil.copyfileobj(plain, marked)
    replace(path.with_suffix(".marked"), path)


def cells(values: Array, digits: int) -> list[list[str]]:
    """Empty where there is no value."""
    return [[f"{value:.{digits}g}" if value == value else "" for value in row] for row in values.tolist()]


def write_components(path: Path, about: Description, components: Array, names: list[str]) -> None:
    axis = np.arange(components.shape[1]) if about.axis is None else about.axis
    title = "band" if about.axis is None else f"axis ({about.axis_unit})" if about.axis_unit else "axis"
    with csv_file(path, [title, *names]) as writer:
        writer.writerows(cells(np.column_stack([axis, components.T]), 12))


def spectra_header(about: Description, names: list[str]) -> list[str]:
    return ["spectrum", *["label"] * (about.labels is not None), *about.coord_names, *names, "residual", "status"]


def spectra_rows(
    about: Description, block: Logged, *, first: int, values: Array, unmixed: Unmixed
) -> Iterator[list[object]]:
    """`values` are the abundances or the amounts."""
    places = cells(padded(block.coords, count=len(values), width=len(about.coord_names)), 15)
    numbers, statuses = cells(np.column_stack([values, unmixed.residual]), 8), unmixed.status
    labels = block.labels or [""] * len(values)
    for row in range(len(values)):
        label = [] if about.labels is None else [as_text(labels[row])]
        yield [first + row, *label, *places[row], *numbers[row], statuses[row]]


def envi_header(about: Description, quantity: str, names: list[str]) -> str:
    assert about.grid is not None and about.envi is not None
    fields = {
        "description": f"{{{quantity.capitalize()} by ossmf; NaN where a spectrum has none}}",
        "samples": about.grid[1],
        "lines": about.grid[0],
        "bands": len(names),
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": 4,
        "interleave": "bip",
        "byte order": 0,
        "band names": "{" + ", ".join(re.sub(r"[{},\s]+", " ", name) for name in names) + "}",
    }
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in (about.envi | fields).items())
