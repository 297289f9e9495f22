"""What drawing.js needs to know to draw the figures.

The browser builds them, since Bokeh's Python models take longer to import and to build than most files to unmix.
"""

from typing import Any

from ossmf.core.arrays import Array
from ossmf.presentation.colours import colour
from ossmf.report.content.findings import Findings
from ossmf.report.content.map_layout import Direction

from .array_encoding import encoded
from .data_sources import BACKGROUNDS, Series, corners


def drawing(findings: Findings | None, series: Series, *, axis: Array | None, unit: str | None) -> dict[str, Any]:
    """Without findings, only the series `latest` is drawn."""
    return {
        "plan": _plan(findings) if findings else None,
        "along": "band" if axis is None else unit or "",
        "series": encoded(series),
    }


def _plan(findings: Findings) -> dict[str, Any]:
    k, places = len(findings.components), findings.places
    return {
        "colours": [colour(i) for i in range(k)],
        "corners": corners(k).T.tolist(),
        "quantity": "amount" if findings.shows_amounts else "abundance",
        "backgrounds": BACKGROUNDS if findings.assumptions["baseline"] else 0,
        "hasBrightness": bool(findings.assumptions["normalize"]),
        "across": _direction(places.across),
        "down": _direction(places.down) if places.down else None,
        "hasLayers": bool(places.through),
        "count": len(places.points),
    }


def _direction(direction: Direction) -> dict[str, Any]:
    return {"name": direction.name, "isTime": bool(direction.is_time)}
