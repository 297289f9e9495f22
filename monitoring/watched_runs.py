"""Read the runs that somebody is looking at back from the broker's log, at a bounded pace.

Abundances depend on the components. When those have moved, a second pass over the spectra computes the map again
while the first map stays on show. The second map takes its place once it has caught up.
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
from ossmf.report.content.report_content import ComponentSnapshot, ReportContent
from ossmf.report.export.sources import describe_run, result_of_run, snapshots_of_run
from ossmf.wire.address import Endpoint
from ossmf.wire.messages import Logged, Record, RunInfo
from ossmf.wire.update import Update

# This many runs are cached, and as many lists of runs.
CACHE_SIZE = 16
REFRESH_SECONDS = 0.5
# Each refresh advances a pass for about this long.
PASS_SECONDS = 0.15
# A map is stale once the components have moved enough to change an abundance by more than this.
MAX_ABUNDANCE_SHIFT = 0.02
# At most this share of the time goes to listing a stream that has very many runs.
MAX_LISTING_TIME_SHARE = 0.05

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


@dataclass
class _UnmixingPass:
    """One pass over a run's spectra that computes their abundances. It has come as far as `position`."""

    initial_result: Result
    position: int
    abundance_sample: AbundanceSample

    def is_compatible(self, result: Result) -> bool:
        """Say whether the result gives numbers of the same kind as those that this pass has so far."""
        initial = self.initial_result
        same_assumptions = (
            initial.summary.assumptions == result.summary.assumptions
            and initial.summary.baseline_degree == result.summary.baseline_degree
        )
        return same_assumptions and initial.components.shape == result.components.shape

    def is_stale(self, result: Result) -> bool:
        initial, latest = self.initial_result.components, result.components
        return bool(np.abs(unconstrained(initial, latest) - np.eye(len(latest))).max() > MAX_ABUNDANCE_SHIFT)


@dataclass(frozen=True)
class RunView:
    """All that the page shows of a run, as of one refresh. It never changes, so any thread may read it.

    Attributes
    ----------
    latest_spectrum
        This is the last spectrum in the log, with the shape (1, bands), or None if the log has none.
    content
        This is None until the run has components.
    """

    record: Record
    description: Description
    latest_spectrum: Array | None
    content: ReportContent | None


class _WatchedRun:
    """Keeps the view of one run current, and fetches only what is new since the last refresh."""

    def __init__(self, stream: str, run: int) -> None:
        self._stream = stream
        self._run = run
        self.next_refresh_at = 0.0
        self._clear()

    def _clear(self) -> None:
        self._history: list[ComponentSnapshot] = []
        self._history_version = 0
        # The first pass is the one on show. A second one is still catching up with it.
        self._passes: list[_UnmixingPass] = []
        # While this is set, nothing that was read earlier counts as current.
        self._is_outdated = False
        self.view: RunView | None = None

    def mark_outdated(self) -> None:
        """Have the next refresh read the run from its start. The map stays on show until a new one has caught up."""
        if self.view and _opened_at(self.view.record) is not None:
            self._is_outdated = True
        else:  # Nothing would show whether another run has taken this number.
            self._clear()

    def refresh(self, requests: Requests) -> None:
        if self._is_outdated:
            self._history, self._history_version = [], 0
            del self._passes[1:]
        try:
            record = requests.recall(self._stream, self._run, self._history_version)
        except RefusedError:  # The run has been deleted, or it never existed.
            self._clear()
            return
        if self.view and _opened_at(record) != _opened_at(self.view.record):  # Another run now has this number.
            self._clear()
            record = requests.recall(self._stream, self._run)
        self._history += snapshots_of_run(record)
        if record.history:
            self._history_version = record.history[-1].version
        description = describe_run(record)
        self.view = RunView(
            record=record,
            description=description,
            latest_spectrum=self._fetch_latest_spectrum(requests, record),
            content=self._refresh_content(requests, record, description),
        )
        if not self.view.content:  # A restored log may have no components yet, and the passes are of the earlier log.
            self._passes = []
        self._is_outdated = False

    def _fetch_latest_spectrum(self, requests: Requests, record: Record) -> Array | None:
        count = n_logged_in(record)
        if self.view and not self._is_outdated and n_logged_in(self.view.record) == count:
            return self.view.latest_spectrum
        if count <= record.first:
            return None
        return next(requests.spectra(self._stream, self._run, count - 1, count)).spectra

    def _refresh_content(self, requests: Requests, record: Record, description: Description) -> ReportContent | None:
        update = record.update
        if update is None:
            return None
        if self.view and not self._is_outdated and self._is_current(self.view, update, description):
            return self.view.content
        result = result_of_run(record)
        if result is None:
            return None
        self._advance_passes(requests, result, first=record.first, stop=update.n_seen)
        earlier = [snapshot for snapshot in self._history if snapshot.n_seen < update.n_seen]
        return ReportContent(
            result=result,
            history=[*earlier, ComponentSnapshot(update.n_seen, update.components)],
            abundance_sample=self._passes[0].abundance_sample.frozen_copy(),
            axis=description.axis,
            axis_unit=description.axis_unit,
            coord_names=tuple(description.coord_names),
        )

    def _is_current(self, view: RunView, update: Update, description: Description) -> bool:
        """Say whether the view's content reflects this update in full, so that there is nothing to compute."""
        if not (view.content and view.record.update and view.record.update.version == update.version):
            return False
        same_unit = view.description.axis_unit == description.axis_unit
        same_coord_names = view.description.coord_names == description.coord_names
        on_show, *catching_up = self._passes
        is_complete = not catching_up and on_show.position >= update.n_seen
        return is_complete and not on_show.is_stale(view.content.result) and same_unit and same_coord_names

    def _advance_passes(self, requests: Requests, result: Result, *, first: int, stop: int) -> None:
        passes = [unmixing_pass for unmixing_pass in self._passes if unmixing_pass.is_compatible(result)]
        if not passes or (len(passes) == 1 and (self._is_outdated or passes[0].is_stale(result))):
            sample = AbundanceSample(*result.components.shape)
            passes.append(_UnmixingPass(initial_result=result, position=first, abundance_sample=sample))
        for unmixing_pass in passes:
            deadline = time.monotonic() + PASS_SECONDS
            unmixing_pass.position = max(unmixing_pass.position, first)
            for block in requests.spectra(self._stream, self._run, unmixing_pass.position, stop):
                unmixed = result.unmix(block.spectra)
                unmixing_pass.abundance_sample.add(unmixing_pass.position, block.spectra, block.coords, unmixed)
                unmixing_pass.position += len(block.spectra)
                if time.monotonic() > deadline:
                    break
        # A log that was restored from a backup may end before the place that the first pass had reached.
        has_caught_up = passes[-1].position >= min(passes[0].position, stop)
        self._passes = passes[-1:] if has_caught_up else passes


