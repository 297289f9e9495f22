"""HyperSpy's HDF5: each signal is a group with `data`, and a group `axis-N` for each of its dimensions."""

import re
from typing import Any

import numpy as np

from ossmf.errors import InputError
from ossmf.files.formats.cubes import Scale, array_source
from ossmf.files.inference import channels
from ossmf.files.inference.from_names import names_axis, unit_in
from ossmf.files.read_options import ReadOptions, option
from ossmf.files.spectra import Source

from .variable import Variable, as_text


def from_hyperspy(file: Any, variables: dict[str, Variable], choices: ReadOptions) -> Source | None:
    """None if it is not such a file, or if another array is wanted."""
    signals = [name.removesuffix("/data") for name, one in variables.items() if name.endswith("/data") and one.is_real]
    wanted = [name for name in signals if f"{name}/axis-0" in file]
    if choices.variable is not None:
        given = choices.variable.strip("/")
        wanted = [name for name in wanted if given in (name, f"{name}/data", name.rpartition("/")[2])]
    if not wanted:
        return None
    if len(wanted) > 1:
        raise InputError(f"it holds several signals: choose one of {channels.listed(wanted)} with {option('variable')}")
    data, group = variables[f"{wanted[0]}/data"], file[wanted[0]]
    axes = [group[f"axis-{i}"] for i in range(len(data.shape))]
    scales = [_scale(axis, size) for axis, size in zip(axes, data.shape, strict=True)]
    spectral = [i for i, axis in enumerate(axes) if not axis.attrs.get("navigate", i < len(axes) - 1)]
    if len(spectral) == 2 and len(axes) == 3:  # a stack of images, which may have one for each band
        spectral = [i for i in range(3) if i not in spectral]
        stack = scales[spectral[0]]
        if not (choices.orientation == "columns" or names_axis(stack.name) or _is_spectral_unit(stack.unit)):
            raise InputError(
                f"its signal is a stack of images along {stack.name!r}; "
                f"if each is a band, give {option('orientation', 'columns')}"
            )
    if len(spectral) != 1 or not data.size:
        raise InputError("its signal is of images, and not of spectra")
    notes = [f"The axis is {scales[spectral[0]].name!r}."]
    return array_source(data.stored, spectral[0], scales, format="HyperSpy", notes=notes)


def _is_spectral_unit(unit: str | None) -> bool:
    """Nanometres could as well measure depth."""
    return unit_in(unit or "") is not None and not re.fullmatch(r".?m", unit or "")


def _scale(axis: Any, size: int) -> Scale:
    name, unit = (as_text(axis.attrs.get(key)) for key in ("name", "units"))
    name = name if name and not name.startswith(("_None_", "<undefined")) else axis.name.rpartition("/")[2]
    unit = unit if unit and not unit.startswith(("_None_", "<undefined")) else None
    if "axis" in axis and axis["axis"].shape == (size,):
        return Scale(name, np.asarray(axis["axis"], float), unit)
    if "scale" in axis.attrs:
        return Scale(name, float(axis.attrs.get("offset", 0)) + float(axis.attrs["scale"]) * np.arange(size), unit)
    if "expression" in axis.attrs:
        raise InputError(f"its axis {name!r} is a formula: in HyperSpy, convert it to a non-uniform axis first")
    return Scale(name)
