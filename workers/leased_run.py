"""One leased run on a worker. This uses no sockets or clocks.

The run begins with the model from the broker's checkpoint. It fetches the log from there on, feeds the model a slice at
a time, hands the model's jobs to the pool, and reports. Each schedule keeps its own state and timers, and this module
runs the five of them in turn.
"""

import logging
import math
from collections.abc import Callable, Iterable

from ossmf.core.online.model import Model
from ossmf.wire import messages as m

from .flow_control import FlowControl
from .inputs.fault_isolation import FaultIsolator
from .inputs.inbox import Inbox
from .schedules.catching_up import CatchUpSchedule
from .schedules.checkpointing import CheckpointSchedule
from .schedules.fetching import FetchSchedule
from .schedules.pool_tasks import PoolTask, PoolTaskSchedule, TaskResult, as_outcome
from .schedules.reporting import ReportSchedule

log = logging.getLogger(__name__)

# The worker's loop sends a message to the broker, and submits a task to the pool.
Instruction = m.Message | PoolTask


class LeasedRun:
    """A leased run has a model, an inbox and its schedules. It passes each instruction for the loop to `emit`."""

    def __init__(
        self,
        lease: m.Lease,
        model: Model,
        *,
        flow_control: FlowControl,
        emit: Callable[[Instruction], None],
        now: float,
    ) -> None:
        self.lease = lease
        self.model = model
        self._flow_control = flow_control
        self._emit = emit
        self.inbox = Inbox()
        self.pool_tasks = PoolTaskSchedule(lease.lease)
        self.fetching = FetchSchedule(lease, self.inbox, flow_control, start=model.n_seen)
        self._fault_isolator = FaultIsolator(self.inbox)
        self._catching_up = CatchUpSchedule(now)
        self._checkpointing = CheckpointSchedule(lease, flow_control, position=model.n_seen, now=now)
        self._reporting = ReportSchedule(lease)
        self._is_flushed = False
        if model.n_seen:
            self._reporting.note_change()

    @property
    def can_check(self) -> bool:
        """Whether spectra are waiting that the model can take now."""
        return not self.model.is_blocked and self.inbox.count > 0 and self.inbox.suspect_spectra is None

    @property
    def lag(self) -> int:
        """The number of spectra that are known to be logged, and that the model has not had."""
        return self.fetching.download.known_end - self.model.n_seen

    def renew(self, lease: m.Lease, *, want_checkpoint: bool, now: float) -> None:
        """Take the lease from the answer to a heartbeat, which shows what the broker has accepted."""
        self.lease = lease
        if report := self._reporting.repeat(lease, settled_at=self._flow_control.settled_at, now=now):
            self._emit(report)
        if want_checkpoint and not self._is_flushed:
            self._checkpointing.begin_on_request(self.model, accepted_position=lease.checkpointed, now=now)

    def enqueue(self, records: m.Records, now: float) -> None:
        if self.fetching.receive(records, now) and records.blocks:
            self._catching_up.note_spectra(now)

    def check(self) -> int:
        """Feed the model one slice of spectra, and return how many it took."""
        self._reporting.note_change()
        return self.inbox.feed(self.model)

    def end_task(self, task: PoolTask, result: TaskResult) -> None:
        """Run the task again, or else give its result to the model or, for a trial, to the fault isolator."""
        if not self.pool_tasks.end(task, result):
            self._emit(task)
        elif task.job_start is not None:
            self.model.end_job(task.job_start, as_outcome(result))
            self._reporting.note_solve()
        elif set_aside := self._fault_isolator.end_trial(result):
            first = self.model.n_seen
            count, reason = set_aside
            self._reporting.note_set_aside(first, count)
            log.error("set aside %d spectra of %r from number %d: %s", count, self.lease.stream, first, reason)

    def advance(self, now: float, *, may_start_extra: bool, interval_factor: float) -> float:
        """Do whatever is due, and return the time at which something may next be.

        The intervals between routine reports and between routine checkpoints are multiplied by `interval_factor`.
        """
        if self._reporting.has_sent_final:
            return math.inf
        self._send(self.fetching.requests(now))
        self._flush_at_the_end()
        refine_at = self._refine(now, may_start_extra)
        self._start_main_task(now)
        if self._is_flushed and not self.pool_tasks.main_task:
            self._emit(self._reporting.report(self.model, now, final=True))
            return math.inf
        wake_at = min(refine_at, self._report(now, interval_factor))
        if self.lease.idle and wake_at == math.inf and self._is_at_rest:
            self._checkpointing.begin_at_rest(self.model, now)
        elif not self.fetching.has_fetched_all:
            self._checkpointing.begin_if_due(self.model, now, interval_factor=interval_factor)
        self._send(self._checkpointing.chunks(now))
        return wake_at

    def hand_over(self) -> None:
        """Send a last checkpoint, because the worker is leaving."""
        if not self._is_flushed:
            self._send(self._checkpointing.last_chunks(self.model))

    @property
    def _is_at_rest(self) -> bool:
        """Whether there is nothing left to do or to report until more spectra come."""
        is_busy = self.pool_tasks.main_task or self.pool_tasks.extra_task or self.model.wants_extra()
        return self.fetching.is_caught_up and not is_busy and self._reporting.is_all_accepted

    def _flush_at_the_end(self) -> None:
        if self.fetching.is_drained and not (self._is_flushed or self.pool_tasks.main_task or self.model.wants_job()):
            self.model.flush()
            self._is_flushed = True

    def _refine(self, now: float, may_start_extra: bool) -> float:
        """Refine the components while no spectra are waiting, and return the time at which that may next be due."""
        if not self.fetching.is_caught_up or self.pool_tasks.extra_task:
            return math.inf
        wake_at = self._catching_up.advance(self.model, now)
        if may_start_extra and self.model.wants_extra():
            job, job_start = self.model.start_extra()
            self._emit(self.pool_tasks.start_extra(job, job_start, now))
        return wake_at

    def _start_main_task(self, now: float) -> None:
        if self.pool_tasks.main_task:
            return
        if self.model.wants_job(eager=self.fetching.is_caught_up):
            job, job_start = self.model.start_job()
            self._emit(self.pool_tasks.start_solve(job, job_start, now))
        elif trial := self._fault_isolator.next_trial(self.model):
            self._emit(self.pool_tasks.start_trial(trial))

    def _report(self, now: float, interval_factor: float) -> float:
        """Send a report if one is due, and return the time at which one next is.

        While the window is full no report is made, so that the next one to leave has the latest state.
        """
        due_at = self._reporting.due_at(
            now,
            is_caught_up=self.fetching.is_caught_up,
            solving_since=self.pool_tasks.solving_since,
            interval_factor=interval_factor,
        )
        if now < due_at:
            return due_at
        if self._flow_control.can_send:
            self._emit(self._reporting.report(self.model, now, final=False))
        return math.inf

    def _send(self, messages: Iterable[m.Message]) -> None:
        for message in messages:
            self._emit(message)
