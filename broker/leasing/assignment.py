"""Which worker holds which run.

- An unfinished run has at most one lease, held by a ready worker with the fewest at the time.
- A lease ends with the run's final update, when the run is parked or handed back, or when its worker leaves or falls
  silent. Names of leases are never reused, across restarts too, so a replaced worker's late output matches nothing.
- Spectra that a worker held when it died are suspect, and go to the next worker marked as such.
- An idle run is parked once the log has a checkpoint of all of it. Its next spectrum, or its end, brings a new lease.
"""

from collections.abc import Callable, Iterable

from ossmf.compatibility.older_clients import worker_gives_abundances, worker_knows_settings
from ossmf.compatibility.settings import as_dialect_1
from ossmf.core.stream.blocks import LARGEST_BLOCK
from ossmf.errors import RefusedError
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.keys import Grant

from ..log import Log
from ..runs.run import Run
from ..runs.wall_clock import WallClock
from .leases import Lease, Worker

FRESH_SECONDS = 2.5  # a worker that has missed heartbeats gets no new run while another has not
REST_SECONDS = 1.0  # before a run whose model has raised is tried again

Send = Callable[[bytes, m.Message], None]


class Assignment:
    def __init__(self, log: Log, send: Send, *, lease_names: Iterable[str], calendar: WallClock) -> None:
        self._log, self._send, self._calendar = log, send, calendar
        self._lease_names = iter(lease_names)
        self.workers: dict[str, Worker] = {}
        self.leases: dict[str, Lease] = {}
        self.lease_of: dict[Run, Lease] = {}
        self.want_checkpoints = False

    def heartbeat(self, peer: bytes, heartbeat: m.Heartbeat, grant: Grant, now: float) -> None:
        limits.check_name(heartbeat.worker, "worker")
        if heartbeat.worker not in self.workers and len(self.workers) >= limits.MAX_WORKERS:
            raise RefusedError(f"this broker has reached its limit of {limits.MAX_WORKERS} workers", "limit")
        worker = self.workers.setdefault(heartbeat.worker, Worker(peer=peer, heartbeat=heartbeat, grant=grant))
        if worker.grant.public != grant.public:
            raise RefusedError("a worker of that name has another key", "forbidden")
        worker.heartbeat, worker.grant = heartbeat, grant
        worker.heard(peer, now, heartbeat.follows)
        for lease in list(worker.leases):
            is_saved = lease.checkpointed == lease.run.n_logged and (lease.at_rest or not lease.run.n_logged)
            if heartbeat.leaving or not _fits(worker, lease.run) or (is_saved and self._park(lease.run, now)):
                self._forget(lease)
        if heartbeat.leaving:
            del self.workers[heartbeat.worker]
        self._tell(worker, now, request=heartbeat.id)

    def outlook(self, run: Run) -> tuple[int, str | None]:
        """How many workers, ready or starting, may get on with this run. If none of those connected can, why."""
        fitting = [worker for worker in self.workers.values() if _fits(worker, run)]
        if able := sum(not (one.heartbeat.trouble or run.stall.has_failed(one.name)) for one in fitting):
            return able, None
        troubles = [
            f"worker {one.name} is not ready: {one.heartbeat.trouble}" for one in fitting if one.heartbeat.trouble
        ]
        return 0, troubles[0] if troubles else run.stall.reason

    def helper_for(self, run: Run) -> Worker | None:
        """A worker that may unmix some of this run's spectra, which needs no lease and no pool."""
        compiled = [one for one in self.workers.values() if one.heartbeat.ready or one.heartbeat.trouble]
        able = [one for one in compiled if worker_gives_abundances(one.heartbeat) and _fits(one, run)]
        return min(able, key=lambda one: len(one.leases), default=None)

    def assign(self, runs: Iterable[Run], now: float) -> None:
        ready, changed = [worker for worker in self.workers.values() if worker.heartbeat.ready], []
        for run in runs if ready else ():
            if run.idleness.parked or run in self.lease_of or now < run.rest_until or self._park(run, now):
                continue
            if self._log.checkpoints.is_writing(run.key):  # from a worker that has left; it saves the next a replay
                continue
            if able := [one for one in ready if _fits(one, run) and run.stall.may_try(one.name, now)]:
                worker = min(able, key=lambda one: _drawbacks(one, run, now))
                lease = Lease(name=next(self._lease_names), run=run, worker=worker)
                self.leases[lease.name] = self.lease_of[run] = lease
                worker.leases.append(lease)
                changed.append(worker)
        for worker in dict.fromkeys(changed):
            self._tell(worker, now)

    def release(self, lease: Lease, now: float) -> None:
        self._forget(lease)
        self._tell(lease.worker, now)

    def abandon(self, lease: Lease, now: float) -> None:
        self._suspect(lease)
        lease.run.abandons += 1
        lease.run.rest_until = now + REST_SECONDS
        self.release(lease, now)

    def expire(self, now: float) -> list[Run]:
        """Forget the workers that have fallen silent. Returns the runs that they left work undone on."""
        orphans = []
        for name, worker in list(self.workers.items()):
            if now > worker.gone_at:
                orphans += [one.run for one in worker.leases if one.run.lag or one.run.closed]
                for lease in list(worker.leases):
                    self._suspect(lease)
                    self._forget(lease)
                del self.workers[name]
        return orphans

    def _is_idle(self, run: Run, now: float) -> bool:
        return not (run.closed or run.lag or run.stall.reason) and run.idleness.is_idle(self._calendar.time(now))

    def _park(self, run: Run, now: float) -> bool:
        """Returns whether it could be."""
        if self._is_idle(run, now) and not self._log.checkpoints.is_writing(run.key):
            run.idleness.parked = run.n_logged in (0, *self._log.checkpoints.positions(run.key))
        return run.idleness.parked

    def _suspect(self, lease: Lease) -> None:
        run = lease.run
        if lease.served:
            # An update may count up to a block of spectra that the subspace has yet to take in.
            run.suspect = max(run.n_seen - LARGEST_BLOCK, 0), max(lease.served, run.suspect[1])

    def _forget(self, lease: Lease) -> None:
        del self.leases[lease.name], self.lease_of[lease.run]
        lease.worker.leases.remove(lease)

    def _tell(self, worker: Worker, now: float, request: int = 0) -> None:
        held = [
            m.Lease(
                lease=one.name,
                stream=one.run.stream,
                run=one.run.number,
                settings=as_dialect_1(one.run.settings),
                bands=one.run.bands,
                reported=one.reported,
                checkpointed=one.checkpointed,
                idle=self._is_idle(one.run, now),
            )
            for one in worker.leases
        ]
        leases = m.Leases(id=request, leases=held, want_checkpoints=self.want_checkpoints, dialect=m.DIALECT)
        self._send(worker.peer, leases)


def _fits(worker: Worker, run: Run) -> bool:
    if not worker_knows_settings(worker.heartbeat, run.settings):
        return False
    return worker.grant.covers(run.stream) and (run.original is None or worker.grant.covers(run.original.stream))


def _drawbacks(worker: Worker, run: Run, now: float) -> tuple[bool, bool, int]:
    return now - worker.heard_at > FRESH_SECONDS, run.stall.has_failed(worker.name), len(worker.leases)
