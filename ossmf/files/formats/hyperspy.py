"""HyperSpy's HDF5: each signal is a group with `data`, and a group `axis-N` for each of its dimensions."""

from typing import Any

import numpy as np

from ...errors import InputError
from .. import channels
from ..choices import Choices, option
from ..spectra import Source
from .arrays import Variable, as_text
from .cubes import Scale, array_source


def from_hyperspy(file: Any, variables: dict[str, Variable], choices: Choices) -> Source | None:
    """None if it is not such a file, or if another array is wanted."""
    signals = [
        name
        for name, one in variables.items()
        if name.endswith("/data") and one.is_real and f"{name[:-4]}axis-0" in file
    ]
    wanted = [
        name
        for name in signals
        if choices.variable is None or choices.variable.strip("/") in (name, name[:-5], name.split("/")[-2])
    ]
    if not wanted:
        return None
    if len(wanted) > 1:
        raise InputError(f"it holds several signals: choose one of {channels.listed(wanted)} with {option('variable')}")
    data, group = variables[wanted[0]], file[wanted[0][:-5]]
    axes = [group[f"axis-{i}"] for i in range(len(data.shape))]
    spectral = [i for i, axis in enumerate(axes) if not axis.attrs.get("navigate", i < len(axes) - 1)]
    if len(spectral) == 2 and len(axes) == 3:  # a stack of images, with one for each band
        spectral = [i for i in range(3) if i not in spectral]
    if len(spectral) != 1 or not data.size:
        raise InputError("its signal is of images, and not of spectra")
    scales = [_scale(axis, size) for axis, size in zip(axes, data.shape, strict=True)]
    notes = [f"The axis is {scales[spectral[0]].name!r}."]
    return array_source(data.stored, spectral[0], scales, format="HyperSpy", notes=notes)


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
