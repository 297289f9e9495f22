"""The live page's routes. They only read."""

import io
import json
import re
import tempfile
import threading
import zipfile
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import ChoiceLoader, PackageLoader

from ossmf.client.requests import Requests
from ossmf.errors import OssmfError
from ossmf.report import pages
from ossmf.report.folder import write_results
from ossmf.report.series import is_map
from ossmf.report.subjects import of_run
from ossmf.runtime.httpd import Response, Route
from ossmf.wire.address import Endpoint

from .overview import Overview
from .pictures import live_series, thumbnail
from .views import Picture, Views

MOST_THUMBNAILS = 12
MOST_DOWNLOAD = 1_000_000  # spectra; the archive is built in memory

Query = dict[str, str]


class Site:
    def __init__(self, broker: Endpoint) -> None:
        self._broker = broker
        self.overview, self.views = Overview(broker), Views(broker)
        self._downloading = threading.Lock()
        loaders = [PackageLoader(__package__, "."), PackageLoader("ossmf.report", ".")]
        self._templates = pages.templates.overlay(loader=ChoiceLoader(loaders))

    def routes(self) -> dict[str, Route]:
        bokeh, live = pages.bokeh_script(), files(__package__).joinpath("live.js").read_text("utf-8")
        script = "text/javascript; charset=utf-8"
        return {
            "": lambda _: self._page("index.html", panel=self._all_streams()),
            "overview.json": lambda _: _json(layout="", panel=self._all_streams()),
            "stream": self._stream_page,
            "stream.json": self._stream_state,
            "download": self._download,
            "bokeh.js": lambda _: Response(bokeh, script),
            "live.js": lambda _: Response(live, script),
        }

    def _render(self, template: str, **context: Any) -> str:
        return self._templates.get_template(template).render(overview=self.overview, broker=self._broker, **context)

    def _page(self, template: str, **context: Any) -> Response:
        return Response(self._render(template, **context), "text/html; charset=utf-8")

    def _all_streams(self) -> str:
        runs = sorted(self.overview.status.streams, key=lambda run: run.stream)
        pictured = sorted(runs, key=lambda run: run.state == "final")[:MOST_THUMBNAILS]
        pictures = {
            (run.stream, run.run): self.views.picture(run.stream, run.run, not self.overview.away) for run in pictured
        }
        tiles = [
            (run, thumbnail(one.findings), is_map(one.findings))
            for run in runs
            if (one := pictures.get((run.stream, run.run)))
        ]
        return self._render("streams.html", runs=runs, tiles=tiles)

    def _look_up(self, query: Query) -> tuple[Picture | None, str, str]:
        """The stream's picture; a key that changes when its figures must be made anew; and the page's head."""
        name = query.get("name", "")
        run = self.overview.latest(name)
        picture = self.views.picture(name, run.run, not self.overview.away) if run else None
        layout = _layout(picture) if picture else ""
        return picture, layout, self._render("head.html", name=name, run=run, picture=picture)

    def _stream_page(self, query: Query) -> Response:
        picture, layout, panel = self._look_up(query)
        figures: dict[str, Any] = pages.figure_context(picture.findings) if picture else {}
        return self._page(
            "stream.html", name=query.get("name", ""), picture=picture, layout=layout, panel=panel, **figures
        )

    def _stream_state(self, query: Query) -> Response:
        picture, layout, panel = self._look_up(query)
        if picture is None:
            return _json(layout=layout, panel=panel)
        moment = int(query["at"]) if re.fullmatch(r"[0-9]{1,6}", query.get("at", "")) else None
        moments = [one.n_seen for one in picture.findings.history]
        return _json(layout=layout, panel=panel, moments=moments, series=live_series(picture.findings, moment))

    def _download(self, query: Query) -> Response:
        name = query.get("name", "")
        try:
            with (
                self._downloading,
                Requests(self._broker) as requests,
                tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
            ):
                record = requests.recall(name, None)
                subject, run = of_run(requests, name, record), record.run
                if subject.result.summary["n_seen"] - subject.first > MOST_DOWNLOAD:
                    return Response("This run is too long to download here: use `ossmf export`.\n", status=413)
                write_results(Path(folder), subject)
                with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                    for path in sorted(Path(folder).iterdir()):
                        archive.write(path, path.name)
        except OssmfError as error:
            return Response(f"{error}\n", status=404 if isinstance(error, ValueError) else 503)
        filename = re.sub(r"[^\w-]+", "_", f"{name}-run{run}", flags=re.ASCII)
        return Response(
            packed.getvalue(), "application/zip", 200, {"Content-Disposition": f'attachment; filename="{filename}.zip"'}
        )


def _layout(picture: Picture) -> str:
    found, update = picture.findings, picture.update
    kinds = is_map(found), found.shows_amounts, *found.assumptions.values()
    return " ".join(map(str, [update.run, len(update.components), update.baseline_degree, *kinds]))


def _json(**fields: object) -> Response:
    return Response(json.dumps(fields), "application/json")
