"""The figures. Each draws from a named data source, which the live page refills in place.

Users' text goes into the page around them. The little that must be in a figure goes in as PlainText, since
Bokeh would read some of it as TeX.
"""

from functools import partial
from typing import Any

from bokeh.models import (
    ColorBar,
    ColumnDataSource,
    DataRange1d,
    HoverTool,
    LinearColorMapper,
    PlainText,
    PrintfTickFormatter,
    Range1d,
)
from bokeh.palettes import interp_palette
from bokeh.plotting import figure

from .colours import colour
from .findings import Findings
from .series import BACKGROUNDS, corners, is_map, series, trace_column

_INK, _FAINT, _NOTHING = "#3b4252", "#e5e9f0", "#c9ced6"
_RESIDUAL, _BRIGHTNESS = "#c1272d", "#a07400"
_PALE, _REJECTED = "#f4f4f0", "#000000"  # maps run from pale to a full colour, and so never come near black
ROW_HEIGHT, PANEL_HEIGHT = 230, 300


def figures(findings: Findings) -> dict[str, Any]:
    """By name: spectrum0, abundance0, ..., residual, simplex, movement, and any background and brightness."""
    sources = {name: ColumnDataSource(data, name=name) for name, data in series(findings).items()}
    k, made = len(findings.components), {}
    draw = partial(_map if is_map(findings) else _trace, findings, sources["spots"])
    label = "amount" if findings.shows_amounts else "abundance"
    for i in range(k):
        made[f"spectrum{i}"] = _spectrum(findings, sources["components"], i)
        made[f"spectrum{i}"].x_range = made["spectrum0"].x_range
        made[f"abundance{i}"] = draw(column=f"c{i}", label=label, ink=colour(i), height=ROW_HEIGHT)
    if findings.assumptions["baseline"]:
        made["background"] = _background(findings, sources["background"])
    if findings.assumptions["normalize"]:
        made["brightness"] = draw(column="brightness", label="brightness", ink=_BRIGHTNESS, height=PANEL_HEIGHT)
    made["residual"] = draw(column="residual", label="residual", ink=_RESIDUAL, height=PANEL_HEIGHT)
    made["simplex"] = _simplex(k, sources["cloud"], sources["relevant"])
    made["movement"] = _movement(k, sources["movement"])
    return made


def _blank(height: int, x_label: str = "", y_label: str = "", **options: Any) -> Any:
    plot: Any = figure(height=height, sizing_mode="stretch_width", tools="box_zoom,reset,save", **options)
    plot.toolbar.logo, plot.toolbar.autohide, plot.toolbar_inner = None, True, True
    plot.outline_line_color = plot.axis.minor_tick_line_color = None
    plot.grid.grid_line_color = _FAINT
    plot.axis.axis_line_color = plot.axis.major_tick_line_color = _NOTHING
    plot.axis.axis_label_text_font_style, plot.axis.axis_label_text_font_size = "normal", "12px"
    plot.xaxis.axis_label, plot.yaxis.axis_label = (
        PlainText(text=text) if text else None for text in (x_label, y_label)
    )
    return plot


def _over_the_axis(findings: Findings, height: int) -> Any:
    label = "band" if findings.axis is None else findings.axis_unit or ""
    return _blank(height, label, x_range=DataRange1d(range_padding=0), min_border_left=60)


def _spectrum(findings: Findings, source: ColumnDataSource, i: int) -> Any:
    plot = _over_the_axis(findings, ROW_HEIGHT)
    plot.varea("x", f"low{i}", f"high{i}", source=source, color=colour(i), alpha=0.22)
    if findings.matches:
        plot.line("x", f"known{i}", source=source, color=_INK, line_dash="dotted", line_width=1.2)
    line = plot.line("x", f"c{i}", source=source, color=colour(i), line_width=1.8)
    plot.add_tools(HoverTool(renderers=[line], tooltips=f"@x: @c{i}", mode="vline", visible=False))
    return plot


def _background(findings: Findings, source: ColumnDataSource) -> Any:
    plot = _over_the_axis(findings, PANEL_HEIGHT)
    for i in range(BACKGROUNDS):
        plot.line("x", f"raw{i}", source=source, color=_INK, line_width=1, line_alpha=0.7)
        plot.line("x", f"under{i}", source=source, color=_RESIDUAL, line_width=2, line_dash="dashed")
    return plot


def _map(findings: Findings, source: ColumnDataSource, *, column: str, label: str, ink: str, height: int) -> Any:
    # The first row is at the top, as in an image.
    ranges = {"x_range": DataRange1d(range_padding=0), "y_range": DataRange1d(range_padding=0, flipped=True)}
    plot = _blank(height, match_aspect=True, max_width=2 * height, **ranges)
    plot.axis.ticker.desired_num_ticks = 3
    plot.grid.visible, plot.axis.axis_line_color = False, None
    mapper = LinearColorMapper(palette=interp_palette((_PALE, ink), 256), low=0, nan_color=_REJECTED)
    if label == "abundance":
        mapper.high = 1
    plot.image(image=column, x="x", y="y", dw="width", dh="height", source=source, color_mapper=mapper)
    short = PrintfTickFormatter(format="%.3g")
    plot.add_layout(
        ColorBar(color_mapper=mapper, formatter=short, width=8, padding=2, major_tick_line_color=None), "right"
    )
    plot.add_tools(HoverTool(tooltips=f"($x, $y): @{column}", visible=False))
    return plot


def _trace(findings: Findings, source: ColumnDataSource, *, column: str, label: str, ink: str, height: int) -> Any:
    along = trace_column(findings)
    names = (*findings.coord_names, "coordinate", "coordinate")
    span = Range1d(-0.02, 1.02) if label == "abundance" else DataRange1d(start=0)
    plot = _blank(height, "spectrum" if along is None else names[along], label, y_range=span)
    plot.line("x", column, source=source, color=ink, line_width=1, line_alpha=0.6)
    plot.scatter("x", column, source=source, color=ink, size=2 if findings.spots.count > 200 else 4)
    return plot


def _simplex(k: int, cloud: ColumnDataSource, relevant: ColumnDataSource) -> Any:
    plot = _blank(PANEL_HEIGHT, match_aspect=True)
    plot.axis.visible = plot.grid.visible = False
    x, y = corners(k).T
    plot.scatter("x", "y", source=cloud, size=2.5, color="#9aa5b8", alpha=0.45, line_color=None)
    plot.scatter("x", "y", source=relevant, size=3, color=_INK, line_color=None)
    plot.patch(x, y, fill_color=None, line_color=_INK)
    plot.scatter(x, y, size=20, color=[colour(i) for i in range(k)], line_color="white")
    numbers = [str(i + 1) for i in range(k)]
    plot.text(x, y, numbers, text_align="center", text_baseline="middle", text_color="white", text_font_size="12px")
    return plot


def _movement(k: int, source: ColumnDataSource) -> Any:
    plot = _blank(PANEL_HEIGHT, "spectra", "degrees", y_range=DataRange1d(start=0))
    plot.xaxis.formatter.use_scientific = False
    for i in range(k):
        plot.line("x", f"c{i}", source=source, color=colour(i), line_width=2)
    return plot
