"""Read the axis unit and the stage position from the lines of settings above a table."""

import itertools
import re
from dataclasses import replace

import numpy as np

from ossmf.files.inference.from_names import unit_in
from ossmf.files.source_operations import with_notes
from ossmf.files.spectra import Source

_UNIT = re.compile(
    r"\W*(axisunit\[1\]|x ?axis ?units?|xdatakind|x ?units?)\s*[=:\t,;]\s*\"?([^\t,;\"]+)", re.IGNORECASE
)
# LabSpec gives the unit with the spectral range.
_UNIT_OF_RANGE = re.compile(r"#(Range|Spectro) \((.+)\)=")
_POSITION = re.compile(
    r"\W*(?:stage ?|position ?)?([xyz])(?: ?position)?(?: ?[(\[].{1,3}[)\]])?"
    r"\s*[=:]\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*$",
    re.IGNORECASE,
)


def apply_preamble(source: Source, lines: list[str]) -> Source:
    """Add the axis unit and the position that the lines state. A position is used only for a single spectrum."""
    lines = [line[:200] for line in lines[:500]]
    if source.axis is not None and not source.axis_unit:
        source = replace(source, axis_unit=_stated_unit(lines))
    position = _stated_position(lines)
    if not position:
        return source
    if source.count == 1 and source.coords is None:
        return replace(source, coords=np.array([list(position.values())]), coord_names=tuple(position))
    position_text = ", ".join(f"{name}={value:g}" for name, value in position.items())
    return with_notes(source, f"The header's one position ({position_text}) was not used.")


def _stated_position(lines: list[str]) -> dict[str, float]:
    """Return x, y and perhaps z, in that order, or nothing unless both x and y are stated."""
    stated = filter(None, map(_POSITION.match, lines))
    position = {match[1].lower(): float(match[2].replace(",", ".")) for match in stated}
    return dict(sorted(position.items())) if {"x", "y"} <= position.keys() else {}


def _stated_unit(lines: list[str]) -> str | None:
    stated = [match[2].strip() for line in lines if (match := _UNIT.match(line))]
    implied = [unit_in(match[2]) for line in lines if (match := _UNIT_OF_RANGE.match(line))]
    # PerkinElmer gives the unit on the line after "#GR".
    marked = [unit_in(line) for mark, line in itertools.pairwise(lines) if mark.strip() == "#GR"]
    return next(filter(None, [*stated, *implied, *marked]), None)
