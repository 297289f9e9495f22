"""The tables of components, abundances and amounts, and the last two as ENVI images."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.result import Unmixed
from ..core.screening.faults import FIRST_REJECTED, Fault
from ..files.spectra import Description

_STATUS = ["ok", *(f"{'rejected' if f >= FIRST_REJECTED else 'repaired'}: {f.name.lower()}" for f in list(Fault)[1:])]
_PLAIN_NUMBER = re.compile(r"[+-]?\d+\.?\d*")


def as_text(text: str) -> str:
    """With an apostrophe first, where a spreadsheet would run it as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky and not _PLAIN_NUMBER.fullmatch(text) else text


@contextmanager
def csv_file(path: Path, header: Sequence[str], other_text: Sequence[str] = ()) -> Iterator[Any]:
    """Excel reads UTF-8 only after a byte-order mark, which other programs mind; so only where it is needed."""
    plain = all(text.isascii() for texts in (header, other_text) for text in texts)
    with path.open("w", encoding="ascii" if plain else "utf-8-sig", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(as_text, header))
        yield writer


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
    about: Description, first: int, coords: Array | None, values: Array, unmixed: Unmixed
) -> Iterator[list[object]]:
    """`values` are the abundances or the amounts."""
    places = np.full((len(values), len(about.coord_names)), np.nan)
    if coords is not None:
        places[:, : coords.shape[1]] = coords
    numbers = cells(np.column_stack([values, unmixed.residual]), 8)
    statuses = np.where(unmixed.empty, "empty", np.take(_STATUS, unmixed.faults)).tolist()
    for index, (place, row, status) in enumerate(zip(cells(places, 15), numbers, statuses, strict=True), first):
        label = [] if about.labels is None else [as_text(about.labels[index])]
        yield [index, *label, *place, *row, status]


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
