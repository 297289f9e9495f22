"""Read the XML of Horiba's LabSpec 6: a tree of tagged values that describes the axes, and a matrix of spectra.

The axes are listed from the fastest to the slowest, after the intensity and the spectral one.
"""

import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.dimension_scales import DimensionScale, coordinates_from_scales
from ossmf.files.read_options import ReadOptions
from ossmf.files.source_operations import source_from_array
from ossmf.files.spectra import Source

_AXES_ID = "0x7B697861"
_KIND_ID = "0x6D707974"
_UNIT_ID = "0x7C696E75"
_VALUES_ID = "0x7D6CD4DB"
_NAME_ID = "0x6D6D616E"
_TITLE_ID = "0x6C7469D9"
_SETTING_ID = "0x7D6C61DB"


def read(path: Path, options: ReadOptions) -> Source:
    data = path.read_bytes()
    # The entities of a DOCTYPE could expand without end.
    if b"<!DOCTYPE" in data.replace(b"\0", b""):
        raise InputError("it has a DOCTYPE, which LabSpec's XML never does")
    try:
        root = ElementTree.fromstring(data)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"its XML is cut short or broken: {error}") from None
    scales = [_scale(axis) for axis in root.findall(f".//LSX[@ID='{_AXES_ID}']/LSX") if _child_text(axis, _VALUES_ID)]
    rows = [_numbers(row.text) for row in root.iter("LSX_Row")]
    if not (scales and rows):
        raise InputError("it is LabSpec's XML, but holds no spectra")
    spectral, *others = scales
    if not spectral.name.startswith("Spectr") or spectral.values is None:
        raise InputError(f"its first axis is {spectral.name[:40]!r}, so it holds an image or a profile, and no spectra")
    sizes = [len(scale.values) for scale in others if scale.values is not None]
    if len(rows) != math.prod(sizes) or {len(row) for row in rows} != {len(spectral.values)}:
        raise InputError(
            f"its axes describe {math.prod(sizes)} spectra of {len(spectral.values)} bands, and its rows differ"
        )
    description = coordinates_from_scales(others[::-1], sizes[::-1]) if others else _position(root)
    if not others and (title := root.findtext(f"LSX_Tree/LSX[@ID='{_TITLE_ID}']")):
        description["labels"] = [title]
    return source_from_array(
        np.array(rows), format="Horiba XML", axis=spectral.values, axis_unit=spectral.unit, **description
    )


def _child_text(element: ElementTree.Element, tag: str) -> str:
    return (element.findtext(f"LSX[@ID='{tag}']") or "").strip()


def _scale(axis: ElementTree.Element) -> DimensionScale:
    name = _child_text(axis, _KIND_ID)
    return DimensionScale(
        name.lower() if len(name) == 1 else name,
        _numbers(_child_text(axis, _VALUES_ID)),
        _child_text(axis, _UNIT_ID) or None,
    )


def _numbers(text: str | None) -> Array:
    try:
        return np.array((text or "").split(), float)
    except ValueError as error:
        raise InputError(f"a list of numbers holds text: {error!s:.80}") from None


def _position(root: ElementTree.Element) -> dict[str, object]:
    """Return the stage's position from the settings of a single spectrum, as fields of `Description`."""
    settings = {
        _child_text(setting, _NAME_ID): _child_text(setting, _SETTING_ID)
        for setting in root.iterfind(f".//LSX[@ID='{_NAME_ID}']/..")
    }
    names = [name for name in "xyz" if len(settings.get(f"{name.upper()} (µm)", "").split()) == 1]
    coords = np.array([[_numbers(settings[f"{name.upper()} (µm)"])[0] for name in names]])
    return {"coords": coords, "coord_names": tuple(names)} if names else {}
