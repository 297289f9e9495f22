"""The figures. Each draws from a named data source, which the pages' scripts refill in place."""

from functools import partial
from typing import Any

from bokeh.models import (
    ColorBar,
    ColumnDataSource,
    CustomJS,
    CustomJSHover,
    DataRange1d,
    HoverTool,
    LinearColorMapper,
    PrintfTickFormatter,
    Range1d,
)
from bokeh.palettes import interp_palette

from .colours import colour
from .findings import Findings
from .frames import INK, RESIDUAL, axis_label, blank, over_places, over_the_axis
from .places import Places
from .series import BACKGROUNDS, Series, corners

_BRIGHTNESS, _MEASURED, _FIT = "#a07400", "#7d879b", "#0b62a4"
_PALE, _REJECTED = "#f4f4f0", "#000000"  # maps run from pale to a full colour, and so never come near black
ROW_HEIGHT, PANEL_HEIGHT = 230, 300
_PICK = "dispatchEvent(new CustomEvent('pick', {detail: {x: cb_obj.x, y: cb_obj.y}}))"  # for closeup.js


def figures(findings: Findings, series: Series) -> dict[str, Any]:
    """By name: spectrum0, abundance0, ..., and one for each panel."""
    sources = {name: ColumnDataSource(data, name=name) for name, data in series.items()}
    marker = ColumnDataSource({"x": [], "y": []}, name="marker")
    k, along, made = len(findings.components), axis_label(findings.axis, findings.axis_unit), {}
    draw = partial(_map if findings.places.is_map else _trace, findings.places, sources["spots"], marker)
    label = "amount" if findings.shows_amounts else "abundance"
    for i in range(k):
        made[f"spectrum{i}"] = _spectrum(sources["components"], i, along=along)
        made[f"spectrum{i}"].x_range = made["spectrum0"].x_range
        made[f"abundance{i}"] = draw(column=f"c{i}", label=label, ink=colour(i), height=ROW_HEIGHT)
    if findings.assumptions["baseline"]:
        made["background"] = _background(sources["background"], along=along)
    if findings.assumptions["normalize"]:
        made["brightness"] = draw(column="brightness", label="brightness", ink=_BRIGHTNESS, height=PANEL_HEIGHT)
    made["residual"] = draw(column="residual", label="residual", ink=RESIDUAL, height=PANEL_HEIGHT)
    made["simplex"] = _simplex(k, sources["cloud"], sources["relevant"])
    made["movement"] = _movement(k, sources["movement"])
    return made | _closeup(along)


def measured_and_fit(source: ColumnDataSource, *, along: str, height: int) -> Any:
    plot = over_the_axis(height, along)
    plot.line("x", "measured", source=source, color=_MEASURED, line_width=1.2)
    plot.line("x", "fit", source=source, color=_FIT, line_width=1.5)
    return plot


def _closeup(along: str) -> dict[str, Any]:
    source = ColumnDataSource(
        {name: [0] for name in ("x", "measured", "fit", "background", "residual")}, name="closeup"
    )
    above = measured_and_fit(source, along="", height=150)
    above.line("x", "background", source=source, color=_FIT, line_dash="dashed")
    above.xaxis.visible = False
    below = over_the_axis(120, along)
    below.line("x", 0, source=source, color=_MEASURED)  # keeps the axis up for a spectrum that has no fit
    below.line("x", "residual", source=source, color=RESIDUAL)
    below.x_range, below.yaxis.ticker.desired_num_ticks = above.x_range, 3
    above.min_border_left = below.min_border_left = 72  # room for any ticks, so that the two line up
    return {"closeup": above, "closeup_residual": below}


def _spectrum(source: ColumnDataSource, i: int, *, along: str) -> Any:
    plot = over_the_axis(ROW_HEIGHT, along)
    plot.varea("x", f"low{i}", f"high{i}", source=source, color=colour(i), alpha=0.22)
    if f"known{i}" in source.data:
        plot.line("x", f"known{i}", source=source, color=INK, line_dash="dotted", line_width=1.2)
    line = plot.line("x", f"c{i}", source=source, color=colour(i), line_width=1.8)
    plot.add_tools(HoverTool(renderers=[line], tooltips=f"@x: @c{i}", mode="vline", visible=False))
    return plot


