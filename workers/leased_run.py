"""One leased run on a worker, without sockets or clocks.

It resumes from the broker's checkpoint, pulls the log from there, feeds the model a slice at a time, hands
its jobs to the pool, and reports. Each of those keeps its own state and timers; this puts them in order.
"""

import logging
import math
from collections.abc import Callable, Iterable

from ossmf.core.online.model import Model
from ossmf.wire import messages as m

from .flow_control import FlowControl
from .schedules.catching_up import CatchingUp
from .schedules.checkpointing import Checkpointing
from .schedules.fault_isolation import Trials
from .schedules.fetching import Fetching
from .schedules.inbox import Inbox
from .schedules.reporting import Reporting
from .schedules.solving import Ending, Solve, Solving, as_outcome

log = logging.getLogger(__name__)

Emit = Callable[[m.Message | Solve], None]


class LeasedRun:
    def __init__(self, lease: m.Lease, model: Model, *, line: FlowControl, emit: Emit, now: float) -> None:
        self.lease, self.model, self._line, self._emit = lease, model, line, emit
        self.inbox = Inbox()
        self.solving = Solving(lease.lease)
        self.fetching = Fetching(lease, self.inbox, line, start=model.n_seen)
        self._trials = Trials(self.inbox)
        self._catching_up = CatchingUp(now)
        self._checkpointing = Checkpointing(lease, line, position=model.n_seen, now=now)
        self._reporting = Reporting(lease)
        self._flushed = False
        if model.n_seen:
            self._reporting.note_change()

    @property
    def can_check(self) -> bool:
        return not self.model.blocked and self.inbox.count > 0 and self.inbox.suspect is None

    @property
    def lag(self) -> int:
        """Spectra that are known to be logged, and that the model has not had."""
        return self.fetching.pulling.end - self.model.n_seen

    def renew(self, lease: m.Lease, *, want_checkpoint: bool, now: float) -> None:
        self.lease = lease
        if report := self._reporting.repeat(lease, settled_at=self._line.settled_at, now=now):
            self._emit(report)
        if want_checkpoint and not self._flushed:
            self._checkpointing.on_request(self.model, accepted=lease.checkpointed, now=now)

    def enqueue(self, records: m.Records, now: float) -> None:
        if self.fetching.receive(records, now) and records.blocks:
            self._catching_up.spectra_arrived(now)

    def check(self) -> int:
        """Feed the model one slice. Returns how many spectra it took."""
        self._reporting.note_change()
        return self.inbox.feed(self.model)

    def solved(self, solve: Solve, ending: Ending) -> None:
        if not self.solving.end(solve, ending):
            self._emit(solve)
        elif solve.ticket is not None:
            self.model.end_job(solve.ticket, as_outcome(ending))
            self._reporting.note_solve()
        elif verdict := self._trials.judge(ending):
            first, stream = self.model.n_seen, self.lease.stream
            self._reporting.note_set_aside(first, verdict.n_spectra)
            log.error("set aside %d spectra of %r from number %d: %s", verdict.n_spectra, stream, first, verdict.reason)

    def advance(self, now: float, *, spare: bool, crowding: float) -> float:
        """Do whatever is due, and more if the pool has time to `spare`. Returns when something next may be.

        Routine reports and checkpoints are rarer by the factor `crowding`.
        """
        if self._reporting.finished:
            return math.inf
        self._send(self.fetching.requests(now))
        self._flush_at_the_end()
        refine_at = self._refine(now, spare)
        self._solve(now)
        if self._flushed and not self.solving.flight:
            self._emit(self._reporting.report(self.model, now, final=True))
            return math.inf
        wake_at = min(refine_at, self._report(now, crowding))
        if self.lease.idle and wake_at == math.inf and self._is_at_rest:
            self._checkpointing.at_rest(self.model, now)
        elif not self.fetching.has_all:
            self._checkpointing.on_schedule(self.model, now, crowding=crowding)
        self._send(self._checkpointing.pieces(now))
        return wake_at

    def hand_over(self) -> None:
        if not self._flushed:
            self._send(self._checkpointing.last(self.model))

    @property
    def _is_at_rest(self) -> bool:
        is_busy = self.solving.flight or self.solving.extra or self.model.wants_extra()
        return self.fetching.caught_up and not is_busy and self._reporting.is_accepted

    def _flush_at_the_end(self) -> None:
        if self.fetching.drained and not (self._flushed or self.solving.flight or self.model.wants_job()):
            self.model.flush()
            self._flushed = True

    def _refine(self, now: float, spare: bool) -> float:
        """Put the time between spectra to use."""
        if not self.fetching.caught_up or self.solving.extra:
            return math.inf
        wake_at = self._catching_up.advance(self.model, now)
        if spare and self.model.wants_extra():
            job, ticket = self.model.start_extra()
            self._emit(self.solving.start_extra(job, ticket, now))
        return wake_at

    def _solve(self, now: float) -> None:
        if self.solving.flight:
            return
        if self.model.wants_job(eager=self.fetching.caught_up):
            job, ticket = self.model.start_job()
            self._emit(self.solving.start(job, ticket, now))
        elif trial := self._trials.next(self.model):
            self._emit(self.solving.start_trial(trial))

    def _report(self, now: float, crowding: float) -> float:
        """On a full line it waits, and so the next one that goes is the latest."""
        due = self._reporting.due_at(
            now, caught_up=self.fetching.caught_up, solving_since=self.solving.since, crowding=crowding
        )
        if now < due:
            return due
        if self._line.can_send:
            self._emit(self._reporting.report(self.model, now, final=False))
        return math.inf

    def _send(self, messages: Iterable[m.Message]) -> None:
        for message in messages:
            self._emit(message)
