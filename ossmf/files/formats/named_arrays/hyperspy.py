"""Read HyperSpy's HDF5, where a signal is a group with `data`, and with a group `axis-N` for each dimension."""

import re
from typing import Any

import numpy as np

from ossmf.errors import InputError
from ossmf.files.formats.cubes import array_source
from ossmf.files.formats.dimension_scales import DimensionScale
from ossmf.files.inference import channels
from ossmf.files.inference.from_names import is_axis_name, unit_in
from ossmf.files.read_options import ReadOptions, spell_option
from ossmf.files.spectra import Source

from .variable import Variable, as_text


def from_hyperspy(file: Any, variables: dict[str, Variable], options: ReadOptions) -> Source | None:
    """Return the spectra, or None if it is not HyperSpy's file or if another array is asked for."""
    signals = [
        name.removesuffix("/data")
        for name, variable in variables.items()
        if name.endswith("/data") and variable.is_real
    ]
    candidates = [name for name in signals if f"{name}/axis-0" in file]
    if options.variable is not None:
        requested = options.variable.strip("/")
        candidates = [name for name in candidates if requested in (name, f"{name}/data", name.rpartition("/")[2])]
    if not candidates:
        return None
    if len(candidates) > 1:
        raise InputError(
            "it holds several signals: "
            f"choose one of {channels.quote_names(candidates)} with {spell_option('variable')}"
        )
    data = variables[f"{candidates[0]}/data"]
    group = file[candidates[0]]
    axes = [group[f"axis-{i}"] for i in range(len(data.shape))]
    scales = [_scale(axis, size) for axis, size in zip(axes, data.shape, strict=True)]
    signal_dimensions = [i for i, axis in enumerate(axes) if not axis.attrs.get("navigate", i < len(axes) - 1)]
    # The signal is a stack of images, which may have one image for each band.
    if len(signal_dimensions) == 2 and len(axes) == 3:
        signal_dimensions = [i for i in range(3) if i not in signal_dimensions]
        stack = scales[signal_dimensions[0]]
        if not (options.orientation == "columns" or is_axis_name(stack.name) or _is_spectral_unit(stack.unit)):
            raise InputError(
                f"its signal is a stack of images along {stack.name!r}; "
                f"if each is a band, give {spell_option('orientation', 'columns')}"
            )
    if len(signal_dimensions) != 1 or not data.size:
        raise InputError("its signal is of images, and not of spectra")
    notes = [f"The axis is {scales[signal_dimensions[0]].name!r}."]
    return array_source(data.stored, signal_dimensions[0], scales, format="HyperSpy", notes=notes)


def _is_spectral_unit(unit: str | None) -> bool:
    """Return whether only a spectral axis has this unit. Nanometres, for one, could as well measure depth."""
    return unit_in(unit or "") is not None and not re.fullmatch(r".?m", unit or "")


def _scale(axis: Any, size: int) -> DimensionScale:
    name, unit = (as_text(axis.attrs.get(key)) for key in ("name", "units"))
    name = name if name and not name.startswith(("_None_", "<undefined")) else axis.name.rpartition("/")[2]
    unit = unit if unit and not unit.startswith(("_None_", "<undefined")) else None
    if "axis" in axis and axis["axis"].shape == (size,):
        return DimensionScale(name, np.asarray(axis["axis"], float), unit)
    if "scale" in axis.attrs:
        return DimensionScale(
            name, float(axis.attrs.get("offset", 0)) + float(axis.attrs["scale"]) * np.arange(size), unit
        )
    if "expression" in axis.attrs:
        raise InputError(f"its axis {name!r} is a formula: in HyperSpy, convert it to a non-uniform axis first")
    return DimensionScale(name)
