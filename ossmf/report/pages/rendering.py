"""The HTML around the figures. Jinja escapes everything that it is given, but for Bokeh's script."""

from functools import partial
from typing import Any

import numpy as np
from bokeh.util.paths import static_path
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ossmf.presentation import wording
from ossmf.presentation.colours import colour
from ossmf.report.content.embedded_spectra import FEWEST, REPORT_BYTES, Held
from ossmf.report.content.findings import Findings
from ossmf.report.figures.array_encoding import encoded
from ossmf.report.figures.data_sources import series, stack
from ossmf.report.figures.figure_plan import drawing
from ossmf.report.figures.spectrum_fits import closeups

REASONS = {
    "spike": "a cosmic spike, filled in from the other bands",
    "missing": "a few missing values, filled in from the other bands",
    "stuck": "a band stuck at one value, filled in from the other bands",
    "not_finite": "infinite values, or too many missing ones",
    "no_data": "no-data values, or one value throughout",
    "dark": "all zero, or noise with no signal",
    "saturated": "cut off at the detector's ceiling",
    "set_aside": "made a worker fail, or could not be read back from the log",
    "outlier": "far larger than any other spectrum",
}
ESTIMATORS = {
    "noise-aware": "the most likely simplex under the noise",
    "purest": "averages of the purest spectra",
    "curve": "the ends and the turns of the path that the spectra follow",
    "purest-bands": "the simplex that the purest bands imply",
    "known": "the known spectra, scaled to the data",
    "none": "the smallest enclosing simplex",
}

templates = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
templates.globals |= {"colour": colour, "reasons": REASONS, "estimators": ESTIMATORS, "wording": wording}


def bokeh_script() -> str:
    """From Bokeh's package. Its `Resources` does not offer the plotting interface."""
    folder = static_path() / "js"
    return "\n".join((folder / f"{name}.min.js").read_text("utf-8") for name in ("bokeh", "bokeh-api"))


def _shares(findings: Findings) -> list[float]:
    """Each component's share of all that the figures show."""
    values = findings.spots.amounts if findings.shows_amounts else findings.spots.abundances
    sums = np.nansum(values, axis=0)
    return list(sums / sums.sum()) if sums.sum() else []


def report(findings: Findings, summary: dict[str, Any], held: Held) -> str:
    """One page that needs no network. It holds as many spectra as keep it within REPORT_BYTES."""
    layers = stack(findings)
    shown = series(findings) | ({"spots": layers[0]} if layers else {})
    page = partial(
        templates.get_template("report.html").render,
        findings=findings,
        summary=summary,
        shares=_shares(findings),
        bokeh=Markup(bokeh_script()),
        stack={"depths": findings.places.layers.tolist(), "maps": encoded(layers)},
        drawing=drawing(findings, shown, axis=findings.axis, unit=findings.axis_unit),
    )
    bare, count = page(held=None, n_held=0), len(held)
    while count:
        full = page(held=encoded(closeups(findings, *held.choose(count))), n_held=count)
        if _size(full) <= REPORT_BYTES or count <= FEWEST:
            return full
        share_that_fits = (REPORT_BYTES - _size(bare)) / (_size(full) - _size(bare))
        count = max(int(0.99 * count * share_that_fits), FEWEST)
    return bare


def _size(page: str) -> int:
    """In a file, where on Windows each line ends in two bytes."""
    return len(page.encode(errors="replace")) + page.count("\n")
