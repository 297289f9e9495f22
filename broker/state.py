"""The broker's logic takes messages in and gives messages out, without sockets or clocks.

It works in rounds. Call `receive` for each message that is waiting, then `finish_round`, then `do_housekeeping`.
`finish_round` commits the log before it returns what to send, so that many batches share one commit and no client hears
of anything that a crash could undo.
"""

import itertools
import math
import uuid
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ossmf.errors import InputError, RefusedError
from ossmf.wire import messages as m
from ossmf.wire.keys import Grant

from .backup.serving import BackupServer
from .ingest.batches import BatchIngest
from .ingest.open_run import open_run
from .ingest.redo import begin_redo
from .leasing.assignment import LeaseAssignment
from .log import WRITE_ERRORS, Log
from .network.roles import ANYONE, check_access
from .queries import read_back, status
from .queries.abundance_feed import AbundanceFeedServer
from .queries.update_feed import UpdateFeedServer
from .retention.manager import RetentionManager
from .retention.policy import RetentionPolicy
from .run_registry import RunRegistry
from .runs.run import Run
from .runs.wall_clock import WallClock
from .worker_requests import WorkerRequests

# After a failed write, the broker writes nothing for this long.
WRITE_RETRY_SECONDS = 3.0


@dataclass
class RoundOutput:
    """The output of a round holds the messages to send, and the counts for the metrics."""

    # Each message stands with the peer that is to get it.
    sends: list[tuple[bytes, m.Message]] = field(default_factory=list)
    # The batches are counted by their outcome.
    batches: Counter[str] = field(default_factory=Counter)
    # The refusals are counted by their error code.
    refusals: Counter[str] = field(default_factory=Counter)
    # These are the seconds from each batch's arrival to the first update that counts it.
    latencies: list[float] = field(default_factory=list)


class _FinishRequest(NamedTuple):
    """A client waits for the final update of a run that it has asked to finish or abort."""

    id: int
    expires_at: float


