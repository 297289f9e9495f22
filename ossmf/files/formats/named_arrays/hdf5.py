"""Read HDF5, and MATLAB 7.3, which is HDF5 with every array in Fortran order."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ossmf.errors import InputError
from ossmf.files.formats.cubes import MAX_DEFLATE_RATIO, TILE_BYTES
from ossmf.files.inference.from_names import is_axis_name
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

from .assemble import from_variables
from .hyperspy import from_hyperspy
from .usid import from_usid
from .variable import Variable, as_text


def read(path: Path, options: ReadOptions) -> Source:
    file, variables = _open(path, is_fortran_order=False)
    by_convention = from_hyperspy(file, variables, options) or from_usid(variables, options)
    return by_convention or from_variables(variables, options, "HDF5")


def read_matlab(path: Path, options: ReadOptions) -> Source:
    return from_variables(_open(path, is_fortran_order=True)[1], options, "MATLAB 7.3", expects_rows=False)


def _open(path: Path, *, is_fortran_order: bool) -> tuple[Any, dict[str, Variable]]:
    """Return the open file and its arrays. The file closes itself once it and all of its datasets are dropped."""
    import h5py

    file = h5py.File(path, "r")
    variables = {}
    max_bytes = max(TILE_BYTES, MAX_DEFLATE_RATIO * path.stat().st_size)

    def visit(name: str, item: Any) -> None:
        variables.update(_axes_in_attributes(name, item))
        # External and virtual datasets would have this read other files than the one that was named.
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        if item.external or item.is_virtual:
            return
        if item.nbytes > max_bytes:
            raise InputError(f"{name} claims shape {item.shape}, which is more than the file holds")
        matlab_class = as_text(item.attrs.get("MATLAB_class"))
        if matlab_class == "logical" or "MATLAB_empty" in item.attrs:
            return
        if matlab_class == "char" and item.size < 1000:
            variables[name] = Variable(np.array(["".join(map(chr, np.ravel(item[()])))]))
        elif matlab_class == "cell" and name.endswith("axisscale") and item.size < 100 and "axisscale/" not in name:
            for number, reference in enumerate(np.ravel(item[()]), 1):
                visit(f"{name}/{number}", file[reference])
        elif matlab_class != "char" and (item.dtype.kind in "fiu" or h5py.check_string_dtype(item.dtype)):
            variables[name] = Variable.with_attributes(
                item, item.attrs, is_fortran_order=is_fortran_order, dimensions=_dimension_names(item)
            )

    visit("", file)
    file.visititems(visit)
    return file, variables


def _axes_in_attributes(name: str, item: Any) -> dict[str, Variable]:
    """Return the attributes of a group or a dataset that are named like an axis, as variables."""
    axes = {}
    for key in filter(is_axis_name, item.attrs):
        # An attribute may be of a type that NumPy lacks.
        with suppress(OSError, TypeError):
            if (values := np.ravel(item.attrs[key])).dtype.kind in "fiu" and len(values) > 4:
                unit = as_text(item.attrs.get(f"{key}_units", item.attrs.get(f"{key}_unit")))
                axes[f"{name}/{key}".lstrip("/")] = Variable(values, unit=unit)
    return axes


def _dimension_names(dataset: Any) -> list[str]:
    """Return the name of each dimension's scale, as netCDF or NeXus gives it."""
    with suppress(RuntimeError, KeyError, IndexError, OSError, TypeError):
        if "DIMENSION_LIST" in dataset.attrs:
            return [scales[0].name.rpartition("/")[2] if len(scales) else "" for scales in dataset.dims]
        if dataset.ndim > 1 and len(names := np.ravel(dataset.parent.attrs["axes"]).tolist()) == dataset.ndim:
            return [(as_text(name) or "").strip(".") for name in names]
    return []