def _opened_at(record: Record) -> float | None:
    return record.info.opened_at if record.info else None


@dataclass
class _CachedRunList:
    """A stream's runs, newest first."""

    runs: list[RunInfo] = field(default_factory=list)
    next_refresh_at: float = 0.0


class WatchedRuns:
    """A cache of runs. However many browsers there are, they share one connection and one pace of refreshes."""

    def __init__(self, broker: Endpoint) -> None:
        self._broker = broker
        self._requests: Requests | None = None
        self._lock = threading.Lock()
        self._runs: OrderedDict[tuple[str, int], _WatchedRun] = OrderedDict()
        self._run_lists: OrderedDict[str, _CachedRunList] = OrderedDict()

    def view(self, stream: str, run: int, *, refresh: bool) -> RunView | None:
        """Return the view of a run, or None if none has been read. The broker is asked only if `refresh` is set."""
        with self._lock:
            watched = _get_or_insert(self._runs, (stream, run), _WatchedRun(stream, run))
            if refresh and time.monotonic() >= watched.next_refresh_at:
                # The status poller reports a broker that cannot be reached. Meanwhile the last view stays on show.
                with suppress(OssmfError):
                    watched.refresh(self._connect())
                watched.next_refresh_at = time.monotonic() + REFRESH_SECONDS
            return watched.view

    def list_runs(self, stream: str, *, refresh: bool) -> list[RunInfo]:
        """Return the stream's runs, newest first. The broker is asked only if `refresh` is set."""
        with self._lock:
            cached = _get_or_insert(self._run_lists, stream, _CachedRunList())
            began = time.monotonic()
            if refresh and began >= cached.next_refresh_at:
                with suppress(OssmfError):
                    cached.runs = list(self._connect().runs(stream))[::-1]
                elapsed = time.monotonic() - began
                cached.next_refresh_at = began + max(REFRESH_SECONDS, elapsed / MAX_LISTING_TIME_SHARE)
            return cached.runs

    def fetch_spectrum(self, stream: str, run: int, position: int) -> Logged:
        with self._lock:
            return next(self._connect().spectra(stream, run, position, position + 1))

    def mark_outdated(self) -> None:
        """Connect and read anew after an outage, since the broker may have come back with another log."""
        with self._lock:
            for watched in self._runs.values():
                watched.mark_outdated()
            self._run_lists.clear()
            if self._requests:
                self._requests.close()
            self._requests = None

    def _connect(self) -> Requests:
        self._requests = self._requests or Requests(self._broker)
        return self._requests


def _get_or_insert(cache: OrderedDict[_Key, _Value], key: _Key, default: _Value) -> _Value:
    """Return the key's entry, which is `default` if it had none. A full cache drops its least recently used entry."""
    value = cache.setdefault(key, default)
    cache.move_to_end(key)
    if len(cache) > CACHE_SIZE:
        cache.popitem(last=False)
    return value
