"""Work out which run a stream's page shows, and gather what its templates need to know about that run."""

import hashlib
import re
from dataclasses import dataclass
from urllib.parse import urlencode

import numpy as np

from ossmf.compatibility.older_brokers import n_logged_in
from ossmf.report.content.report_content import ReportContent
from ossmf.report.figures.spectrum_fits import missing_to_nan
from ossmf.wire.messages import RunInfo, RunStatus
from ossmf.wire.update import Update

from .status_poller import StatusPoller
from .watched_runs import RunView, WatchedRuns

Query = dict[str, str]


def url_for(route: str, stream: str, run: int | str | None = None) -> str:
    return f"{route}?{urlencode({'name': stream} if run is None else {'name': stream, 'run': run})}"


def parse_whole_number(text: str | None) -> int | None:
    return int(text) if text and re.fullmatch(r"[0-9]{1,18}", text) else None


@dataclass(frozen=True)
class PageContext:
    """The run that one request is about: the run that its URL names, or else the stream's latest.

    Attributes
    ----------
    requested_run
        This is the run as the URL spells it. It is None if the page follows the latest run.
    run
        This is the run's number, or None if there is no such run.
    latest_status
        This is the status of the stream's latest run, which may be another one.
    """

    stream: str
    requested_run: str | None
    run: int | None
    latest_status: RunStatus | None
    view: RunView | None

    @classmethod
    def from_query(cls, query: Query, poller: StatusPoller, watched_runs: WatchedRuns) -> "PageContext":
        stream = query.get("name", "")
        requested_run = query.get("run")
        latest_status = poller.latest_run(stream)
        latest_run = latest_status.run if latest_status else None
        run = parse_whole_number(requested_run) if requested_run else latest_run
        view = watched_runs.view(stream, run, refresh=not poller.connection_error) if run else None
        exists = view or (latest_status and latest_status.run == run)
        return cls(
            stream=stream,
            requested_run=requested_run,
            run=run if exists else None,
            latest_status=latest_status,
            view=view,
        )

    @property
    def status(self) -> RunStatus | None:
        """The broker gives a status only for a stream's latest run, so an earlier run has None."""
        return self.latest_status if self.latest_status and self.latest_status.run == self.run else None

    @property
    def info(self) -> RunInfo | None:
        return self.view.record.info if self.view else None

    @property
    def content(self) -> ReportContent | None:
        return self.view.content if self.view else None

    @property
    def status_or_update(self) -> RunStatus | Update | None:
        """Either will do for the page, since both have the same names for their counts and warnings."""
        return self.status or (self.view.record.update if self.view else None)

    @property
    def n_logged(self) -> int:
        return max(self.status.n_logged if self.status else 0, n_logged_in(self.view.record) if self.view else 0)

    @property
    def latest_spectrum_is_blank(self) -> bool:
        spectrum = self.view.latest_spectrum if self.view else None
        return spectrum is not None and bool(np.isnan(missing_to_nan(spectrum)).all())

    @property
    def layout_hash(self) -> str:
        """This changes when the figures must be built again, and stays the same when they need only be refilled."""
        if not self.view:
            return ""
        parts: list[object] = [self.run, self.view.description.axis_unit, self.view.latest_spectrum is None]
        if content := self.view.content:
            layout = content.map_layout
            for coordinate in layout.horizontal, layout.vertical, layout.depth:
                parts.append(coordinate and (coordinate.column, coordinate.name, coordinate.is_time))
            parts += [content.names, content.shows_amounts, content.assumptions, content.result.summary.baseline_degree]
        return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]
