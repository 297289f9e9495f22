"""The feed: each run's latest update, for whoever asks.

A subscriber asks for what is newer than its cursor, and the request is held until there is something.
The broker thus keeps at most one small request for each subscriber, however slow it is.
"""

import math
from dataclasses import dataclass

import msgspec

from ossmf.compatibility.updates import with_assumptions
from ossmf.errors import InputError
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.keys import Grant
from ossmf.wire.update import Update

from ..leasing.assignment import Send
from ..log import Log
from ..runs.run import Run

REPLY_BYTES = 8 * 2**20


@dataclass(kw_only=True)
class _Held:
    request: m.Follow
    grant: Grant
    after: int
    until: float


class Feed:
    def __init__(self, log: Log, send: Send) -> None:
        self._log, self._send = log, send
        self._version = log.results.last_version()
        self._held: dict[bytes, _Held] = {}
        self._changed: set[str] = set()

    def publish(self, run: Run, update: Update, *, time: float, report: m.Report | None = None) -> Update:
        """Give an update its version. Without components, it shows only in the run's status."""
        self._version += 1
        update = with_assumptions(update, run.settings)
        run.update = msgspec.structs.replace(
            _with_expiry(update, run),
            stream=run.stream,
            run=run.number,
            version=self._version,
            time=time,
            axis=run.axis,
            axis_unit=run.details.about.axis_unit,
            metadata=run.details.about.metadata,
        )
        in_feed = update.final or len(update.components) > 0
        self._log.results.put(run, run.update, report, in_feed=in_feed)
        if in_feed:
            self._changed.add(run.stream)
        return run.update

    def follow(self, peer: bytes, request: m.Follow, grant: Grant, now: float) -> None:
        if request.stream is not None:
            limits.check_name(request.stream)
        elif request.run is not None:
            raise InputError("a run number needs a stream")
        self._held.pop(peer, None)
        log, _, version = (request.cursor or "").partition(":")
        if log != self._log.name or not version.isdecimal() or int(version) > self._version:
            self._answer(peer, request, grant, after=None, even_if_empty=True)
        elif not self._answer(peer, request, grant, after=int(version), even_if_empty=False):
            self._held[peer] = _Held(request=request, grant=grant, after=int(version), until=now + request.wait)

    def next_deadline(self) -> float:
        return min((held.until for held in self._held.values()), default=math.inf)

    def deliver(self, now: float) -> None:
        for peer, held in list(self._held.items()):
            overdue = now >= held.until
            stirred = held.request.stream in self._changed if held.request.stream else bool(self._changed)
            if not (overdue or stirred):
                continue
            if self._answer(peer, held.request, held.grant, after=held.after, even_if_empty=overdue):
                del self._held[peer]
        self._changed.clear()

    def _answer(self, peer: bytes, request: m.Follow, grant: Grant, *, after: int | None, even_if_empty: bool) -> bool:
        updates, room, reached = [], REPLY_BYTES, self._version
        for update in self._log.results.feed(request.stream, request.run, after):
            if not grant.covers(update.stream):
                continue
            updates.append(update)
            if (room := room - update.components.nbytes) <= 0:
                reached = update.version
                break
        if updates or even_if_empty:
            self._send(peer, m.Updates(id=request.id, updates=updates, cursor=f"{self._log.name}:{reached}"))
        return bool(updates) or even_if_empty


def _with_expiry(update: Update, run: Run) -> Update:
    original = run.original
    if not (original and original.first) or "expired" in update.flags:
        return update
    gone = f"the first {original.first} spectra of run {original.run} of {original.stream!r} had expired from the log"
    warnings = [*update.warnings, f"{gone}, so this redo has only the rest"]
    return msgspec.structs.replace(update, flags=[*update.flags, "expired"], warnings=warnings)
