"""A model or an update as a notebook shows it: plain SVG, which needs no script and survives being shared."""

from collections.abc import Sequence
from html import escape

import numpy as np

from ossmf.core.arrays import Array

from .colours import colour
from .wording import angle

WIDTH, ROW_HEIGHT, HEADING, FOOT = 640, 96, 20, 20  # pixels
TICKS = 5


def as_html(
    title: str,
    components: Array,
    *,
    names: Sequence[str],
    uncertainty: Array,
    warnings: Sequence[str],
    axis: Array | None = None,
    axis_unit: str | None = None,
) -> str:
    notes = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
    plot = ""
    if len(components):
        places = np.arange(components.shape[1]) if axis is None else axis
        rows = [
            _row(i, places, component, name=names[i] if i < len(names) else "", degrees=uncertainty[i])
            for i, component in enumerate(components)
        ]
        foot = _foot(places, unit="band" if axis is None else axis_unit or "", top=ROW_HEIGHT * len(rows))
        size = f'viewBox="0 0 {WIDTH} {ROW_HEIGHT * len(rows) + FOOT}" style="width:100%;max-width:{WIDTH}px"'
        plot = f'<svg {size} font-size="12" fill="currentColor">{"".join(rows)}{foot}</svg>'
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(title)}</p>{plot}<ul>{notes}</ul></div>'


def _row(index: int, places: Array, component: Array, *, name: str, degrees: float) -> str:
    low, high = min(component.min(), 0), component.max()
    x = WIDTH * (places - places.min()) / (np.ptp(places) or 1)
    y = ROW_HEIGHT * (index + 1) - 2 - (ROW_HEIGHT - HEADING - 4) * (component - low) / ((high - low) or 1)
    points = " ".join(f"{x[i]:.1f},{y[i]:.1f}" for i in _extremes(component))
    doubt = f", may be off by {angle(degrees)}°" if degrees > 0 else ""
    heading = escape(f"{name or f'component {index + 1}'} (up to {high:.3g}{doubt})")
    text = f'<text x="0" y="{ROW_HEIGHT * index + HEADING - 5}">{heading}</text>'
    return f'{text}<polyline points="{points}" fill="none" stroke="{colour(index)}" stroke-width="1.3"/>'


def _extremes(component: Array) -> list[int]:
    """The bands to draw: the lowest and the highest under each pixel, so that no line is lost."""
    groups = np.array_split(np.arange(len(component)), min(WIDTH, len(component)))
    return sorted({int(group[pick(component[group])]) for group in groups for pick in (np.argmin, np.argmax)})


def _foot(places: Array, *, unit: str, top: int) -> str:
    labels = []
    for i, value in enumerate(np.linspace(places.min(), places.max(), TICKS)):
        anchor = "start" if i == 0 else "end" if i == TICKS - 1 else "middle"
        text = escape(f"{value:.5g} {unit}" if i == TICKS - 1 else f"{value:.5g}")
        labels.append(f'<text x="{WIDTH * i // (TICKS - 1)}" y="{top + FOOT - 5}" text-anchor="{anchor}">{text}</text>')
    return "".join(labels)
