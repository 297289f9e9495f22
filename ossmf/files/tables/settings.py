"""What the lines of settings above a table say of its axis, and of where its spectrum was taken."""

import re
from dataclasses import replace

import numpy as np

from ..names import unit_in
from ..sources import noted
from ..spectra import Source

_UNIT = re.compile(
    r"\W*(axisunit\[1\]|x ?axis ?units?|xdatakind|x ?units?)\s*[=:\t,;]\s*\"?([^\t,;\"]+)", re.IGNORECASE
)
_UNIT_OF_RANGE = re.compile(r"#(Range|Spectro) \((.+)\)=")  # LabSpec's
_POSITION = re.compile(
    r"\W*(?:stage ?|position ?)?([xyz])(?: ?position)?(?: ?[(\[].{1,3}[)\]])?\s*[=:]\s*([-+\d.,eE]+)\s*$", re.IGNORECASE
)


def with_settings(source: Source, lines: list[str]) -> Source:
    lines = [line[:200] for line in lines[:500]]
    if source.axis is not None and not source.axis_unit:
        stated = [found[2].strip() for line in lines if (found := _UNIT.match(line))]
        implied = [unit_in(found[2]) for line in lines if (found := _UNIT_OF_RANGE.match(line))]
        source = replace(source, axis_unit=next(filter(None, [*stated, *implied]), None))
    try:
        place = {
            found[1].lower(): float(found[2].replace(",", ".")) for line in lines if (found := _POSITION.match(line))
        }
    except ValueError:
        return source
    if not {"x", "y"} <= place.keys():
        return source
    names = sorted(place)
    if source.count == 1 and source.coords is None:
        return replace(source, coords=np.array([[place[name] for name in names]]), coord_names=tuple(names))
    told = ", ".join(f"{name}={place[name]:g}" for name in names)
    return noted(source, f"The header's one position ({told}) was not used.")