def _background(source: ColumnDataSource, *, along: str) -> Any:
    plot = over_the_axis(PANEL_HEIGHT, along)
    for i in range(BACKGROUNDS):
        plot.line("x", f"raw{i}", source=source, color=INK, line_width=1, line_alpha=0.7)
        plot.line("x", f"under{i}", source=source, color=RESIDUAL, line_width=2, line_dash="dashed")
    return plot


def _map(
    places: Places,
    source: ColumnDataSource,
    marker: ColumnDataSource,
    *,
    column: str,
    label: str,
    ink: str,
    height: int,
) -> Any:
    assert places.down is not None
    # The first row is at the top, as in an image.
    ranges = {"x_range": DataRange1d(range_padding=0), "y_range": DataRange1d(range_padding=0, flipped=True)}
    to_scale = not (places.across.is_time or places.down.is_time)
    plot = over_places(height, places.across, places.down, match_aspect=to_scale, max_width=2 * height, **ranges)
    plot.grid.visible, plot.axis.axis_line_color = False, None
    mapper = LinearColorMapper(palette=interp_palette((_PALE, ink), 256), low=0, nan_color=_REJECTED)
    image = plot.image(image=column, x="x", y="y", dw="width", dh="height", source=source, color_mapper=mapper)
    if label == "abundance":
        mapper.high = 1
    elif places.through:
        mapper.domain = [(image, f"top_{column}")]
    short = PrintfTickFormatter(format="%.3g")
    plot.add_layout(
        ColorBar(color_mapper=mapper, formatter=short, width=8, padding=2, major_tick_line_color=None), "right"
    )
    for ring, width in ("white", 4), ("black", 1.5):
        plot.scatter("x", "y", source=marker, size=13, fill_color=None, line_color=ring, line_width=width)
    plot.x_range.renderers = plot.y_range.renderers = [image]
    formatters = {
        "@number": CustomJSHover(code="return isNaN(value) ? 'no spectrum' : `spectrum ${value}`"),
        f"@{column}": CustomJSHover(code="return isNaN(value) ? '' : `: ${value.toPrecision(3)}`"),
    }
    tooltip = f"@number{{custom}}@{column}{{custom}}"
    plot.add_tools(HoverTool(renderers=[image], tooltips=tooltip, formatters=formatters, visible=False))
    plot.js_on_event("tap", CustomJS(code=_PICK))
    return plot


def _trace(
    places: Places,
    source: ColumnDataSource,
    marker: ColumnDataSource,
    *,
    column: str,
    label: str,
    ink: str,
    height: int,
) -> Any:
    span = Range1d(-0.02, 1.02) if label == "abundance" else DataRange1d(start=0)
    plot = over_places(height, places.across, None, y_label=label, y_range=span)
    plot.line("x", column, source=source, color=ink, line_width=1, line_alpha=0.6)
    plot.scatter("x", column, source=source, color=ink, size=2 if len(places.points) > 200 else 4)
    plot.vspan(x="x", source=marker, line_color="black")
    plot.js_on_event("tap", CustomJS(code=_PICK))
    return plot


def _simplex(k: int, cloud: ColumnDataSource, relevant: ColumnDataSource) -> Any:
    plot = blank(PANEL_HEIGHT, match_aspect=True)
    plot.axis.visible = plot.grid.visible = False
    x, y = corners(k).T
    plot.scatter("x", "y", source=cloud, size=2.5, color="#9aa5b8", alpha=0.45, line_color=None)
    plot.scatter("x", "y", source=relevant, size=3, color=INK, line_color=None)
    plot.patch(x, y, fill_color=None, line_color=INK)
    plot.scatter(x, y, size=20, color=[colour(i) for i in range(k)], line_color="white")
    numbers = [str(i + 1) for i in range(k)]
    plot.text(x, y, numbers, text_align="center", text_baseline="middle", text_color="white", text_font_size="12px")
    return plot


def _movement(k: int, source: ColumnDataSource) -> Any:
    plot = blank(PANEL_HEIGHT, "spectra", "degrees", y_range=DataRange1d(start=0))
    for i in range(k):
        plot.line("x", f"c{i}", source=source, color=colour(i), line_width=2)
        plot.scatter("x", f"c{i}", source=source, color=colour(i), size=4)  # nothing is known between these
    return plot
