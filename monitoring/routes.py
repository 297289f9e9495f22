"""The live page's routes. They only read."""

import json
import math
import threading
from datetime import datetime
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from jinja2 import ChoiceLoader, PackageLoader

from ossmf.errors import OssmfError
from ossmf.presentation import wording
from ossmf.report.figures.array_encoding import encoded
from ossmf.report.figures.spectrum_fits import closeups
from ossmf.report.pages import rendering
from ossmf.runtime.http_server import Response, Route
from ossmf.wire.address import Endpoint
from ossmf.wire.messages import RunStatus

from .figure_data import live_drawing, live_series, outline, thumbnail
from .page_context import Query, Visit, address, whole_number
from .results_zip import download
from .status_poller import Overview
from .suggested_commands import commands
from .watched_runs import Views

MOST_TILES = 12
MOST_LISTED = 10  # runs on a stream's page; the rest are a link away


class _Tile(NamedTuple):
    run: RunStatus
    image: str | None
    is_map: bool
    outline: str  # where there is no image


class Site:
    def __init__(self, broker: Endpoint) -> None:
        self._broker = broker
        self.overview, self.views = Overview(broker), Views(broker)
        self._downloading = threading.Lock()
        loaders = [PackageLoader(__package__, "templates"), PackageLoader("ossmf.report.pages", ".")]
        self._templates = rendering.templates.overlay(loader=ChoiceLoader(loaders))

    def routes(self) -> dict[str, Route]:
        bokeh, live = rendering.bokeh_script(), files(__package__).joinpath("templates/live.js").read_text("utf-8")
        script = "text/javascript; charset=utf-8"
        return {
            "": lambda _: self._page("index.html", panel=self._all_streams()),
            "overview.json": lambda _: _json(layout="", panel=self._all_streams()),
            "stream": self._stream_page,
            "stream.json": self._stream_state,
            "spectrum.json": self._spectrum,
            "runs": self._all_runs,
            "download": self._download,
            "bokeh.js": lambda _: Response(bokeh, script),
            "live.js": lambda _: Response(live, script),
        }

    def _render(self, template: str, **context: Any) -> str:
        shared = {"overview": self.overview, "broker": self._broker, "address": address, "clock": _clock}
        return self._templates.get_template(template).render(**shared, **context)

    def _page(self, template: str, *, status: int = 200, **context: Any) -> Response:
        return Response(self._render(template, **context), "text/html; charset=utf-8", status)

    def _all_streams(self) -> str:
        runs = self.overview.in_order()
        tiles = [tile for run in runs[:MOST_TILES] if (tile := self._tile(run))]
        return self._render("streams.html", runs=runs, tiles=tiles)

    def _tile(self, run: RunStatus) -> _Tile | None:
        if not (picture := self.views.picture(run.stream, run.run, refresh=not self.overview.away)):
            return None
        if picture.findings and (image := thumbnail(picture.findings)):
            return _Tile(run, image=image, is_map=picture.findings.places.is_map, outline="")
        points = outline(picture)
        return _Tile(run, image=None, is_map=False, outline=points) if points else None

    def _parts(self, visit: Visit) -> dict[str, str]:
        """The HTML that changes, by its element's id. Apart, so that the counts do not disturb one who is copying."""
        runs = self.views.runs(visit.name, refresh=not self.overview.away)
        return {
            "panel": self._render("head.html", visit=visit),
            "commands": self._render("commands.html", commands=visit.info and commands(visit.info, self._broker)),
            "runs": self._render("runs.html", name=visit.name, runs=runs, most=MOST_LISTED, current=visit.number),
        }

    def _stream_page(self, query: Query) -> Response:
        visit = Visit.of(query, self.overview, self.views)
        is_unknown = visit.asked and visit.number is None and not self.overview.away
        return self._page(
            "stream.html",
            status=404 if is_unknown else 200,
            visit=visit,
            findings=visit.findings,
            layout=visit.layout,
            drawing=live_drawing(visit.picture) if visit.picture else None,
            **self._parts(visit),
        )

    def _stream_state(self, query: Query) -> Response:
        visit = Visit.of(query, self.overview, self.views)
        state: dict[str, Any] = {"layout": visit.layout, **self._parts(visit)}
        layer = 0
        if findings := visit.findings:
            layer = findings.places.layer_at(_finite_number(query.get("depth", "")))
            state |= {"depths": findings.places.layers.tolist(), "layer": layer}
            state["moments"] = [one.n_seen for one in findings.history]
            state["left_out"] = wording.left_out(findings.places.left_out)
        if visit.picture and (found := live_series(visit.picture, moment=whole_number(query.get("at")), layer=layer)):
            state["series"] = encoded(found)
        return _json(**state)

    def _spectrum(self, query: Query) -> Response:
        visit, number = Visit.of(query, self.overview, self.views), whole_number(query.get("number"))
        if self.overview.away:
            return _json(note="The broker is away, and it holds the spectra.")
        if not (visit.picture and visit.findings):
            return _json(note="There is no such run, or it has no components.")
        if number is None or number >= visit.n_logged:
            return _json(note=f"This run's spectra are numbered from 0 to {visit.n_logged - 1}.")
        if number < visit.picture.record.first:
            return _json(note=f"Spectrum {number} has expired from the broker's log.")
        try:
            block = self.views.spectrum(visit.name, visit.picture.record.run, number)
        except OssmfError as error:
            return _json(note=f"Spectrum {number} cannot be read: {error}.")
        return _json(spectra=encoded(closeups(visit.findings, np.array([number]), block)), row=0)

    def _all_runs(self, query: Query) -> Response:
        name = query.get("name", "")
        runs = self.views.runs(name, refresh=not self.overview.away)
        table = self._render("runs.html", name=name, runs=runs, most=len(runs), current=None)
        return self._page("all_runs.html", name=name, panel=table, any_runs=bool(runs))

    def _download(self, query: Query) -> Response:
        run = whole_number(query.get("run"))
        if "run" in query and not run:
            return Response("a run is a number from 1 up\n", status=404)
        with self._downloading:
            return download(self._broker, query.get("name", ""), run)


def _finite_number(text: str) -> float | None:
    try:
        return number if math.isfinite(number := float(text)) else None
    except ValueError:
        return None


def _clock(seconds: float) -> str:
    """With its zone, since the reader may be in another."""
    return f"{datetime.fromtimestamp(seconds).astimezone():%Y-%m-%d %H:%M %Z}"


def _json(**fields: object) -> Response:
    return Response(json.dumps(fields), "application/json")
