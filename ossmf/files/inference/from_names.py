"""What the names of columns and variables say about their part in a file."""

import re
from collections.abc import Sequence

import numpy as np

from ossmf.core.arrays import Array

from .from_numbers import is_counter, is_monotonic

_AXIS = re.compile(
    r"wave|wellen|longueur|raman.?shift|lambda|λ|energy|freq|m/z|x.?axis|axisscale|1/cm|cm\W{0,2}[-⁻][1¹]"
    r"|(?<![a-z])(axis|shifts?|wl|wn|wvl|wvn|nm|ev|ppm|bands?|channels?)(?![a-z])",
    re.IGNORECASE,
)
_COORDINATE = re.compile(
    r"(?<![a-z])(time\w*|zeit|elapsed|depth|temp|temperature|pos|position|row|col|column|line|lat|lon|latitude"
    r"|longitude|frame|index|id)(?![a-z])|^\W*([xyzt]|sample|scan|spectrum|label|class|unnamed: 0)\s*($|[(\[/])",
    re.IGNORECASE,
)
_UNIT = re.compile(r"(?<![a-z])((rel\. )?1/cm|cm\^?[-⁻][1¹]|nm|[µμu]m|k?ev|ppm|[kmgt]?hz|m/z)(?![a-z])", re.IGNORECASE)
_LONG_UNIT = re.compile(r"(nano|micro)met|micron|wavenumber", re.IGNORECASE)
_UNIT_KINDS = (r"\bnm\b|nanomet", r"\b[µμu]m\b|micro", r"cm|wavenumber", r"\bkev\b", r"\bev\b")
# A band's name, such as X400.5 or "400 nm": what stands before its number, the number, and what follows.
NUMBERED = re.compile(r"(\D{0,40}?)(\d+(?:[.,]\d+)?)(\D{0,20}|\D{0,5}cm\W{0,2}1\W?|\W{0,2}1/cm\W?)")


def names_axis(name: str) -> bool:
    return bool(_AXIS.search(name)) and not _COORDINATE.search(name)


def names_further_axis(name: str) -> bool:
    """Among spectra, where names such as "Channel 2" and "300 nm" are those of samples."""
    is_numbered = re.search(r"\d", re.sub(r"cm\W{0,2}1|1/cm", "", name))
    return (names_axis(name) and not is_numbered) or bool(re.fullmatch(r"\W*(pixels?|index)\W*", name, re.IGNORECASE))


def names_coordinate(name: str) -> bool:
    return bool(_COORDINATE.search(name)) and not _AXIS.search(name)


def unit_in(name: str) -> str | None:
    return found[0] if (found := _UNIT.search(name)) else None


def axis_in_names(names: Sequence[str], bands: int) -> tuple[Array | None, str | None]:
    """From names of bands such as "400.5 nm" or "Band 1 (400.5 Nanometers)", whose last number counts.

    Names such as "B2", "B8" or "frame_0010.tif" only number them: a whole number needs a unit, or no text at all.
    """
    bare = [re.sub(r"cm\W{0,2}1|1/cm|\.[a-z]{3,4}$", "", name[-80:]) for name in names]
    found = [match for name in bare if (match := re.search(r"(\d+\.?\d*)([^\d()]*)\)?\s*$", name))]
    if not len(found) == len(names) == bands > 0:
        return None, None
    axis = np.array([float(match[1]) for match in found])
    unit = unit_in(names[0]) or (found[0][2].strip() if _LONG_UNIT.search(found[0][2]) else None)
    is_told = unit or bare[0].strip() == found[0][1] or "wave" in bare[0].lower() or (axis % 1).any()
    if not is_told or not is_monotonic(axis) or is_counter(axis):
        return None, None
    return axis, unit


def are_other_units(one: str | None, other: str | None) -> bool:
    """Whether both are known, and are not two spellings of the same."""
    kinds = [
        next((kind for kind in _UNIT_KINDS if re.search(kind, unit or "", re.IGNORECASE)), None)
        for unit in (one, other)
    ]
    return None not in kinds and kinds[0] != kinds[1]


def letter(name: str) -> str:
    """The "x" of "X (µm)", "#X" or "x_pos"; empty if the name is of no spatial coordinate."""
    found = re.match(r"\W*(?:(?:pos|position|stage|map)[ _.]?|(?:row|column) \()?([xyz])(?![a-z0-9])", name.lower())
    return found[1] if found else ""
