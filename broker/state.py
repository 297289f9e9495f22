"""The broker's logic, without sockets or clocks: messages in, messages out.

Call `receive` for each message that is waiting, then `settle`, then `tidy`. `settle` commits the log before it returns
what to send, so that many batches share one commit and no client hears of anything that a crash could undo.
"""

import itertools
import math
import uuid
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ossmf.errors import InputError, RefusedError
from ossmf.wire import messages as m
from ossmf.wire.keys import Grant

from .backup.serving import Backups
from .ingest.batches import Ingest
from .ingest.open_run import open_run
from .ingest.redo import redo
from .leasing.assignment import Assignment
from .log import WRITE_ERRORS, Log
from .network.roles import ANYONE, check_access
from .queries import read_back, status
from .queries.abundance_feed import Unmixing
from .queries.update_feed import Feed
from .retention.expiry import Policy, Retention
from .run_registry import Registry
from .runs.run import Run
from .runs.wall_clock import WallClock
from .worker_requests import Work

TROUBLE_SECONDS = 3.0


@dataclass
class Round:
    """What to send, and what to count, for the messages since the last `settle`."""

    sends: list[tuple[bytes, m.Message]] = field(default_factory=list)
    batches: Counter[str] = field(default_factory=Counter)  # by outcome
    refusals: Counter[str] = field(default_factory=Counter)  # by error code
    latencies: list[float] = field(default_factory=list)  # from a batch's arrival to its first update


