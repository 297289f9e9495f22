"""Which worker holds which run, and the spectra that flow to it.

- An unfinished run has at most one lease, held by a ready worker with the fewest at the time.
- A lease ends with the run's final update, or when its worker leaves or falls silent. Names of leases
  are never reused, across restarts too, so a replaced worker's late output matches nothing.
- Workers pull. Each lease has at most one `fetch` waiting, and so gets spectra at its own pace.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from ossmf.wire import limits
from ossmf.wire import messages as m

from .log import Log
from .runs import Run

SILENCE_SECONDS = 5.0
FETCH_BYTES = 2 * 2**20

Send = Callable[[bytes, m.Message], None]


@dataclass(eq=False)
class Lease:
    name: str
    run: Run
    worker: "Worker"
    reported: int = 0
    fetch: m.Fetch | None = None
    fetch_until: float = 0.0


@dataclass(eq=False)
class Worker:
    peer: bytes
    heartbeat: m.Heartbeat
    heard_at: float
    leases: list[Lease] = field(default_factory=list)


class Assignment:
    def __init__(self, log: Log, send: Send, lease_names: Iterable[str]) -> None:
        self._log, self._send = log, send
        self._lease_names = iter(lease_names)
        self.workers: dict[str, Worker] = {}
        self.leases: dict[str, Lease] = {}
        self.lease_of: dict[Run, Lease] = {}

    def heartbeat(self, peer: bytes, heartbeat: m.Heartbeat, now: float) -> None:
        limits.check_name(heartbeat.worker, "worker")
        worker = self.workers.setdefault(heartbeat.worker, Worker(peer, heartbeat, now))
        worker.peer, worker.heartbeat, worker.heard_at = peer, heartbeat, now
        if heartbeat.leaving:
            self._dismiss(worker)
        self._tell(worker)

    def assign(self, runs: Iterable[Run]) -> None:
        ready = [worker for worker in self.workers.values() if worker.heartbeat.ready]
        changed = []
        for run in runs if ready else ():
            if run not in self.lease_of:
                worker = min(ready, key=lambda candidate: len(candidate.leases))
                lease = Lease(next(self._lease_names), run, worker)
                self.leases[lease.name] = self.lease_of[run] = lease
                worker.leases.append(lease)
                changed.append(worker)
        for worker in dict.fromkeys(changed):
            self._tell(worker)

    def release(self, lease: Lease) -> None:
        self._forget(lease)
        self._tell(lease.worker)

    def resume(self, lease: Lease, request: m.Resume) -> None:
        before = lease.run.n_logged + 1 if request.before is None else request.before
        position, parts = self._log.checkpoint(lease.run, before)
        self._send(lease.worker.peer, m.Checkpoint(lease=lease.name, position=position, parts=parts))

    def fetch(self, lease: Lease, request: m.Fetch, now: float) -> None:
        lease.fetch, lease.fetch_until = request, now + m.HOLD_SECONDS

    def deliver(self, now: float) -> None:
        """Answer each waiting fetch that has spectra to get, or has waited long enough."""
        for lease in self.leases.values():
            run, fetch = lease.run, lease.fetch
            if fetch and (fetch.position < run.n_logged or run.closed or now >= lease.fetch_until):
                logged = self._log.read(run, fetch.position, FETCH_BYTES) if fetch.position < run.n_logged else []
                blocks = [block.spectra for block in logged]
                end = run.closed and fetch.position + sum(map(len, blocks)) == run.n_logged
                records = m.Records(lease=lease.name, position=fetch.position, blocks=blocks, end=end)
                self._send(lease.worker.peer, records)
                lease.fetch = None

    def expire(self, now: float) -> None:
        for worker in list(self.workers.values()):
            if now - worker.heard_at > SILENCE_SECONDS:
                self._dismiss(worker)

    def _dismiss(self, worker: Worker) -> None:
        for lease in list(worker.leases):
            self._forget(lease)
        del self.workers[worker.heartbeat.worker]

    def _forget(self, lease: Lease) -> None:
        del self.leases[lease.name], self.lease_of[lease.run]
        lease.worker.leases.remove(lease)

    def _tell(self, worker: Worker) -> None:
        held = [
            m.Lease(one.name, one.run.stream, one.run.number, one.run.settings, one.run.bands, one.reported)
            for one in worker.leases
        ]
        self._send(worker.peer, m.Leases(leases=held))
