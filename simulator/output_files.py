"""Write a sample's spectra, and its true components, to files that `read_spectra` reads back."""

import zipfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.atomic_write import replacing
from ossmf.files.spectra import Block

from .synthetic import SimulatedSample


@dataclass(frozen=True)
class _FileContents:
    """The spectra for one file. They come a block at a time, so that a file may be larger than memory."""

    axis: Array
    count: int
    blocks: Iterable[Block]
    has_coords: bool = False
    labels: Sequence[str] = ()


def save_sample(sample: SimulatedSample, out: Path, truth: Path | None, overwrite: bool) -> None:
    """Write the spectra to `out`, and the components to `truth`. Neither file appears until both are written."""
    files = {out: _FileContents(sample.axis, sample.count, sample.blocks(), has_coords=sample.width is not None)}
    if truth is not None:
        if truth.resolve() == out.resolve():
            raise InputError("--out and --truth must be different files")
        names = [f"substance {i + 1}" for i in range(sample.n_components)]
        files[truth] = _FileContents(sample.axis, len(names), [(sample.components, None)], labels=names)
    for path in files:
        _check_path(path, overwrite)
    with ExitStack() as stack:
        for path, contents in files.items():
            write = _WRITERS[path.suffix.lower()]
            write(stack.enter_context(replacing(path)), contents)


def _check_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"cannot tell which format {path} should have: end its name in {' or '.join(_WRITERS)}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already: choose another name, or add --overwrite")


def _write_csv(file: BinaryIO, contents: _FileContents) -> None:
    """Write a spectrum in each row, under a header that holds the axis."""

    def write_row(cells: Iterable[str]) -> None:
        file.write(",".join(cells).encode("ascii") + b"\n")

    leading = ["name"] if contents.labels else []
    if contents.has_coords:
        leading += ["x", "y"]
    write_row([*leading, *map(str, contents.axis)])
    labels = iter(contents.labels)
    for spectra, coords in contents.blocks:
        # NumPy gives the fewest digits that bring each float32 back exactly.
        for row, values in enumerate(spectra.astype(np.float32).astype(str).tolist()):
            label = [next(labels)] if contents.labels else []
            coord_cells = [] if coords is None else [str(value) for value in coords[row]]
            write_row([*label, *coord_cells, *values])


def _write_npz(file: BinaryIO, contents: _FileContents) -> None:
    """Write the arrays `Y` and `axis`, and also `coords` and `labels` where there are any."""
    header = {"descr": "<f4", "fortran_order": False, "shape": (contents.count, len(contents.axis))}
    coord_blocks = []
    with zipfile.ZipFile(file, "w") as archive:
        with archive.open("Y.npy", "w", force_zip64=True) as member:
            np.lib.format.write_array_header_1_0(member, header)
            for spectra, coords in contents.blocks:
                member.write(spectra.astype("<f4").tobytes())
                if coords is not None:
                    coord_blocks.append(coords)
        other_arrays = {"axis": contents.axis}
        if coord_blocks:
            other_arrays["coords"] = np.concatenate(coord_blocks)
        if contents.labels:
            other_arrays["labels"] = np.array(contents.labels)
        for name, array in other_arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array)


_WRITERS: dict[str, Callable[[BinaryIO, _FileContents], None]] = {".csv": _write_csv, ".npz": _write_npz}
