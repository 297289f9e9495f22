"""The HTML around the figures. Jinja escapes everything that it is given, but for Bokeh's own markup."""

from typing import Any

import numpy as np
from bokeh.embed import components
from bokeh.resources import Resources
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from . import wording
from .colours import colour
from .figures import figures
from .findings import Findings
from .series import is_map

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

templates = Environment(loader=PackageLoader("ossmf.report", "."), autoescape=True, undefined=StrictUndefined)
templates.globals |= {"colour": colour, "reasons": REASONS, "estimators": ESTIMATORS, "wording": wording}


def bokeh_script() -> str:
    return "\n".join(Resources("inline", components=["bokeh"], log_level="warn").js_raw)


def figure_context(findings: Findings) -> dict[str, Any]:
    """What the `figures.html` template needs."""
    script, divs = components(figures(findings))
    return {
        "findings": findings,
        "script": Markup(script),
        "plots": {name: Markup(div) for name, div in divs.items()},
        "is_map": is_map(findings),
    }


def _shares(findings: Findings) -> list[float]:
    """Each component's share of all that the figures show."""
    values = findings.spots.amounts if findings.shows_amounts else findings.spots.abundances
    sums = np.nansum(values, axis=0)
    return list(sums / sums.sum()) if sums.sum() else []


def report(findings: Findings, summary: dict[str, Any]) -> str:
    """One page that needs no network."""
    page = templates.get_template("report.html")
    return page.render(
        summary=summary, shares=_shares(findings), bokeh=Markup(bokeh_script()), **figure_context(findings)
    )
