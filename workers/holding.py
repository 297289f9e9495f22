"""One leased run on a worker, without sockets or clocks.

It resumes from the broker's checkpoint, pulls the log from there, feeds the model a slice at a time, keeps
at most one solve in flight, and reports. Every request is repeated until it is answered.
"""

import io
import logging
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass

import msgspec
import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.jobs import Job, Outcome, Ticket
from ossmf.core.model import Model
from ossmf.core.summary import relevant_abundances, summarise
from ossmf.errors import InputError
from ossmf.storage.models import read_model, write_intake, write_model
from ossmf.wire import messages as m
from ossmf.wire.update import Update

from .inbox import Inbox, Trial

log = logging.getLogger(__name__)

RETRY_SECONDS = m.HOLD_SECONDS + 1
QUEUE_BYTES = 4 * 2**20
# New components go out at once unless spectra are queueing; anything else waits this long at most.
REPORT_SECONDS = 0.1
RELEVANT_SECONDS = 1.0
# A pause in the spectra, or this long without one, makes the components reflect every spectrum so far.
PAUSE_SECONDS, STALE_SECONDS = 0.5, 5.0
# A checkpoint is worth its bytes only if replaying the spectra since the last would take a while.
CHECKPOINT_SECONDS, CHECKPOINT_SPECTRA = 10.0, {"adaptive": 16_384, "paper": 1_000}
CHECKPOINT_PART_BYTES = 16 * 2**20
JOB_ATTEMPTS = 3


@dataclass(frozen=True)
class Solve:
    """An instruction: run this job in the pool, and report back under this lease."""

    lease: str
    job: Job | Trial
    extra: bool = False  # nothing waits for it, so it should give way to others


Emit = Callable[[m.Message | Solve], None]


