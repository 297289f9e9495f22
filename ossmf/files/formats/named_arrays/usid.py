"""The Universal Spectroscopy and Imaging Data model, as pycroscopy and Photothermal's PTIR Studio write it.

A main dataset has a row for each position. `Position_Values` and `Spectroscopic_Values` stand in its group or above.
"""

from typing import Any

import numpy as np

from ossmf.errors import InputError
from ossmf.files.formats.cubes import cube_source
from ossmf.files.inference import channels
from ossmf.files.inference.common_axis import concatenated
from ossmf.files.inference.from_numbers import raster
from ossmf.files.read_options import ReadOptions, option
from ossmf.files.spectra import Source
from ossmf.wire.limits import MAX_COORDS

from .choose_array import DOMINANT
from .variable import Variable, as_text


def from_usid(variables: dict[str, Variable], choices: ReadOptions) -> Source | None:
    """None if it is not such a file, or if another array is wanted."""
    mains = [name for name in variables if _is_main(variables, name)]
    if choices.variable is not None:
        mains = [name for name in mains if f"{name}/".startswith(choices.variable.strip("/") + "/")]
    if not mains:
        return None
    names = [_channel(variables, name) for name in mains]
    channel = names[channels.named(choices.channel, names) if choices.channel else 0]
    mains = [name for name, own in zip(mains, names, strict=True) if own == channel]
    notes = channels.note(channel, names)
    ranked = sorted(mains, key=lambda name: -variables[name].shape[0])
    counts = [variables[name].shape[0] for name in ranked]
    choice = f"{option('variable')} picks one of {channels.listed(mains)}"
    if len(mains) == 1:
        return _source(variables, mains[0], channel, notes)
    if counts[0] >= DOMINANT * counts[1]:
        return _source(variables, ranked[0], channel, [*notes, f"Read {ranked[0]!r}; {choice}."])
    if counts[0] > 1:
        raise InputError(f"it holds several scans: {choice}")
    parts = [_source(variables, name, channel, []) for name in mains]
    return concatenated(parts, mains, resample=choices.resample, notes=notes)


def _ancillary(variables: dict[str, Variable], name: str, kind: str) -> Variable | None:
    while name:
        name = name.rpartition("/")[0]
        if found := variables.get(f"{name}/{kind}".lstrip("/")):
            return found if found.is_real and len(found.shape) in (1, 2) else None
    return None


def _is_main(variables: dict[str, Variable], name: str) -> bool:
    data, axes = variables[name], _ancillary(variables, name, "Spectroscopic_Values")
    is_ancillary = name.rpartition("/")[2].startswith(("Position_", "Spectroscopic_"))
    if is_ancillary or not (axes and data.is_real and len(data.shape) == 2):
        return False
    is_background = any(np.any(group.attrs.get("IsBackground", False)) for group in _groups(data))
    return data.shape[1] == axes.shape[-1] > 1 and data.size > 0 and not is_background


def _groups(data: Variable) -> list[Any]:
    dataset: Any = data.stored
    return [dataset.parent, dataset.parent.parent]


def _channel(variables: dict[str, Variable], name: str) -> str:
    return as_text(_groups(variables[name])[0].attrs.get("Label")) or "".join(name.split("/")[-2:-1]) or name


def _texts(variable: Variable, key: str) -> list[str]:
    return [as_text(text) or "" for text in np.ravel(variable.attributes.get(key, ())).tolist()]


def _source(variables: dict[str, Variable], name: str, channel: str, notes: list[str]) -> Source:
    data, axes = variables[name], _ancillary(variables, name, "Spectroscopic_Values")
    assert axes is not None
    scales = np.atleast_2d(axes.load()).astype(float)
    if len(varying := np.flatnonzero(np.ptp(scales, axis=1) > 0)) > 1:
        raise InputError(f"{name} is measured over {len(varying)} parameters at once, so its rows are not spectra")
    row = int(varying[0]) if len(varying) else 0
    units = _texts(axes, "units")  # PTIR Studio spells its one unit letter by letter
    unit = "".join(units if len(scales) == 1 else units[row : row + 1])
    told: dict[str, Any] = {"axis": scales[row], "axis_unit": unit or None}
    places = _ancillary(variables, name, "Position_Values")
    if places and len(places.shape) == 2 and places.shape[0] == data.shape[0] and 0 < places.shape[1] <= MAX_COORDS:
        coords, labels = places.load().astype(float), _texts(places, "labels")
        names = labels if len(labels) == coords.shape[1] else [*"xyz", *(f"coord_{i}" for i in range(4, 9))]
        told |= {"coords": coords, "coord_names": tuple(names[: coords.shape[1]]), "grid": raster(coords)}
    return cube_source(data.stored, (0, 1), data.no_data, format="USID", channel=channel, notes=notes, **told)
