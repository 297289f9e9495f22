"""What the lines of settings above a table say of its axis, and of where its spectrum was taken."""

import itertools
import re
from dataclasses import replace

import numpy as np

from ossmf.files.inference.from_names import unit_in
from ossmf.files.sources import noted
from ossmf.files.spectra import Source

_UNIT = re.compile(
    r"\W*(axisunit\[1\]|x ?axis ?units?|xdatakind|x ?units?)\s*[=:\t,;]\s*\"?([^\t,;\"]+)", re.IGNORECASE
)
_UNIT_OF_RANGE = re.compile(r"#(Range|Spectro) \((.+)\)=")  # LabSpec's
_POSITION = re.compile(
    r"\W*(?:stage ?|position ?)?([xyz])(?: ?position)?(?: ?[(\[].{1,3}[)\]])?"
    r"\s*[=:]\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*$",
    re.IGNORECASE,
)


def with_settings(source: Source, lines: list[str]) -> Source:
    lines = [line[:200] for line in lines[:500]]
    if source.axis is not None and not source.axis_unit:
        source = replace(source, axis_unit=_unit(lines))
    place = _position(lines)
    if not place:
        return source
    if source.count == 1 and source.coords is None:
        return replace(source, coords=np.array([list(place.values())]), coord_names=tuple(place))
    told = ", ".join(f"{name}={value:g}" for name, value in place.items())
    return noted(source, f"The header's one position ({told}) was not used.")


def _position(lines: list[str]) -> dict[str, float]:
    """x, y and perhaps z, in that order; or nothing."""
    stated = filter(None, map(_POSITION.match, lines))
    place = {found[1].lower(): float(found[2].replace(",", ".")) for found in stated}
    return dict(sorted(place.items())) if {"x", "y"} <= place.keys() else {}


def _unit(lines: list[str]) -> str | None:
    stated = [found[2].strip() for line in lines if (found := _UNIT.match(line))]
    implied = [unit_in(found[2]) for line in lines if (found := _UNIT_OF_RANGE.match(line))]
    marked = [unit_in(line) for mark, line in itertools.pairwise(lines) if mark.strip() == "#GR"]  # PerkinElmer's
    return next(filter(None, [*stated, *implied, *marked]), None)
