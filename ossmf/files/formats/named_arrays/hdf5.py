"""HDF5, and MATLAB 7.3, which is HDF5 with every array in Fortran order."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ossmf.errors import InputError
from ossmf.files.formats.cubes import MOST_INFLATED, TILE_BYTES
from ossmf.files.inference.from_names import names_axis
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

from .assemble import from_variables
from .hyperspy import from_hyperspy
from .usid import from_usid
from .variable import Variable, as_text


def read(path: Path, choices: ReadOptions) -> Source:
    file, variables = _open(path, flipped=False)
    known = from_hyperspy(file, variables, choices) or from_usid(variables, choices)
    return known or from_variables(variables, choices, "HDF5")


def read_matlab(path: Path, choices: ReadOptions) -> Source:
    return from_variables(_open(path, flipped=True)[1], choices, "MATLAB 7.3", by_rows=False)


def _open(path: Path, flipped: bool) -> tuple[Any, dict[str, Variable]]:
    """The file closes itself once it and the last of its datasets are dropped."""
    import h5py

    file, variables, most = h5py.File(path, "r"), {}, max(TILE_BYTES, MOST_INFLATED * path.stat().st_size)

    def visit(name: str, item: Any) -> None:
        variables.update(_axes_in_attributes(name, item))
        # External and virtual datasets would have this read other files than the one that was named.
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        if item.external or item.is_virtual:
            return
        if item.nbytes > most:
            raise InputError(f"{name} claims shape {item.shape}, which is more than the file holds")
        kind = as_text(item.attrs.get("MATLAB_class"))
        if kind == "logical" or "MATLAB_empty" in item.attrs:
            return
        if kind == "char" and item.size < 1000:
            variables[name] = Variable(np.array(["".join(map(chr, np.ravel(item[()])))]))
        elif kind == "cell" and name.endswith("axisscale") and item.size < 100 and "axisscale/" not in name:
            for number, reference in enumerate(np.ravel(item[()]), 1):
                visit(f"{name}/{number}", file[reference])
        elif kind != "char" and (item.dtype.kind in "fiu" or h5py.check_string_dtype(item.dtype)):
            variables[name] = Variable.with_attributes(item, item.attrs, flipped=flipped, dimensions=_dimensions(item))

    visit("", file)
    file.visititems(visit)
    return file, variables


def _axes_in_attributes(name: str, item: Any) -> dict[str, Variable]:
    found = {}
    for key in filter(names_axis, item.attrs):
        with suppress(OSError, TypeError):  # of a type that NumPy lacks
            if (values := np.ravel(item.attrs[key])).dtype.kind in "fiu" and len(values) > 4:
                unit = as_text(item.attrs.get(f"{key}_units", item.attrs.get(f"{key}_unit")))
                found[f"{name}/{key}".lstrip("/")] = Variable(values, unit=unit)
    return found


def _dimensions(dataset: Any) -> list[str]:
    """The names of their scales, as netCDF or NeXus gives them."""
    with suppress(RuntimeError, KeyError, IndexError, OSError, TypeError):
        if "DIMENSION_LIST" in dataset.attrs:
            return [one[0].name.rpartition("/")[2] if len(one) else "" for one in dataset.dims]
        if dataset.ndim > 1 and len(names := np.ravel(dataset.parent.attrs["axes"]).tolist()) == dataset.ndim:
            return [(as_text(name) or "").strip(".") for name in names]
    return []
