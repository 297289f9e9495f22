"""The XML of Horiba's LabSpec 6: a tree of tagged values that describes the axes, and a matrix of spectra.

The axes are listed from the fastest to the slowest, after the intensity and the spectral one.
"""

import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.cubes import Scale, placed
from ossmf.files.read_options import ReadOptions
from ossmf.files.sources import in_memory
from ossmf.files.spectra import Source

_AXES = "0x7B697861"
_KIND = "0x6D707974"
_UNIT = "0x7C696E75"
_VALUES = "0x7D6CD4DB"
_NAME = "0x6D6D616E"
_TITLE = "0x6C7469D9"
_SETTING = "0x7D6C61DB"


def read(path: Path, choices: ReadOptions) -> Source:
    data = path.read_bytes()
    if b"<!DOCTYPE" in data.replace(b"\0", b""):  # whose entities could expand without end
        raise InputError("it has a DOCTYPE, which LabSpec's XML never does")
    try:
        root = ElementTree.fromstring(data)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"its XML is cut short or broken: {error}") from None
    scales = [_scale(axis) for axis in root.findall(f".//LSX[@ID='{_AXES}']/LSX") if _child(axis, _VALUES)]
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
    told = placed(others[::-1], sizes[::-1]) if others else _position(root)
    if not others and (title := root.findtext(f"LSX_Tree/LSX[@ID='{_TITLE}']")):
        told["labels"] = [title]
    return in_memory(np.array(rows), format="Horiba XML", axis=spectral.values, axis_unit=spectral.unit, **told)


def _child(element: ElementTree.Element, tag: str) -> str:
    return (element.findtext(f"LSX[@ID='{tag}']") or "").strip()


def _scale(axis: ElementTree.Element) -> Scale:
    name = _child(axis, _KIND)
    return Scale(name.lower() if len(name) == 1 else name, _numbers(_child(axis, _VALUES)), _child(axis, _UNIT) or None)


def _numbers(text: str | None) -> Array:
    try:
        return np.array((text or "").split(), float)
    except ValueError as error:
        raise InputError(f"a list of numbers holds text: {error!s:.80}") from None


def _position(root: ElementTree.Element) -> dict[str, object]:
    """The stage's, among the settings of a single spectrum."""
    settings = {_child(one, _NAME): _child(one, _SETTING) for one in root.iterfind(f".//LSX[@ID='{_NAME}']/..")}
    names = [name for name in "xyz" if len(settings.get(f"{name.upper()} (µm)", "").split()) == 1]
    coords = np.array([[_numbers(settings[f"{name.upper()} (µm)"])[0] for name in names]])
    return {"coords": coords, "coord_names": tuple(names)} if names else {}