class Holding:
    def __init__(self, lease: m.Lease, emit: Emit, now: float) -> None:
        self.lease, self._emit = lease, emit
        self.model: Model | None = None
        self._resume = m.Resume(lease=lease.lease)
        self.inbox = Inbox()
        self._set_aside: list[tuple[int, int]] = []
        self._ask_at = now  # when to send, or repeat, the resume or the fetch
        self._ended = self._flushed = self._behind = False
        self._fed_at = self._caught_up_at = now
        self._caught_up_with = 0
        self._flight: tuple[Solve, Ticket | None] | None = None
        self.extra: tuple[Solve, Ticket] | None = None  # a refinement beside it
        self.extra_at = -np.inf
        self._attempts = 0
        self._report: m.Report | None = None
        self._reported_at = self._launched_at = self._draw_at = -np.inf
        self._drawn: Array | None = None  # the components when the relevant points were last reported
        self._unreported = self._solved = False
        self._checkpointed, self._checkpoint_at = 0, now + CHECKPOINT_SECONDS

    def awaits(self, solve: Solve) -> bool:
        return any(flight and flight[0] is solve for flight in (self._flight, self.extra))

    @property
    def position(self) -> int:
        return self.model.n_seen if self.model else 0

    @property
    def can_check(self) -> bool:
        return self.inbox.count > 0 and self.inbox.suspect is None and self.model is not None and not self.model.blocked

    def renew(self, lease: m.Lease, now: float) -> None:
        """Repeat the last report if the broker has had time to accept it, and has not."""
        self.lease, report = lease, self._report
        if report is None or now - self._reported_at <= m.HOLD_SECONDS:
            return
        if report.update.final or lease.reported != report.serial:
            self._emit_report(report, now)

    def restore(self, checkpoint: m.Checkpoint, now: float) -> None:
        if self.model is not None:
            return
        self._ask_at = now
        if not checkpoint.parts:
            self.model = Model.empty(self.lease.settings, self.lease.bands)
            return
        try:
            saved = io.BytesIO(b"".join(part.data for part in checkpoint.parts))
            self.model = read_model(saved, f"the checkpoint of {self.lease.stream!r} at {checkpoint.position}")
        except InputError as error:
            log.warning("%s; going further back", error)
            self._resume = m.Resume(lease=self.lease.lease, before=checkpoint.position)
        else:
            self._checkpointed, self._unreported = self.model.n_seen, True

    def enqueue(self, records: m.Records, now: float) -> None:
        if self.model is not None and records.position == self.model.n_seen + self.inbox.count:
            self.inbox.add(records)
            self._ended, self._behind = self._ended or records.end, records.more
            self._fed_at = now if records.blocks else self._fed_at
            self._ask_at = now

    def check(self) -> int:
        """Feed the model one slice. Returns how many spectra it took."""
        assert self.model is not None
        self._unreported = True
        return self.inbox.feed(self.model)

    def solved(self, solve: Solve, result: Outcome | BaseException | None) -> None:
        assert self.model is not None
        if self.extra and solve.extra:
            self.model.end_job(self.extra[1], _as_outcome(result))
            self.extra, self._unreported, self._solved = None, True, True
            return
        assert self._flight is not None
        ticket = self._flight[1]
        if isinstance(result, BrokenExecutor) and self._attempts < JOB_ATTEMPTS:  # perhaps not the job's doing
            self._attempts += 1
            self._emit(solve)
            return
        self._flight = None
        if ticket is None:
            if count := self.inbox.judge(survived=result is None):
                first = self.model.n_seen
                self._set_aside.append((first, first + count))
                log.error("set aside %d spectra of %r from number %d: %s", count, self.lease.stream, first, result)
            return
        self.model.end_job(ticket, _as_outcome(result))
        self._unreported = self._solved = True

    def advance(self, now: float, spare: bool) -> float:
        """Do whatever is due, and more if the pool has time to `spare`. Returns when something next may be."""
        if self._report and self._report.update.final:
            return np.inf
        wake_at = self._ask(now)
        if (model := self.model) is None:
            return wake_at
        drained = self._ended and not self.inbox.count
        if drained and not (self._flushed or self._flight or model.wants_job()):
            model.flush()
            self._flushed = True
        caught_up = not self.inbox.count and not self._ended and not self._behind
        if caught_up and not self.extra:
            wake_at = min(wake_at, self._catch_up(model, now))
            if spare and model.wants_extra():
                job, ticket = model.start_extra()
                self.extra = Solve(self.lease.lease, job, extra=True), ticket
                self.extra_at = now
                self._emit(self.extra[0])
        if not self._flight and model.wants_job(eager=caught_up):
            self._launch(*model.start_job())
            self._launched_at = now
        elif not self._flight and (suspect := self.inbox.suspect) is not None:
            self._launch(Trial(model, suspect), None)
        if self._flushed and not self._flight:
            self._send_report(model, now, final=True)
            return np.inf
        if (
            now >= self._checkpoint_at
            and model.n_seen - self._checkpointed >= CHECKPOINT_SPECTRA[model.settings.method]
        ):
            self._checkpoint_at = now + CHECKPOINT_SECONDS
            self.checkpoint()
        if self._unreported:
            # Mere counts also wait a moment for a solve that has just begun, whose update they would delay.
            due = max(self._reported_at + REPORT_SECONDS, self._launched_at + REPORT_SECONDS / 4 if self._flight else 0)
            if now < due and not (self._solved and (caught_up or now >= self._reported_at + REPORT_SECONDS)):
                return min(wake_at, due)
            self._send_report(model, now, final=False)
        return wake_at

    def checkpoint(self, again: bool = False) -> None:
        if self.model is None or (self.model.n_seen == self._checkpointed and not again) or self._flushed:
            return
        data = _saved(write_model, self.model)
        parts = np.split(data, range(CHECKPOINT_PART_BYTES, len(data), CHECKPOINT_PART_BYTES))
        self._checkpointed = self.model.n_seen
        self._emit(m.Checkpoint(lease=self.lease.lease, position=self._checkpointed, parts=parts))

    def _launch(self, job: Job | Trial, ticket: Ticket | None) -> None:
        self._flight, self._attempts = (Solve(self.lease.lease, job), ticket), 1
        self._emit(self._flight[0])

    def _catch_up(self, model: Model, now: float) -> float:
        if model.n_seen == self._caught_up_with or not model.behind:
            self._caught_up_at = now
        elif now < (due := min(self._fed_at + PAUSE_SECONDS, self._caught_up_at + STALE_SECONDS)):
            return due
        else:
            self._caught_up_with, self._caught_up_at = model.n_seen, now
            model.catch_up()
        return np.inf

    def _ask(self, now: float) -> float:
        if self._ended or self.inbox.bytes >= QUEUE_BYTES:
            return np.inf
        if now >= self._ask_at:
            self._ask_at = now + RETRY_SECONDS
            if self.model is None:
                self._emit(self._resume)
            else:
                self._emit(m.Fetch(lease=self.lease.lease, position=self.model.n_seen + self.inbox.count))
        return self._ask_at

    def _send_report(self, model: Model, now: float, final: bool) -> None:
        self._unreported = self._solved = False
        update = Update(
            stream=self.lease.stream, run=self.lease.run, final=final, checksum=model.checksum, **summarise(model)
        )
        intake, relevant = _saved(write_intake, model.intake) if final else None, None
        if final or update.components is not self._drawn or now >= self._draw_at:
            relevant, self._drawn, self._draw_at = relevant_abundances(model), model.components, now + RELEVANT_SECONDS
        report = m.Report(
            lease=self.lease.lease,
            serial=1,
            update=update,
            relevant=relevant,
            intake=intake,
            set_aside=list(self._set_aside),
        )
        self._emit_report(report, now)

    def _emit_report(self, report: m.Report, now: float) -> None:
        serial = max(self._report.serial if self._report else 0, self.lease.reported) + 1
        self._report, self._reported_at = msgspec.structs.replace(report, serial=serial), now
        self._emit(self._report)


def _as_outcome(result: Outcome | BaseException | None) -> Outcome:
    return result if isinstance(result, Outcome) else Outcome(failure=str(result) or type(result).__name__)


def _saved(write: Callable[..., None], state: object) -> Array:
    write(state, file := io.BytesIO())
    return np.frombuffer(file.getbuffer(), np.uint8)
