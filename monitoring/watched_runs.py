"""The runs that somebody is looking at, read back from the broker's log at a bounded pace.

Abundances depend on the components. When those have moved, the map is worked out again behind the one on
show, and takes its place once it has caught up.
"""

import threading
import time
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ossmf.client.requests import Requests
from ossmf.compatibility.older_brokers import n_logged_in
from ossmf.core.arrays import Array
from ossmf.core.unmixing.abundances import unconstrained
from ossmf.core.unmixing.result import Result
from ossmf.errors import OssmfError, RefusedError
from ossmf.files.spectra import Description
from ossmf.report.content.abundance_sample import AbundanceSample
from ossmf.report.content.findings import Findings, Moment
from ossmf.report.export.sources import description_of, history_of, result_in
from ossmf.wire.address import Endpoint
from ossmf.wire.messages import Logged, Record, RunInfo
from ossmf.wire.update import Update

MOST_VIEWS = 16
REFRESH_SECONDS, WORK_SECONDS = 0.5, 0.15
STALE_SHIFT = 0.02  # in abundance
LISTING_SHARE = 0.05  # of the time, at most, goes to listing a stream of very many runs

_Key = TypeVar("_Key")
_Kept = TypeVar("_Kept")


@dataclass
class _Sweep:
    began_with: Result
    position: int
    spots: AbundanceSample

    def suits(self, result: Result) -> bool:
        """Whether its numbers are of the same kind as the result's."""
        then = self.began_with
        same_model = (
            then.summary.assumptions == result.summary.assumptions
            and then.summary.baseline_degree == result.summary.baseline_degree
        )
        return same_model and then.components.shape == result.components.shape

    def is_stale(self, result: Result) -> bool:
        then, now = self.began_with.components, result.components
        return bool(np.abs(unconstrained(then, now) - np.eye(len(now))).max() > STALE_SHIFT)


@dataclass(frozen=True)
class Picture:
    record: Record
    about: Description
    latest: Array | None  # (1, bands): the last spectrum in the log
    findings: Findings | None  # None until there are components


class _View:
    def __init__(self, stream: str, run: int) -> None:
        self._stream, self._run = stream, run
        self.refresh_at = 0.0
        self._clear()

    def _clear(self) -> None:
        self._history: list[Moment] = []
        self._version = 0
        self._sweeps: list[_Sweep] = []  # the one on show, and any that is catching up
        self.picture: Picture | None = None

    def refresh(self, requests: Requests) -> None:
        try:
            record = requests.recall(self._stream, self._run, self._version)
        except RefusedError:  # it has been deleted, or never was
            self._clear()
            return
        if self.picture and _opened_at(record) != _opened_at(self.picture.record):  # its number is in use again
            self._clear()
            record = requests.recall(self._stream, self._run)
        self._history += history_of(record)
        self._version = record.history[-1].version if record.history else self._version
        about = description_of(record)
        latest, findings = self._latest(requests, record), self._findings(requests, record, about)
        self.picture = Picture(record=record, about=about, latest=latest, findings=findings)

    def _latest(self, requests: Requests, record: Record) -> Array | None:
        count = n_logged_in(record)
        if self.picture and n_logged_in(self.picture.record) == count:
            return self.picture.latest
        if count <= record.first:
            return None
        return next(requests.spectra(self._stream, self._run, count - 1, count)).spectra

    def _findings(self, requests: Requests, record: Record, about: Description) -> Findings | None:
        if (update := record.update) is None:
            return None
        if self.picture and self._is_current(self.picture, update, about):
            return self.picture.findings
        if (result := result_in(record)) is None:
            return None
        self._sweep(requests, result, first=record.first, stop=update.n_seen)
        earlier = [one for one in self._history if one.n_seen < update.n_seen]
        return Findings(
            result=result,
            history=[*earlier, Moment(update.n_seen, update.components)],
            spots=self._sweeps[0].spots.frozen(),
            axis=about.axis,
            axis_unit=about.axis_unit,
            coord_names=tuple(about.coord_names),
        )

    def _is_current(self, picture: Picture, update: Update, about: Description) -> bool:
        if not (picture.findings and picture.record.update and picture.record.update.version == update.version):
            return False
        same_words = (picture.about.axis_unit, picture.about.coord_names) == (about.axis_unit, about.coord_names)
        sweep, *catching_up = self._sweeps
        is_swept = not catching_up and sweep.position >= update.n_seen and not sweep.is_stale(picture.findings.result)
        return same_words and is_swept

    def _sweep(self, requests: Requests, result: Result, *, first: int, stop: int) -> None:
        sweeps = [sweep for sweep in self._sweeps if sweep.suits(result)]
        if not sweeps or (len(sweeps) == 1 and sweeps[0].is_stale(result)):
            sweeps.append(_Sweep(result, first, AbundanceSample(*result.components.shape)))
        for sweep in sweeps:
            deadline, sweep.position = time.monotonic() + WORK_SECONDS, max(sweep.position, first)
            for block in requests.spectra(self._stream, self._run, sweep.position, stop):
                sweep.spots.add(sweep.position, block.spectra, block.coords, result.unmix(block.spectra))
                sweep.position += len(block.spectra)
                if time.monotonic() > deadline:
                    break
        self._sweeps = sweeps[-1:] if sweeps[-1].position >= sweeps[0].position else sweeps


def _opened_at(record: Record) -> float | None:
    return record.info.opened_at if record.info else None


@dataclass
class _Listing:
    runs: list[RunInfo] = field(default_factory=list)
    refresh_at: float = 0.0


class Views:
    """However many browsers there are, they share one connection, and each run is refreshed at one pace."""

    def __init__(self, broker: Endpoint) -> None:
        self._broker = broker
        self._requests: Requests | None = None
        self._lock = threading.Lock()
        self._views: OrderedDict[tuple[str, int], _View] = OrderedDict()
        self._listings: OrderedDict[str, _Listing] = OrderedDict()

    def picture(self, stream: str, run: int, refresh: bool) -> Picture | None:
        with self._lock:
            view = _recently_used(self._views, (stream, run), _View(stream, run))
            if refresh and time.monotonic() >= view.refresh_at:
                with suppress(OssmfError):  # the overview tells of a broker that is away; the last picture stays
                    view.refresh(self._connected())
                view.refresh_at = time.monotonic() + REFRESH_SECONDS
            return view.picture

    def runs(self, stream: str, refresh: bool) -> list[RunInfo]:
        """Newest first."""
        with self._lock:
            listing = _recently_used(self._listings, stream, _Listing())
            if refresh and (began := time.monotonic()) >= listing.refresh_at:
                with suppress(OssmfError):
                    listing.runs = list(self._connected().runs(stream))[::-1]
                listing.refresh_at = began + max(REFRESH_SECONDS, (time.monotonic() - began) / LISTING_SHARE)
            return listing.runs

    def spectrum(self, stream: str, run: int, number: int) -> Logged:
        with self._lock:
            return next(self._connected().spectra(stream, run, number, number + 1))

    def forget(self) -> None:
        """The broker has been away, and may have come back with another log."""
        with self._lock:
            self._views.clear()
            self._listings.clear()
            if self._requests:
                self._requests.close()
            self._requests = None

    def _connected(self) -> Requests:
        self._requests = self._requests or Requests(self._broker)
        return self._requests


def _recently_used(kept: OrderedDict[_Key, _Kept], key: _Key, new: _Kept) -> _Kept:
    found = kept.setdefault(key, new)
    kept.move_to_end(key)
    if len(kept) > MOST_VIEWS:
        kept.popitem(last=False)
    return found
