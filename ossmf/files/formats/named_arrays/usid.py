"""Read the Universal Spectroscopy and Imaging Data model, as pycroscopy and Photothermal's PTIR Studio write it.

A main dataset has a row for each position. `Position_Values` and `Spectroscopic_Values` stand in its group or above.
"""

from typing import Any

import numpy as np

from ossmf.errors import InputError
from ossmf.files.formats.cubes import cube_source
from ossmf.files.inference import channels
from ossmf.files.inference.common_axis import concatenate_parts
from ossmf.files.inference.from_numbers import raster_grid
from ossmf.files.read_options import ReadOptions, spell_option
from ossmf.files.spectra import Source
from ossmf.wire.limits import MAX_COORDS

from .choose_array import DOMINANT_SIZE_RATIO
from .variable import Variable, as_text


def from_usid(variables: dict[str, Variable], options: ReadOptions) -> Source | None:
    """Return the spectra, or None if it is not a USID file or if another array is asked for."""
    main_datasets = [name for name in variables if _is_main_dataset(variables, name)]
    if options.variable is not None:
        main_datasets = [name for name in main_datasets if f"{name}/".startswith(options.variable.strip("/") + "/")]
    if not main_datasets:
        return None
    channel_names = [_channel_name(variables, name) for name in main_datasets]
    channel = channel_names[channels.index_by_name(options.channel, channel_names) if options.channel else 0]
    main_datasets = [
        name for name, its_channel in zip(main_datasets, channel_names, strict=True) if its_channel == channel
    ]
    notes = channels.choice_notes(channel, channel_names)
    ranked = sorted(main_datasets, key=lambda name: -variables[name].shape[0])
    counts = [variables[name].shape[0] for name in ranked]
    advice = f"{spell_option('variable')} picks one of {channels.quote_names(main_datasets)}"
    if len(main_datasets) == 1:
        return _read_dataset(variables, main_datasets[0], channel, notes)
    if counts[0] >= DOMINANT_SIZE_RATIO * counts[1]:
        return _read_dataset(variables, ranked[0], channel, [*notes, f"Read {ranked[0]!r}; {advice}."])
    if counts[0] > 1:
        raise InputError(f"it holds several scans: {advice}")
    parts = [_read_dataset(variables, name, channel, []) for name in main_datasets]
    return concatenate_parts(parts, main_datasets, resample=options.resample, notes=notes)


def _ancillary(variables: dict[str, Variable], name: str, kind: str) -> Variable | None:
    """Return the dataset called `kind` in the nearest group at or above that of `name`, if it is usable."""
    while name:
        name = name.rpartition("/")[0]
        if dataset := variables.get(f"{name}/{kind}".lstrip("/")):
            return dataset if dataset.is_real and len(dataset.shape) in (1, 2) else None
    return None


def _is_main_dataset(variables: dict[str, Variable], name: str) -> bool:
    """Return whether the dataset holds spectra that fit their axis, and is not a background."""
    data = variables[name]
    axes = _ancillary(variables, name, "Spectroscopic_Values")
    is_ancillary = name.rpartition("/")[2].startswith(("Position_", "Spectroscopic_"))
    if is_ancillary or not (axes and data.is_real and len(data.shape) == 2):
        return False
    is_background = any(np.any(group.attrs.get("IsBackground", False)) for group in _enclosing_groups(data))
    return data.shape[1] == axes.shape[-1] > 1 and data.size > 0 and not is_background


def _enclosing_groups(data: Variable) -> list[Any]:
    dataset: Any = data.stored
    return [dataset.parent, dataset.parent.parent]


def _channel_name(variables: dict[str, Variable], name: str) -> str:
    return as_text(_enclosing_groups(variables[name])[0].attrs.get("Label")) or "".join(name.split("/")[-2:-1]) or name


def _text_attribute(variable: Variable, key: str) -> list[str]:
    return [as_text(text) or "" for text in np.ravel(variable.attributes.get(key, ())).tolist()]


def _read_dataset(variables: dict[str, Variable], name: str, channel: str, notes: list[str]) -> Source:
    data = variables[name]
    axes = _ancillary(variables, name, "Spectroscopic_Values")
    assert axes is not None
    scales = np.atleast_2d(axes.load()).astype(float)
    if len(varying := np.flatnonzero(np.ptp(scales, axis=1) > 0)) > 1:
        raise InputError(f"{name} is measured over {len(varying)} parameters at once, so its rows are not spectra")
    row = int(varying[0]) if len(varying) else 0
    # PTIR Studio spells its one unit letter by letter.
    units = _text_attribute(axes, "units")
    unit = "".join(units if len(scales) == 1 else units[row : row + 1])
    description: dict[str, Any] = {"axis": scales[row], "axis_unit": unit or None}
    positions = _ancillary(variables, name, "Position_Values")
    if (
        positions
        and len(positions.shape) == 2
        and positions.shape[0] == data.shape[0]
        and 0 < positions.shape[1] <= MAX_COORDS
    ):
        coords = positions.load().astype(float)
        labels = _text_attribute(positions, "labels")
        names = labels if len(labels) == coords.shape[1] else [*"xyz", *(f"coord_{i}" for i in range(4, 9))]
        description |= {"coords": coords, "coord_names": tuple(names[: coords.shape[1]]), "grid": raster_grid(coords)}
    return cube_source(data.stored, (0, 1), data.no_data, format="USID", channel=channel, notes=notes, **description)
