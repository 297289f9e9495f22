"""Tell draw_figures.js which figures to draw, and from which numbers.

The browser builds them, since Bokeh's Python models take longer to import and to build than most files take to unmix.
"""

from typing import Any

from ossmf.core.arrays import Array
from ossmf.presentation.colours import component_colour
from ossmf.report.content.map_layout import DrawnCoordinate
from ossmf.report.content.report_content import ReportContent

from .array_encoding import encode_arrays
from .data_sources import N_BACKGROUND_EXAMPLES, DataSources, simplex_vertices


def figure_input(
    content: ReportContent | None, sources: DataSources, *, axis: Array | None, unit: str | None
) -> dict[str, Any]:
    """Return all that the script reads. Without content there is no plan, and only the latest spectrum is drawn."""
    return {
        "plan": _plan(content) if content else None,
        "axisLabel": "band" if axis is None else unit or "",
        "dataSources": encode_arrays(sources),
    }


def _plan(content: ReportContent) -> dict[str, Any]:
    k = len(content.components)
    layout = content.map_layout
    return {
        "colours": [component_colour(i) for i in range(k)],
        "vertices": simplex_vertices(k).T.tolist(),
        "quantity": "amount" if content.shows_amounts else "abundance",
        "nBackgrounds": N_BACKGROUND_EXAMPLES if content.assumptions["baseline"] else 0,
        "hasBrightness": bool(content.assumptions["normalize"]),
        "horizontal": _describe_coordinate(layout.horizontal),
        "vertical": _describe_coordinate(layout.vertical) if layout.vertical else None,
        "hasLayers": bool(layout.depth),
        "nPoints": len(layout.points),
    }


def _describe_coordinate(coordinate: DrawnCoordinate) -> dict[str, Any]:
    return {"name": coordinate.name, "isTime": bool(coordinate.is_time)}
