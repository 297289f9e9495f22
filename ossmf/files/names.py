"""What the names of columns and variables say about their part in a file."""

import re
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from .evidence import is_counter, is_monotonic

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


def names_axis(name: str) -> bool:
    return bool(_AXIS.search(name)) and not _COORDINATE.search(name)


def names_coordinate(name: str) -> bool:
    return bool(_COORDINATE.search(name)) and not _AXIS.search(name)


def unit_in(name: str) -> str | None:
    return found[0] if (found := _UNIT.search(name)) else None


def axis_in_names(names: Sequence[str], bands: int) -> tuple[Array | None, str | None]:
    """From names of bands such as "400.5 nm" or "Band 1 (400.5 Nanometers)", whose last number counts."""
    bare = [re.sub(r"cm\W{0,2}1|1/cm", "", name[-80:]) for name in names]
    found = [re.search(r"(\d+\.?\d*)([^\d()]*)\)?\s*$", name) for name in bare]
    if len(names) != bands or not all(found):
        return None, None
    axis = np.array([float(one[1]) for one in found if one])
    if not is_monotonic(axis) or is_counter(axis):
        return None, None
    unit = unit_in(names[0]) or next((one[2].strip() for one in found if one), "")
    return axis, unit if re.fullmatch(r"[\w/µ^ -]{1,16}", unit) else None


def letter(name: str) -> str:
    """The "x" of "X (µm)", "#X" or "x_pos"; empty if the name is of no spatial coordinate."""
    found = re.match(r"\W*(?:(?:pos|position|stage|map)[ _.]?|(?:row|column) \()?([xyz])(?![a-z0-9])", name.lower())
    return found[1] if found else ""
