"""Which worker holds which run, and the spectra that flow to it.

- An unfinished run has at most one lease, held by a ready worker with the fewest at the time.
- A lease ends with the run's final update, or when its worker leaves or falls silent. Names of leases
  are never reused, across restarts too, so a replaced worker's late output matches nothing.
- Spectra that a worker held when it died are suspect, and go to the next worker marked as such.
- Workers pull. Each lease has at most one `fetch` waiting, and so gets spectra at its own pace.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from ossmf.core.blocks import LARGEST_BLOCK
from ossmf.errors import RefusedError
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.keys import Grant
from ossmf.wire.settings import as_first_release, switches

from .log import Log
from .runs import Run

SILENCE_SECONDS = 5.0
FRESH_SECONDS = 2.5  # a worker that has missed heartbeats gets no new run while another has not
REST_SECONDS = 1.0  # before a run whose model has raised is tried again
FETCH_BYTES = 2 * 2**20

Send = Callable[[bytes, m.Message], None]


@dataclass(eq=False, kw_only=True)
class Lease:
    name: str
    run: Run
    worker: "Worker"
    reported: int = 0
    checkpointed: int = 0
    served: int = 0  # the position up to which it has been given spectra
    fetch: m.Fetch | None = None
    fetch_until: float = 0.0


@dataclass(eq=False, kw_only=True)
class Worker:
    peer: bytes
    heartbeat: m.Heartbeat
    heard_at: float
    grant: Grant
    leases: list[Lease] = field(default_factory=list)


class Assignment:
    def __init__(self, log: Log, send: Send, lease_names: Iterable[str]) -> None:
        self._log, self._send = log, send
        self._lease_names = iter(lease_names)
        self.workers: dict[str, Worker] = {}
        self.leases: dict[str, Lease] = {}
        self.lease_of: dict[Run, Lease] = {}
        self.want_checkpoints = False

    def heartbeat(self, peer: bytes, heartbeat: m.Heartbeat, grant: Grant, now: float) -> None:
        limits.check_name(heartbeat.worker, "worker")
        if heartbeat.worker not in self.workers and len(self.workers) >= limits.MAX_WORKERS:
            raise RefusedError(f"this broker has reached its limit of {limits.MAX_WORKERS} workers", "limit")
        newcomer = Worker(peer=peer, heartbeat=heartbeat, heard_at=now, grant=grant)
        worker = self.workers.setdefault(heartbeat.worker, newcomer)
        if worker.grant.public != grant.public:
            raise RefusedError("a worker of that name has another key", "forbidden")
        worker.peer, worker.heartbeat, worker.heard_at, worker.grant = peer, heartbeat, now, grant
        for lease in list(worker.leases):
            if heartbeat.leaving or not grant.covers(lease.run.stream):
                self._forget(lease)
        if heartbeat.leaving:
            del self.workers[heartbeat.worker]
        self._tell(worker)

    def able(self, run: Run) -> int:
        """How many workers, ready or starting, may take this run."""
        return sum(worker.grant.covers(run.stream) for worker in self.workers.values())

    def assign(self, runs: Iterable[Run], now: float) -> None:
        changed = []
        for run in runs:
            if run in self.lease_of or now < run.rest_until:
                continue
            if able := [w for w in self.workers.values() if w.heartbeat.ready and w.grant.covers(run.stream)]:
                worker = min(able, key=lambda one: (now - one.heard_at > FRESH_SECONDS, len(one.leases)))
                lease = Lease(name=next(self._lease_names), run=run, worker=worker)
                self.leases[lease.name] = self.lease_of[run] = lease
                worker.leases.append(lease)
                changed.append(worker)
        for worker in dict.fromkeys(changed):
            self._tell(worker)

    def release(self, lease: Lease) -> None:
        self._forget(lease)
        self._tell(lease.worker)

    def abandon(self, lease: Lease, now: float) -> None:
        self._suspect(lease)
        lease.run.abandons += 1
        lease.run.rest_until = now + REST_SECONDS
        self.release(lease)

    def resume(self, lease: Lease, request: m.Resume) -> None:
        before = lease.run.n_logged + 1 if request.before is None else request.before
        checkpoints, key = self._log.checkpoints, lease.run.key
        position, parts = max((at for at in checkpoints.positions(key) if at < before), default=0), []
        if position:
            data = checkpoints.read(key, position, offset=0, size=checkpoints.size(key, position))
            parts = [np.frombuffer(data, np.uint8)]
        self._send(lease.worker.peer, m.Checkpoint(lease=lease.name, position=position, parts=parts))

    def fetch(self, lease: Lease, request: m.Fetch, now: float) -> None:
        lease.fetch, lease.fetch_until = request, now + m.HOLD_SECONDS

    def deliver(self, now: float) -> list[tuple[bytes, m.Message]]:
        """The answer to each waiting fetch that has spectra to get, or has waited long enough."""
        answers: list[tuple[bytes, m.Message]] = []
        for lease in self.leases.values():
            run, fetch = lease.run, lease.fetch
            if fetch and (fetch.position < run.n_logged or run.closed or now >= lease.fetch_until):
                records = self._records(lease, fetch.position)
                lease.served = fetch.position + records.skip + sum(map(len, records.blocks))
                records.more = lease.served < run.n_logged
                records.end = run.closed and not records.more
                answers.append((lease.worker.peer, records))
                lease.fetch = None
        return answers

    def expire(self, now: float) -> None:
        for name, worker in list(self.workers.items()):
            if now - worker.heard_at > SILENCE_SECONDS:
                for lease in list(worker.leases):
                    self._suspect(lease)
                    self._forget(lease)
                del self.workers[name]

    def _records(self, lease: Lease, position: int) -> m.Records:
        """Up to the next place where spectra start or stop being suspect or unavailable."""
        run, blocks = lease.run, []
        gone = [(0, run.first), *run.set_aside]
        skip = max((end - position for start, end in gone if start <= position < end), default=0)
        if not skip and position < run.n_logged:
            room = min(edge for edge in (*run.suspect, *(start for start, _ in gone), run.n_logged) if edge > position)
            room -= position
            for logged in self._log.read(run, position, FETCH_BYTES):
                blocks += [logged.spectra[:room]] if room > 0 else []
                room -= len(logged.spectra)
        suspect = run.suspect[0] <= position < run.suspect[1]
        return m.Records(
            lease=lease.name, position=position, skip=skip, blocks=blocks, suspect=suspect, more=False, end=False
        )

    def _suspect(self, lease: Lease) -> None:
        run = lease.run
        if lease.served:
            # An update may count up to a block of spectra that the subspace has yet to take in.
            run.suspect = max(run.n_seen - LARGEST_BLOCK, 0), max(lease.served, run.suspect[1])

    def _forget(self, lease: Lease) -> None:
        del self.leases[lease.name], self.lease_of[lease.run]
        lease.worker.leases.remove(lease)

    def _tell(self, worker: Worker) -> None:
        held = [
            m.Lease(
                lease=one.name,
                stream=one.run.stream,
                run=one.run.number,
                settings=as_first_release(one.run.settings),
                assume=switches(one.run.settings),
                bands=one.run.bands,
                reported=one.reported,
                checkpointed=one.checkpointed,
            )
            for one in worker.leases
        ]
        self._send(worker.peer, m.Leases(leases=held, want_checkpoints=self.want_checkpoints))