class Broker:
    """The broker checks each message, hands it to the part that deals with it, and collects the replies."""

    def __init__(self, log: Log, policy: RetentionPolicy, metrics_url: str | None = None) -> None:
        self._log = log
        self._policy = policy
        self._metrics_url = metrics_url
        self.wall_clock = WallClock()
        self._retention = RetentionManager(log, policy, self.wall_clock)
        self._backup_server = BackupServer(log)
        start_id = uuid.uuid4().hex[:12]
        self._lease_names = (f"{start_id}-{n}" for n in itertools.count(1))
        self._load()

    def _load(self) -> None:
        """Build everything that is held in memory from what the log has committed."""
        self._output = RoundOutput()
        # This holds the round's acknowledgements, by peer, run key and publisher.
        self._acks: dict[tuple[bytes, int, str], m.Ack] = {}
        self._finish_requests: dict[Run, dict[bytes, _FinishRequest]] = {}
        self._registry = RunRegistry(self._log)
        self._ingest = BatchIngest(self._log, self._registry, self._policy.backlog_bytes)
        self._update_feed = UpdateFeedServer(self._log, self._send)
        self._assignment = LeaseAssignment(
            self._log, self._send, lease_names=self._lease_names, wall_clock=self.wall_clock
        )
        self._abundance_feed = AbundanceFeedServer(
            self._log, self._send, registry=self._registry, assignment=self._assignment
        )
        self._worker_requests = WorkerRequests(
            self._log,
            self._send,
            registry=self._registry,
            feed=self._update_feed,
            assignment=self._assignment,
            retention=self._retention,
            wall_clock=self.wall_clock,
        )

    def recover(self, cause: Exception, now: float) -> None:
        """After a failed write, forget the round as a restart would, and write nothing for a while."""
        self._log.rollback()
        self._retention.note_failure(cause, until=now + WRITE_RETRY_SECONDS)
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
            # Somebody waits for the answer to these at a terminal. Other clients simply ask again.
            if isinstance(message, m.Delete | m.Backup | m.Copy):
                self.refuse(peer, message.id, code="full", reason=str(self._retention.unwritable_reason))

    def refuse(self, peer: bytes, request_id: int, *, code: str, reason: str) -> None:
        self._output.refusals[code] += 1
        self._send(peer, m.Error(id=request_id, code=code, message=reason))

    def answer_fetches(self, now: float) -> list[tuple[bytes, m.Message]]:
        """Return spectra for the workers. They may leave before the commit, since a crash would end the leases too."""
        return self._worker_requests.answer_fetches(now)

    def finish_round(self, now: float) -> RoundOutput:
        """Do what is due, commit the log, and return what the round has to send and to count."""
        self._worker_requests.advance(now)
        self._output.sends += self.answer_fetches(now)
        self._update_feed.deliver(now)
        self._abundance_feed.advance(now)
        self._log.commit()
        for run in self._worker_requests.ended_runs:
            assert run.update is not None
            self._log.checkpoints.drop_all(run.key)
            for peer, request in self._finish_requests.pop(run, {}).items():
                self._send(peer, m.Finished(id=request.id, update=run.update))
        output = self._output
        self._output = RoundOutput()
        output.latencies = self._worker_requests.latencies
        self._worker_requests.latencies = []
        self._worker_requests.ended_runs = []
        # Acknowledgements go first, because a publisher stops listening at a refusal.
        output.sends[:0] = [(peer, ack) for (peer, _, _), ack in self._acks.items()]
        self._acks.clear()
        return output

    def do_housekeeping(self, now: float) -> None:
        """Take one short step of housekeeping. Call this between rounds, once the replies have left."""
        self._backup_server.expire(now)
        self._retention.do_housekeeping(self._registry.unfinished.values(), now)

    def next_deadline(self) -> float:
        """Return when a waiting request or a step of housekeeping is next due. All else can wait for a tick."""
        return min(self._update_feed.next_deadline(), self._abundance_feed.next_deadline(), self._retention.step_at)

    def status(self, request_id: int = 0, grant: Grant = ANYONE) -> m.StatusReport:
        workers = [status.of_worker(worker) for worker in self._assignment.workers.values()]
        urls = [self._metrics_url, *(worker.metrics_url for worker in workers)]
        runs = [run for run in self._registry.runs() if grant.covers(run.stream)]
        return m.StatusReport(
            id=request_id,
            streams=[status.of_run(run, self._assignment.lease_of.get(run)) for run in runs],
            workers=workers,
            metrics_urls=list(filter(None, urls)),
            log_bytes=self._log.spectra_bytes,
            log_disk_bytes=self._retention.quota.used_bytes,
            unprocessed_bytes=sum(
                run.lag * (run.spectrum_bytes or 4 * run.bands)
                for run in self._registry.unfinished.values()
                if not run.original
            ),
            max_log_bytes=self._policy.log_bytes if self._policy.log_bytes < math.inf else None,
            disk_free_bytes=max(self._log.disk.free_bytes, 0),
            full=self._retention.full_reason,
        )

    def _send(self, peer: bytes, message: m.Message) -> None:
        self._output.sends.append((peer, message))

    def _handle(self, peer: bytes, message: m.Message, grant: Grant, now: float) -> None:
        match message:
            case m.Batch():
                self._append_batch(peer, message, now)
            case m.Open():
                self._send(peer, open_run(message, **self._new_run_arguments(now)))
            case m.Redo():
                run = begin_redo(message, grant, **self._new_run_arguments(now))
                self._send(peer, m.Redoing(id=message.id, run=read_back.run_info(run)))
            case m.Finish() | m.Abort():
                self._finish_or_abort(peer, message, now)
            case m.FollowAbundances():
                self._abundance_feed.follow(peer, message, now)
            case m.Unmixing():
                self._abundance_feed.receive(message, grant)
            case m.ListRuns():
                self._send(peer, read_back.list_runs(self._log, message, grant))
            case m.Follow():
                if message.stream and message.run and self._log.runs.was_deleted(message.stream, message.run):
                    raise RefusedError(f"run {message.run} of {message.stream!r} has been deleted", "unknown_run")
                self._update_feed.follow(peer, message, grant, now)
            case m.Status():
                self._send(peer, self.status(message.id, grant))
            case m.Delete():
                self._send(peer, m.Deleted(id=message.id, runs=self._registry.delete(message.stream, message.run)))
                self._retention.note_space_freed()
            case m.Recall():
                run = self._registry.find(message.stream, message.run)
                self._send(peer, read_back.recall(self._log, run, message))
            case m.Read():
                run = self._registry.find(message.stream, message.run)
                self._send(peer, read_back.read_page(self._log, run, message))
            case m.Ping():
                self._send(peer, m.Pong(id=message.id))
            case m.Backup():
                self._send(peer, self._backup_server.begin(message, now))
            case m.Copy():
                self._send(peer, self._backup_server.read_chunk(message, now))
            case _:
                self._worker_requests.receive(peer, message, grant, now)

    def _new_run_arguments(self, now: float) -> dict[str, Any]:
        """Return the keyword arguments that `open_run` and `begin_redo` share."""
        return {
            "log": self._log,
            "registry": self._registry,
            "unwritable_reason": self._retention.unwritable_reason,
            "time": self.wall_clock.time(now),
        }

    def _append_batch(self, peer: bytes, batch: m.Batch, now: float) -> None:
        run = self._registry.find(batch.stream, batch.run, batch.log)
        n_logged_before = run.n_logged
        ack = self._ingest.append(
            run, batch, full_reason=self._retention.full_reason, now=now, time=self.wall_clock.time(now)
        )
        if run.n_logged > n_logged_before:
            outcome = "logged"
        elif ack.busy:
            outcome = "busy"
        elif batch.seq <= ack.seq:
            outcome = "duplicate"
        else:
            outcome = "out_of_order"
        self._output.batches[outcome] += 1
        # One acknowledgement answers all of a publisher's batches in this round.
        key = peer, run.key, batch.publisher
        if outcome != "logged" and (earlier := self._acks.get(key)):
            ack.busy = ack.busy or earlier.busy
            ack.full = ack.full or earlier.full
        ack.id = batch.id
        ack.workers, ack.hindrance = self._assignment.availability(run)
        self._acks[key] = ack

    def _finish_or_abort(self, peer: bytes, request: m.Finish | m.Abort, now: float) -> None:
        """Close a run. An abort makes it final at once, and otherwise its worker does."""
        run = self._registry.find(request.stream, request.run, request.log)
        if isinstance(request, m.Abort) and run.final and not run.aborted:
            raise RefusedError(f"{run} has already been finished", "finished")
        if run.update and run.final:
            self._send(peer, m.Finished(id=request.id, update=run.update))
            return
        if self._retention.unwritable_reason:
            self._retention.free_space_to_finish()
        if unwritable_reason := self._retention.unwritable_reason:
            raise RefusedError(unwritable_reason, "full")
        self._registry.close(run)
        earlier = self._finish_requests.get(run, {})
        waiting = {client: pending for client, pending in earlier.items() if pending.expires_at > now}
        waiting[peer] = _FinishRequest(id=request.id, expires_at=now + 10 * m.HOLD_SECONDS)
        self._finish_requests[run] = waiting
        if isinstance(request, m.Abort):
            self._worker_requests.abort(run, now)
            return
        n_workers, hindrance = self._assignment.availability(run)
        reply = m.Finishing(
            id=request.id, n_logged=run.n_logged, n_seen=run.n_seen, workers=n_workers, hindrance=hindrance
        )
        self._send(peer, reply)
