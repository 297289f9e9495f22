"""One leased run on a worker, without sockets or clocks.

It resumes from the broker's checkpoint, pulls the log from there, feeds the model a slice at a time, hands
its jobs to the pool, and reports. Each of those keeps its own state and timers; this puts them in order.
"""

import logging
import math
from collections.abc import Callable

from ossmf.core.model import Model
from ossmf.errors import InputError
from ossmf.wire import messages as m

from .catching_up import CatchingUp
from .checkpointing import Checkpointing
from .fetching import Fetching
from .inbox import Inbox, Trial
from .reporting import Reporting
from .solving import Ending, Solve, Solving, as_outcome

log = logging.getLogger(__name__)

Emit = Callable[[m.Message | Solve], None]


class Holding:
    def __init__(self, lease: m.Lease, emit: Emit, now: float) -> None:
        self.lease, self._emit = lease, emit
        self.model: Model | None = None
        self.inbox = Inbox()
        self.solving = Solving(lease.lease)
        self._fetching = Fetching(lease.lease, self.inbox, now)
        self._catching_up = CatchingUp(now)
        self._checkpointing = Checkpointing(lease, now)
        self._reporting = Reporting(lease)
        self._flushed = False

    @property
    def position(self) -> int:
        return self.model.n_seen if self.model else 0

    @property
    def can_check(self) -> bool:
        if self.model is None or self.model.blocked:
            return False
        return self.inbox.count > 0 and self.inbox.suspect is None

    def renew(self, lease: m.Lease, now: float) -> None:
        self._send(self._reporting.repeat(lease, now))

    def restore(self, checkpoint: m.Checkpoint, now: float) -> None:
        if self.model is not None:
            return
        try:
            self.model = self._checkpointing.restore(checkpoint)
        except InputError as error:
            if not checkpoint.parts:  # there is nothing further back
                raise
            log.warning("%s; going further back", error)
            self._fetching.go_back(checkpoint.position, now)
            return
        self._fetching.start(self.model.n_seen, now)
        if checkpoint.parts:
            self._reporting.note_change()

    def enqueue(self, records: m.Records, now: float) -> None:
        if self._fetching.receive(records, now) and records.blocks:
            self._catching_up.spectra_arrived(now)

    def check(self) -> int:
        """Feed the model one slice. Returns how many spectra it took."""
        assert self.model is not None
        self._reporting.note_change()
        return self.inbox.feed(self.model)

    def solved(self, solve: Solve, ending: Ending) -> None:
        assert self.model is not None
        if not self.solving.end(solve, ending):
            self._emit(solve)
        elif solve.ticket is not None:
            self.model.end_job(solve.ticket, as_outcome(ending))
            self._reporting.note_solve()
        elif count := self.inbox.judge(survived=ending is None):
            first = self.model.n_seen
            self._reporting.note_set_aside(first, count)
            log.error("set aside %d spectra of %r from number %d: %s", count, self.lease.stream, first, ending)

    def advance(self, now: float, spare: bool) -> float:
        """Do whatever is due, and more if the pool has time to `spare`. Returns when something next may be."""
        if self._reporting.finished:
            return math.inf
        self._send(self._fetching.request(now))
        model = self.model
        if model is None:
            return self._fetching.wake_at
        self._flush_at_the_end(model)
        refine_at = self._refine(model, now, spare)
        self._solve(model, now)
        if not self._flushed:
            self._send(self._checkpointing.on_schedule(model, now))
        elif not self.solving.flight:
            self._emit(self._reporting.report(model, now, final=True))
            return math.inf
        report_at = self._report(model, now)
        return min(self._fetching.wake_at, refine_at, report_at)

    def checkpoint(self, again: bool = False) -> None:
        if self.model is not None and not self._flushed:
            self._send(self._checkpointing.on_request(self.model, again))

    def _flush_at_the_end(self, model: Model) -> None:
        if self._fetching.drained and not (self._flushed or self.solving.flight or model.wants_job()):
            model.flush()
            self._flushed = True

    def _refine(self, model: Model, now: float, spare: bool) -> float:
        """Put the time between spectra to use."""
        if not self._fetching.caught_up or self.solving.extra:
            return math.inf
        wake_at = self._catching_up.advance(model, now)
        if spare and model.wants_extra():
            job, ticket = model.start_extra()
            self._emit(self.solving.start_extra(job, ticket, now))
        return wake_at

    def _solve(self, model: Model, now: float) -> None:
        if self.solving.flight:
            return
        if model.wants_job(eager=self._fetching.caught_up):
            job, ticket = model.start_job()
            self._emit(self.solving.start(job, ticket, now))
        elif self.inbox.suspect is not None:
            self._emit(self.solving.start_trial(Trial(model, self.inbox.suspect)))

    def _report(self, model: Model, now: float) -> float:
        due = self._reporting.due_at(now, caught_up=self._fetching.caught_up, solving_since=self.solving.since)
        if now < due:
            return due
        self._emit(self._reporting.report(model, now, final=False))
        return math.inf

    def _send(self, message: m.Message | None) -> None:
        if message is not None:
            self._emit(message)
