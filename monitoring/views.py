"""The runs that somebody is looking at, read back from the broker's log at a bounded pace.

Abundances depend on the components. When those have moved, the map is worked out again behind the one on
show, and takes its place once it has caught up.
"""

import threading
import time
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ossmf.client.requests import Requests
from ossmf.core.abundances import unconstrained
from ossmf.core.result import Result
from ossmf.errors import OssmfError
from ossmf.report.findings import Findings, Moment
from ossmf.report.spots import Spots
from ossmf.report.subjects import description_of, history_of, result_in
from ossmf.wire.address import Endpoint
from ossmf.wire.update import Update

MOST_VIEWS = 16
REFRESH_SECONDS, WORK_SECONDS = 0.5, 0.15
STALE_SHIFT = 0.02  # in abundance


@dataclass
class _Sweep:
    began_with: Result
    position: int
    spots: Spots

    def suits(self, result: Result) -> bool:
        """Whether its numbers are of the same kind as the result's."""
        then = self.began_with
        same_model = all(then.summary[name] == result.summary[name] for name in ("assumptions", "baseline_degree"))
        return same_model and then.components.shape == result.components.shape

    def is_stale(self, result: Result) -> bool:
        then, now = self.began_with.components, result.components
        return bool(np.abs(unconstrained(then, now) - np.eye(len(now))).max() > STALE_SHIFT)


@dataclass(frozen=True)
class Picture:
    update: Update
    findings: Findings


class _View:
    def __init__(self, stream: str, run: int) -> None:
        self._stream, self._run = stream, run
        self._history: list[Moment] = []
        self._version = 0
        self._sweeps: list[_Sweep] = []  # the one on show, and any that is catching up
        self.refresh_at = 0.0
        self.picture: Picture | None = None

    def refresh(self, requests: Requests) -> None:
        record = requests.recall(self._stream, self._run, self._version)
        self._history += history_of(record)
        self._version = record.history[-1].version if record.history else self._version
        if (result := result_in(record)) is None or (update := record.update) is None:
            return
        sweeps = [sweep for sweep in self._sweeps if sweep.suits(result)]
        if not sweeps or (len(sweeps) == 1 and sweeps[0].is_stale(result)):
            sweeps.append(_Sweep(result, record.first, Spots(*result.components.shape)))
        for sweep in sweeps:
            deadline, sweep.position = time.monotonic() + WORK_SECONDS, max(sweep.position, record.first)
            for block in requests.spectra(self._stream, self._run, sweep.position, update.n_seen):
                sweep.spots.add(sweep.position, block.spectra, block.coords, result.unmix(block.spectra))
                sweep.position += len(block.spectra)
                if time.monotonic() > deadline:
                    break
        self._sweeps = sweeps[-1:] if sweeps[-1].position >= sweeps[0].position else sweeps
        history = [
            *(one for one in self._history if one.n_seen < update.n_seen),
            Moment(update.n_seen, update.components),
        ]
        spots, names = self._sweeps[0].spots.frozen(), tuple(description_of(record).coord_names)
        findings = Findings(result=result, history=history, spots=spots, axis=update.axis, coord_names=names)
        self.picture = Picture(update, findings)


class Views:
    """However many browsers there are, they share one connection, and each run is refreshed at one pace."""

    def __init__(self, broker: Endpoint) -> None:
        self._broker = broker
        self._requests: Requests | None = None
        self._lock = threading.Lock()
        self._views: OrderedDict[tuple[str, int], _View] = OrderedDict()

    def picture(self, stream: str, run: int, refresh: bool) -> Picture | None:
        with self._lock:
            view = self._views.setdefault((stream, run), _View(stream, run))
            self._views.move_to_end((stream, run))
            if len(self._views) > MOST_VIEWS:
                self._views.popitem(last=False)
            if refresh and time.monotonic() >= view.refresh_at:
                self._requests = self._requests or Requests(self._broker)
                with suppress(OssmfError):  # the overview tells of a broker that is away; the last picture stays
                    view.refresh(self._requests)
                view.refresh_at = time.monotonic() + REFRESH_SECONDS
            return view.picture

    def forget(self) -> None:
        """The broker has been away, and may have come back with another log."""
        with self._lock:
            self._views.clear()
            if self._requests:
                self._requests.close()
            self._requests = None
