"""What a stream's page is about: one run, either the latest or that in its address."""

import hashlib
import re
from dataclasses import dataclass
from urllib.parse import urlencode

import numpy as np

from ossmf.compatibility.older_brokers import n_logged_in
from ossmf.report.content.findings import Findings
from ossmf.report.figures.spectrum_fits import with_gaps
from ossmf.wire.messages import RunInfo, RunStatus
from ossmf.wire.update import Update

from .status_poller import Overview
from .watched_runs import Picture, Views

Query = dict[str, str]


def address(route: str, stream: str, run: int | str | None = None) -> str:
    return f"{route}?{urlencode({'name': stream} if run is None else {'name': stream, 'run': run})}"


def whole_number(text: str | None) -> int | None:
    return int(text) if text and re.fullmatch(r"[0-9]{1,18}", text) else None


@dataclass(frozen=True)
class Visit:
    name: str
    asked: str | None  # the run, as the address has it; None to follow the latest
    number: int | None  # None if there is no such run
    latest: RunStatus | None  # of the stream, which may be another run
    picture: Picture | None

    @classmethod
    def of(cls, query: Query, overview: Overview, views: Views) -> "Visit":
        name, asked = query.get("name", ""), query.get("run")
        latest = overview.latest(name)
        number = whole_number(asked) if asked else latest.run if latest else None
        picture = views.picture(name, number, refresh=not overview.away) if number else None
        exists = picture or (latest and latest.run == number)
        return cls(name=name, asked=asked, number=number if exists else None, latest=latest, picture=picture)

    @property
    def status(self) -> RunStatus | None:
        """The broker gives one only for a stream's latest run."""
        return self.latest if self.latest and self.latest.run == self.number else None

    @property
    def info(self) -> RunInfo | None:
        return self.picture.record.info if self.picture else None

    @property
    def findings(self) -> Findings | None:
        return self.picture.findings if self.picture else None

    @property
    def counts(self) -> RunStatus | Update | None:
        """The two name their counts and warnings alike."""
        return self.status or (self.picture.record.update if self.picture else None)

    @property
    def n_logged(self) -> int:
        return max(self.status.n_logged if self.status else 0, n_logged_in(self.picture.record) if self.picture else 0)

    @property
    def latest_is_blank(self) -> bool:
        latest = self.picture.latest if self.picture else None
        return latest is not None and bool(np.isnan(with_gaps(latest)).all())

    @property
    def layout(self) -> str:
        """Changes when the figures must be made anew, and not merely refilled."""
        if not (picture := self.picture):
            return ""
        parts: list[object] = [self.number, picture.about.axis_unit, picture.latest is None]
        if found := picture.findings:
            directions = found.places.across, found.places.down, found.places.through
            parts += [one and (one.column, one.name, one.is_time) for one in directions]
            parts += [found.names, found.shows_amounts, found.assumptions, found.result.summary.baseline_degree]
        return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]
