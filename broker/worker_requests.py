"""What workers send, and what follows from it. Whatever quotes an ended lease is ignored."""

from collections import Counter

import numpy as np
from msgspec.structs import replace

from ossmf.errors import InputError
from ossmf.wire import messages as m
from ossmf.wire.keys import Grant
from ossmf.wire.update import Update

from .leasing import worker_input
from .leasing.assignment import Assignment, Send
from .leasing.leases import Lease
from .log import Log
from .queries.update_feed import Feed
from .retention.expiry import Retention
from .run_registry import Registry
from .runs.run import Run
from .runs.wall_clock import WallClock

MOST_ABANDONS = 4
_STALLED = "the run is stalled, and its spectra wait in the log"


class Work:
    def __init__(
        self,
        log: Log,
        send: Send,
        *,
        registry: Registry,
        feed: Feed,
        assignment: Assignment,
        retention: Retention,
        calendar: WallClock,
    ) -> None:
        self._log, self._send, self._registry, self._feed = log, send, registry, feed
        self._assignment, self._retention, self._calendar = assignment, retention, calendar
        # The broker empties these two in each round.
        self.latencies: list[float] = []  # from a batch's arrival to its first update
        self.ended: list[Run] = []  # have had their final update

    def receive(self, peer: bytes, message: m.Message, grant: Grant, now: float) -> None:
        match message:
            case m.Heartbeat():
                self._assignment.heartbeat(peer, message, grant, now)
            case m.Fetch() | m.Report() | m.Resume() | m.Checkpoint() | m.Abandon():
                lease = self._assignment.leases.get(message.lease)
                if lease and lease.worker.grant.public == grant.public:
                    lease.worker.heard(peer, now)
                    self._handle_leased(lease, message, now)

    def advance(self, now: float) -> None:
        """Once in each round, after its messages."""
        self._assignment.want_checkpoints = self._retention.crowded
        for run in self._assignment.expire(now):
            run.stall.died()
            self._show_stall(run, now)
        self._assignment.assign(self._registry.unfinished.values(), now)

    def records(self, now: float) -> list[tuple[bytes, m.Message]]:
        waiting = [lease for lease in self._assignment.leases.values() if lease.fetches]
        return [(lease.worker.peer, one) for lease in waiting for one in worker_input.answers(self._log, lease, now)]

    def abort(self, run: Run, now: float) -> None:
        """Its latest state becomes final. That needs no worker."""
        self._registry.close(run)
        run.stall.reason = None
        last = _with_stall(run.last_update, run)
        warning = f"the run was aborted; this is its state after {last.n_seen} of its {run.n_logged} spectra"
        update = replace(last, final=True, flags=["aborted", *last.flags], warnings=[warning, *last.warnings])
        self._feed.publish(run, update, time=self._calendar.time(now))
        self._end(run, now)

    def _handle_leased(self, lease: Lease, message: m.Message, now: float) -> None:
        match message:
            case m.Fetch():
                worker_input.hold(lease, message, now)
            case m.Report() if message.serial > lease.reported:
                self._report(lease, message, now)
            case m.Abandon(lack=str(lack)):
                lease.run.stall.handed_back(lease.worker.name, lack, now)
                self._assignment.release(lease, now)
                self._show_stall(lease.run, now)
            case m.Abandon():
                self._abandon(lease, now)
            case m.Resume():
                self._send(lease.worker.peer, worker_input.checkpoint(self._log, lease, message))
            case m.Checkpoint() if parts := lease.assemble(message):
                fits = lease.run.first <= message.position <= lease.run.n_logged
                if fits and self._retention.has_room_for_checkpoint(sum(map(len, parts))):
                    lease.checkpointed, lease.at_rest = message.position, message.at_rest
                    self._log.checkpoints.put(lease.run.key, message.position, parts)

    def _show_stall(self, run: Run, now: float) -> None:
        if run.stall.reason and not self._retention.unwritable:
            self._feed.publish(run, _with_stall(run.last_update, run), time=self._calendar.time(now))

    def _abandon(self, lease: Lease, now: float) -> None:
        """A finishing run on which the model keeps failing ends with what it has, so that nobody waits for ever."""
        run = lease.run
        if not run.closed or run.abandons < MOST_ABANDONS:
            self._assignment.abandon(lease, now)
            return
        last = run.last_update
        update = replace(
            last,
            final=True,
            n_seen=run.n_logged,
            n_rejected=last.n_rejected + run.lag,
            rejected=dict(Counter(last.rejected) + Counter(set_aside=run.lag)),
            flags=[*last.flags, "model_failed"],
            warnings=[
                *last.warnings,
                "the model failed again and again, as the worker's log shows; this is its last state",
            ],
        )
        self._report(lease, m.Report(lease=lease.name, serial=lease.reported + 1, update=update, relevant=None), now)

    def _report(self, lease: Lease, report: m.Report, now: float) -> None:
        run, update = lease.run, report.update
        if update.components.shape[1:] != (run.bands,) or not np.isfinite(update.components).all():
            raise InputError(f"components must be finite, with {run.bands} bands")
        if report.relevant is not None and report.relevant.shape[1:] != update.components.shape[:1]:
            raise InputError("the relevant points must have an abundance for each component")
        if update.n_seen > run.n_logged or (update.final and not (run.closed and update.n_seen == run.n_logged)):
            raise InputError(f"an update that counts {update.n_seen} spectra does not fit the log")
        if self._retention.unwritable:  # the worker repeats it
            return
        lease.reported = report.serial
        if new := [
            span for span in report.set_aside if span not in run.set_aside and span[0] < span[1] <= run.n_logged
        ]:
            run.set_aside = sorted({*run.set_aside, *new})
            self._log.runs.save(run)
        if update.n_seen < run.n_seen:  # a new holder, still replaying what subscribers have seen
            return
        run.abandons *= update.n_seen == run.n_seen
        run.stall.reported(lease.worker.name, has_advanced=update.final or update.n_seen > run.n_seen)
        update = self._feed.publish(run, _with_stall(update, run), time=self._calendar.time(now), report=report)
        while run.arrivals and run.arrivals[0][0] <= update.n_seen:
            self.latencies.append(latency := now - run.arrivals.popleft()[1])
            run.latency = latency if run.latency is None else 0.95 * run.latency + 0.05 * latency
        if update.final:
            self._end(run, now)

    def _end(self, run: Run, now: float) -> None:
        if lease := self._assignment.lease_of.get(run):
            self._assignment.release(lease, now)
        self._registry.retire(run)
        self.ended.append(run)


def _with_stall(update: Update, run: Run) -> Update:
    """Flagged if the run is stalled, and only then."""
    flags = [flag for flag in update.flags if flag != "stalled"]
    warnings = [warning for warning in update.warnings if not warning.startswith(_STALLED)]
    if run.stall.reason:
        flags, warnings = [*flags, "stalled"], [f"{_STALLED}: {run.stall.reason}", *warnings]
    return replace(update, flags=flags, warnings=warnings)
