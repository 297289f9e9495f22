"""The broker's logic, without sockets or clocks: messages in, messages out.

Call `receive` for each message that is waiting, then `settle`. It commits the log before it returns what
to send, so that many batches share one commit and no client hears of anything that a crash could undo.
"""

import itertools
import math
import sqlite3
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from ossmf.errors import InputError, RefusedError
from ossmf.wire import messages as m
from ossmf.wire.keys import Grant
from ossmf.wire.settings import as_first_release, switches
from ossmf.wire.update import Update, with_nulls

from . import archive
from .access import ANYONE, check_access
from .assignment import Assignment, Lease
from .feed import Feed
from .ingest import Ingest
from .log import Log
from .retention import Policy, Retention
from .runs import Run

MOST_ABANDONS = 4
TROUBLE_SECONDS = 3.0
_NO_UPDATE = Update(stream="", run=0, components=np.zeros((0, 0)), n_seen=0, n_rejected=0, n_relevant=0, n_solves=0)
_FROM_UPDATE = set(m.RunStatus.__struct_fields__) & set(Update.__struct_fields__) - {"stream", "run", "uncertainty"}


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
        self._retention = Retention(log, policy)
        self._lease_names = (f"{log.name}-{log.starts}-{n}" for n in itertools.count(1))
        self._load()

    def _load(self) -> None:
        self._round = Round()
        self._acks: dict[tuple[bytes, int, str], m.Ack] = {}
        self._finishers: dict[Run, dict[bytes, tuple[int, float]]] = {}
        self._ingest = Ingest(self._log, self._policy.backlog_bytes)
        self._feed = Feed(self._log, self._send)
        self._assignment = Assignment(self._log, self._send, self._lease_names)
        self._shrink = False

    def recover(self, cause: str, now: float) -> None:
        """After a failed write: forget the round, as a restart would, and turn spectra away for a while."""
        self._log.rollback()
        self._retention.trouble = cause, now + TROUBLE_SECONDS
        self._load()

    def receive(self, peer: bytes, message: m.Message, now: float, grant: Grant | None = ANYONE) -> None:
        try:
            self._handle(peer, message, check_access(grant, message), now)
        except InputError as error:
            self.refuse(peer, message.id, code="invalid", reason=str(error))
        except RefusedError as error:
            self.refuse(peer, message.id, code=error.code, reason=str(error))

    def refuse(self, peer: bytes, request: int, *, code: str, reason: str) -> None:
        self._round.refusals[code] += 1
        self._send(peer, m.Error(id=request, code=code, message=reason))

    def dispatch(self, now: float) -> list[tuple[bytes, m.Message]]:
        """Spectra for the workers, which may leave before the commit: a crash would end their leases too."""
        return self._assignment.deliver(now)

    def settle(self, now: float) -> Round:
        self._retention.sweep(self._ingest.unfinished.values(), now)
        self._assignment.want_checkpoints = self._retention.crowded
        self._assignment.expire(now)
        self._assignment.assign(self._ingest.unfinished.values(), now)
        self._round.sends += self.dispatch(now)
        self._feed.deliver(now)
        self._log.commit()
        if self._shrink:
            self._shrink = False
            with suppress(sqlite3.OperationalError):  # on a full disk the pages stay free for new spectra
                self._log.shrink()
        done, self._round = self._round, Round()
        # Acknowledgements go first: a publisher stops listening at a refusal.
        done.sends[:0] = [(peer, ack) for (peer, _, _), ack in self._acks.items()]
        self._acks.clear()
        return done

    def next_deadline(self) -> float:
        """When a held request wants its answer. Anything else can wait for a regular tick."""
        return self._feed.next_deadline()

    def status(self, request: int = 0, grant: Grant = ANYONE) -> m.StatusReport:
        workers = [
            m.WorkerStatus(
                name=name,
                ready=worker.heartbeat.ready,
                runs=len(worker.leases),
                metrics_url=worker.heartbeat.metrics_url,
            )
            for name, worker in self._assignment.workers.items()
        ]
        urls = [self._metrics_url, *(worker.metrics_url for worker in workers)]
        streams = [self._run_status(run) for run in self._ingest.runs() if grant.covers(run.stream)]
        return m.StatusReport(
            id=request,
            streams=streams,
            workers=workers,
            metrics_urls=list(filter(None, urls)),
            log_bytes=self._log.spectra_bytes,
            unprocessed_bytes=sum(
                run.lag * (run.spectrum_bytes or 4 * run.bands) for run in self._ingest.unfinished.values()
            ),
            max_log_bytes=self._policy.log_bytes if self._policy.log_bytes < math.inf else None,
            disk_free_bytes=self._log.room()[0],
            full=self._retention.full,
        )

    def _send(self, peer: bytes, message: m.Message) -> None:
        self._round.sends.append((peer, message))

    def _handle(self, peer: bytes, message: m.Message, grant: Grant, now: float) -> None:
        match message:
            case m.Batch():
                self._append(peer, message, now)
            case m.Open():
                run = self._ingest.open(message, now)
                number, n_logged = (run.number, run.n_logged) if run else (0, 0)
                self._send(peer, m.Opened(id=message.id, run=number, n_logged=n_logged, log=self._log.name))
            case m.Finish():
                self._finish(peer, message, now)
            case m.Follow():
                if message.stream and message.run and self._log.was_deleted(message.stream, message.run):
                    raise RefusedError(f"run {message.run} of {message.stream!r} has been deleted", "unknown_run")
                self._feed.follow(peer, message, grant, now)
            case m.Status():
                self._send(peer, self.status(message.id, grant))
            case m.Delete():
                self._send(peer, m.Deleted(id=message.id, runs=self._ingest.delete(message.stream, message.run)))
                self._shrink = True
            case m.Recall():
                self._send(peer, archive.record(self._log, self._ingest.find(message.stream, message.run), message))
            case m.Read():
                self._send(peer, archive.page(self._log, self._ingest.find(message.stream, message.run), message))
            case m.Heartbeat():
                self._assignment.heartbeat(peer, message, grant, now)
            case m.Fetch() | m.Report() | m.Resume() | m.Checkpoint() | m.Abandon():
                lease = self._assignment.leases.get(message.lease)
                if lease and lease.worker.grant.public == grant.public:
                    lease.worker.peer = peer
                    self._handle_leased(lease, message, now)

    def _handle_leased(self, lease: Lease, message: m.Message, now: float) -> None:
        match message:
            case m.Fetch():
                self._assignment.fetch(lease, message, now)
            case m.Report() if message.serial > lease.reported:
                self._report(lease, message, now)
            case m.Abandon():
                self._abandon(lease, now)
            case m.Resume():
                self._assignment.resume(lease, message)
            case m.Checkpoint() if message.parts and lease.run.first <= message.position <= lease.run.n_logged:
                if not self._retention.trouble:
                    lease.checkpointed = message.position
                    self._log.put_checkpoint(lease.run, message.position, message.parts)

    def _append(self, peer: bytes, batch: m.Batch, now: float) -> None:
        run = self._ingest.find(batch.stream, batch.run, batch.log)
        before = run.n_logged
        ack = self._ingest.append(run, batch, full=self._retention.full, now=now)
        if run.n_logged > before:
            outcome = "logged"
        else:
            outcome = "busy" if ack.busy else "duplicate" if batch.seq <= ack.seq else "out_of_order"
        self._round.batches[outcome] += 1
        # One acknowledgement answers all of a publisher's batches in this round.
        key = peer, run.key, batch.publisher
        if outcome != "logged" and (earlier := self._acks.get(key)):
            ack.busy, ack.full = ack.busy or earlier.busy, ack.full or earlier.full
        ack.id, ack.workers = batch.id, self._assignment.able(run)
        self._acks[key] = ack

    def _finish(self, peer: bytes, request: m.Finish, now: float) -> None:
        run = self._ingest.find(request.stream, request.run, request.log)
        if run.update and run.final:
            self._send(peer, m.Finished(id=request.id, update=run.update))
            return
        self._ingest.close(run)
        waiting = {who: asked for who, asked in self._finishers.get(run, {}).items() if asked[1] > now}
        self._finishers[run] = waiting | {peer: (request.id, now + 10 * m.HOLD_SECONDS)}
        workers = self._assignment.able(run)
        self._send(peer, m.Finishing(id=request.id, n_logged=run.n_logged, n_seen=run.n_seen, workers=workers))

    def _abandon(self, lease: Lease, now: float) -> None:
        """A finishing run on which the model keeps failing ends with what it has, so that nobody waits for ever."""
        run = lease.run
        if not run.closed or run.abandons < MOST_ABANDONS:
            self._assignment.abandon(lease, now)
            return
        last = run.update or replace(_NO_UPDATE, components=np.zeros((0, run.bands)))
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
        lease.reported = report.serial
        if new := [
            span for span in report.set_aside if span not in run.set_aside and span[0] < span[1] <= run.n_logged
        ]:
            self._log.set_aside(run, new)
        if update.n_seen < run.n_seen:  # a new holder, still replaying what subscribers have seen
            return
        run.abandons *= update.n_seen == run.n_seen
        update = self._feed.publish(run, report, now)
        while run.arrivals and run.arrivals[0][0] <= update.n_seen:
            self._round.latencies.append(latency := now - run.arrivals.popleft()[1])
            run.latency = latency if run.latency is None else 0.95 * run.latency + 0.05 * latency
        if update.final:
            self._assignment.release(lease)
            self._ingest.retire(run)
            for peer, (request, _) in self._finishers.pop(run, {}).items():
                self._send(peer, m.Finished(id=request, update=update))

    def _run_status(self, run: Run) -> m.RunStatus:
        lease = self._assignment.lease_of.get(run)
        update = run.update or _NO_UPDATE
        return m.RunStatus(
            state="final" if run.final else "finishing" if run.closed else "open",
            stream=run.stream,
            run=run.number,
            settings=as_first_release(run.settings),
            assume=switches(run.settings),
            bands=run.bands,
            n_logged=run.n_logged,
            lag=run.lag,
            latency=run.latency,
            n_components=len(update.components),
            uncertainty=with_nulls(update.uncertainty),
            worker=lease.worker.heartbeat.worker if lease else None,
            **{name: getattr(update, name) for name in _FROM_UPDATE},
        )