class Broker:
    def __init__(self, log: Log, policy: Policy, metrics_url: str | None = None) -> None:
        self._log, self._policy, self._metrics_url = log, policy, metrics_url
        self.calendar = WallClock()
        self._retention = Retention(log, policy, self.calendar)
        self._backups = Backups(log)
        this_start = uuid.uuid4().hex[:12]
        self._lease_names = (f"{this_start}-{n}" for n in itertools.count(1))
        self._load()

    def _load(self) -> None:
        self._round = Round()
        self._acks: dict[tuple[bytes, int, str], m.Ack] = {}
        self._finishers: dict[Run, dict[bytes, tuple[int, float]]] = {}
        self._registry = Registry(self._log)
        self._ingest = Ingest(self._log, self._registry, self._policy.backlog_bytes)
        self._feed = Feed(self._log, self._send)
        self._assignment = Assignment(self._log, self._send, lease_names=self._lease_names, calendar=self.calendar)
        self._unmixing = Unmixing(self._log, self._send, registry=self._registry, assignment=self._assignment)
        self._work = Work(
            self._log,
            self._send,
            registry=self._registry,
            feed=self._feed,
            assignment=self._assignment,
            retention=self._retention,
            calendar=self.calendar,
        )

    def recover(self, cause: Exception, now: float) -> None:
        """After a failed write: forget the round, as a restart would, and write nothing for a while."""
        self._log.rollback()
        self._retention.note_failure(cause, until=now + TROUBLE_SECONDS)
        self._load()

    def receive(self, peer: bytes, message: m.Message, now: float, grant: Grant | None = ANYONE) -> None:
        try:
            self._handle(peer, message, check_access(grant, message), now)
        except InputError as error:
            self.refuse(peer, message.id, code="invalid", reason=str(error))
        except RefusedError as error:
            self.refuse(peer, message.id, code=error.code, reason=str(error))
        except WRITE_ERRORS as error:
            self.recover(error, now)
            if isinstance(message, m.Delete | m.Backup | m.Copy):  # somebody waits for this at a terminal
                self.refuse(peer, message.id, code="full", reason=str(self._retention.unwritable))

    def refuse(self, peer: bytes, request: int, *, code: str, reason: str) -> None:
        self._round.refusals[code] += 1
        self._send(peer, m.Error(id=request, code=code, message=reason))

    def dispatch(self, now: float) -> list[tuple[bytes, m.Message]]:
        """Spectra for the workers, which may leave before the commit: a crash would end their leases too."""
        return self._work.records(now)

    def settle(self, now: float) -> Round:
        self._work.advance(now)
        self._round.sends += self.dispatch(now)
        self._feed.deliver(now)
        self._unmixing.advance(now)
        self._log.commit()
        for run in self._work.ended:
            assert run.update is not None
            self._log.checkpoints.drop_all(run.key)
            for peer, (request, _) in self._finishers.pop(run, {}).items():
                self._send(peer, m.Finished(id=request, update=run.update))
        done, self._round = self._round, Round()
        done.latencies, self._work.latencies, self._work.ended = self._work.latencies, [], []
        # Acknowledgements go first: a publisher stops listening at a refusal.
        done.sends[:0] = [(peer, ack) for (peer, _, _), ack in self._acks.items()]
        self._acks.clear()
        return done

    def tidy(self, now: float) -> None:
        """One short step of housekeeping. Call it between rounds, once the replies have left."""
        self._backups.expire(now)
        self._retention.tidy(self._registry.unfinished.values(), now)

    def next_deadline(self) -> float:
        """When a held request wants its answer, or housekeeping its next step. The rest can wait for a tick."""
        return min(self._feed.next_deadline(), self._unmixing.next_deadline(), self._retention.step_at)

    def status(self, request: int = 0, grant: Grant = ANYONE) -> m.StatusReport:
        workers = [status.of_worker(worker) for worker in self._assignment.workers.values()]
        urls = [self._metrics_url, *(worker.metrics_url for worker in workers)]
        runs = [run for run in self._registry.runs() if grant.covers(run.stream)]
        return m.StatusReport(
            id=request,
            streams=[status.of_run(run, self._assignment.lease_of.get(run)) for run in runs],
            workers=workers,
            metrics_urls=list(filter(None, urls)),
            log_bytes=self._log.spectra_bytes,
            log_disk_bytes=self._retention.room.used,
            unprocessed_bytes=sum(
                run.lag * (run.spectrum_bytes or 4 * run.bands)
                for run in self._registry.unfinished.values()
                if not run.original
            ),
            max_log_bytes=self._policy.log_bytes if self._policy.log_bytes < math.inf else None,
            disk_free_bytes=max(self._log.disk.free, 0),
            full=self._retention.full,
        )

    def _send(self, peer: bytes, message: m.Message) -> None:
        self._round.sends.append((peer, message))

    def _handle(self, peer: bytes, message: m.Message, grant: Grant, now: float) -> None:
        match message:
            case m.Batch():
                self._append(peer, message, now)
            case m.Open():
                self._send(peer, open_run(message, **self._for_a_new_run(now)))
            case m.Redo():
                run = redo(message, grant, **self._for_a_new_run(now))
                self._send(peer, m.Redoing(id=message.id, run=read_back.info(run)))
            case m.Finish() | m.Abort():
                self._end(peer, message, now)
            case m.FollowAbundances():
                self._unmixing.follow(peer, message, now)
            case m.Unmixing():
                self._unmixing.receive(message, grant)
            case m.ListRuns():
                self._send(peer, read_back.listing(self._log, message, grant))
            case m.Follow():
                if message.stream and message.run and self._log.runs.was_deleted(message.stream, message.run):
                    raise RefusedError(f"run {message.run} of {message.stream!r} has been deleted", "unknown_run")
                self._feed.follow(peer, message, grant, now)
            case m.Status():
                self._send(peer, self.status(message.id, grant))
            case m.Delete():
                self._send(peer, m.Deleted(id=message.id, runs=self._registry.delete(message.stream, message.run)))
                self._retention.hurry()
            case m.Recall():
                self._send(peer, read_back.record(self._log, self._registry.find(message.stream, message.run), message))
            case m.Read():
                self._send(peer, read_back.page(self._log, self._registry.find(message.stream, message.run), message))
            case m.Ping():
                self._send(peer, m.Pong(id=message.id))
            case m.Backup():
                self._send(peer, self._backups.begin(message, now))
            case m.Copy():
                self._send(peer, self._backups.copy(message, now))
            case _:
                self._work.receive(peer, message, grant, now)

    def _for_a_new_run(self, now: float) -> dict[str, Any]:
        unwritable, time = self._retention.unwritable, self.calendar.time(now)
        return {"log": self._log, "registry": self._registry, "unwritable": unwritable, "time": time}

    def _append(self, peer: bytes, batch: m.Batch, now: float) -> None:
        run = self._registry.find(batch.stream, batch.run, batch.log)
        before = run.n_logged
        ack = self._ingest.append(run, batch, full=self._retention.full, now=now, time=self.calendar.time(now))
        if run.n_logged > before:
            outcome = "logged"
        else:
            outcome = "busy" if ack.busy else "duplicate" if batch.seq <= ack.seq else "out_of_order"
        self._round.batches[outcome] += 1
        # One acknowledgement answers all of a publisher's batches in this round.
        key = peer, run.key, batch.publisher
        if outcome != "logged" and (earlier := self._acks.get(key)):
            ack.busy, ack.full = ack.busy or earlier.busy, ack.full or earlier.full
        ack.id = batch.id
        ack.workers, ack.hindrance = self._assignment.outlook(run)
        self._acks[key] = ack

    def _end(self, peer: bytes, request: m.Finish | m.Abort, now: float) -> None:
        run = self._registry.find(request.stream, request.run, request.log)
        if isinstance(request, m.Abort) and run.final and not run.aborted:
            raise RefusedError(f"{run} has already been finished", "finished")
        if run.update and run.final:
            self._send(peer, m.Finished(id=request.id, update=run.update))
            return
        if self._retention.unwritable:
            self._retention.make_room_to_finish()
        if unwritable := self._retention.unwritable:
            raise RefusedError(unwritable, "full")
        self._registry.close(run)
        waiting = {who: asked for who, asked in self._finishers.get(run, {}).items() if asked[1] > now}
        self._finishers[run] = waiting | {peer: (request.id, now + 10 * m.HOLD_SECONDS)}
        if isinstance(request, m.Abort):
            self._work.abort(run, now)
            return
        workers, hindrance = self._assignment.outlook(run)
        reply = m.Finishing(
            id=request.id, n_logged=run.n_logged, n_seen=run.n_seen, workers=workers, hindrance=hindrance
        )
        self._send(peer, reply)
