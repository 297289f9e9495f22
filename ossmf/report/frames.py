"""Empty figures, with their axes and ticks.

Users' text goes into the page around the figures. The little that must be in one goes in as PlainText, since
Bokeh would read some of it as TeX.
"""

from typing import Any

from bokeh.models import BasicTickFormatter, DataRange1d, DatetimeTickFormatter, NoOverlap, PlainText
from bokeh.plotting import figure

from ..core.arrays import Array
from .places import Direction

INK, RESIDUAL = "#3b4252", "#c1272d"
_FAINT, _NOTHING = "#e5e9f0", "#c9ced6"


def blank(height: int, x_label: str = "", y_label: str = "", **options: Any) -> Any:
    plot: Any = figure(height=height, sizing_mode="stretch_width", tools="box_zoom,reset,save", **options)
    plot.toolbar.logo, plot.toolbar.autohide, plot.toolbar_inner = None, True, True
    plot.outline_line_color = plot.axis.minor_tick_line_color = None
    plot.grid.grid_line_color = _FAINT
    plot.axis.axis_line_color = plot.axis.major_tick_line_color = _NOTHING
    # Ticks such as 51234.5, which Bokeh would write as 5.12345e+4.
    plot.axis.formatter = BasicTickFormatter(power_limit_low=-5, power_limit_high=12)
    plot.axis.major_label_policy = NoOverlap()
    plot.axis.axis_label_text_font_style, plot.axis.axis_label_text_font_size = "normal", "12px"
    plot.xaxis.axis_label, plot.yaxis.axis_label = (
        PlainText(text=text) if text else None for text in (x_label, y_label)
    )
    return plot


def axis_label(axis: Array | None, unit: str | None) -> str:
    return "band" if axis is None else unit or ""


def over_the_axis(height: int, label: str) -> Any:
    return blank(height, label, x_range=DataRange1d(range_padding=0), min_border_left=60)


def over_places(height: int, across: Direction, down: Direction | None, y_label: str = "", **options: Any) -> Any:
    """For a map, or without `down` for a trace."""
    kinds = {f"{side}_axis_type": "datetime" for side, one in (("x", across), ("y", down)) if one and one.is_time}
    is_plain_map = down is not None and (across.name, down.name) == ("x", "y") and not kinds
    x_label, y_label = ("", "") if is_plain_map else (_label(across), _label(down) if down else y_label)
    plot = blank(height, x_label, y_label, **kinds, **options)
    plot.toolbar_inner = False  # it would cover points that are to be clicked
    for axis, direction in (plot.xaxis, across), (plot.yaxis, down):
        if direction:
            axis.ticker.desired_num_ticks = 3 if down else 4
        if direction and direction.is_time:
            axis.formatter = _times()
    return plot


def _label(direction: Direction) -> str:
    return f"{direction.name} (UTC)" if direction.is_time else direction.name


def _times() -> Any:
    formats = dict.fromkeys(["microseconds", "milliseconds"], "%T.%3N")
    formats |= dict.fromkeys(["seconds", "minsec"], "%T") | dict.fromkeys(["minutes", "hourmin", "hours"], "%H:%M")
    return DatetimeTickFormatter(**formats, days="%d %b", months="%b %Y", context="%F", context_which="start")
