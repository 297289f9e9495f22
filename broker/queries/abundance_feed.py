"""The feed of abundances: logged spectra, which a worker unmixes when a subscriber asks for them.

- The broker keeps one request for each subscriber, and one job. A reader that does not ask costs nothing.
- A request is answered in time, if need be with nothing. Its job goes on, and serves the next for the same position.
"""

import itertools
import math
import uuid
from dataclasses import dataclass

from ossmf.compatibility.settings import as_stated
from ossmf.errors import RefusedError
from ossmf.wire import messages as m
from ossmf.wire.abundances import Abundances
from ossmf.wire.keys import Grant

from ..leasing.assignment import Assignment, Send
from ..log import Log
from ..run_registry import Registry
from ..runs.run import Run

JOB_BYTES, JOB_SPECTRA = 2**20, 4096
JOB_SECONDS = 10.0  # after which it is given to a worker again
GRACE_SECONDS = 0.3  # that a request waits for its job, beyond its own `wait`
KEPT_SECONDS = 10.0  # for a subscriber's next request


@dataclass(kw_only=True)
class _Job:
    order: m.Unmix
    logged: m.Logged
    worker: str
    sent_at: float
    result: m.Unmixing | None = None


@dataclass(kw_only=True)
class _Reader:
    stream: str
    number: int
    start: int
    run: Run | None = None  # once it exists
    request: int | None = None  # that is still to be answered
    until: float = 0.0
    job: _Job | None = None


class Unmixing:
    def __init__(self, log: Log, send: Send, *, registry: Registry, assignment: Assignment) -> None:
        self._log, self._send, self._registry, self._assignment = log, send, registry, assignment
        self._readers: dict[bytes, _Reader] = {}
        self._jobs = itertools.count(uuid.uuid4().int >> 72)  # so that no late result of an earlier broker's matches

    def follow(self, peer: bytes, request: m.FollowAbundances, now: float) -> None:
        self._registry.check_log(request.log, request.stream, request.run)
        reader, earlier = self._reader_for(request), self._readers.get(peer)
        if earlier and (earlier.stream, earlier.number, earlier.start) == (reader.stream, reader.number, reader.start):
            reader.job = earlier.job
        reader.request, reader.until = request.id, now + request.wait
        self._readers[peer] = reader

    def receive(self, result: m.Unmixing, grant: Grant) -> None:
        worker = self._assignment.workers.get(result.worker)
        if not worker or worker.grant.public != grant.public:
            return
        for reader in self._readers.values():
            if (job := reader.job) and reader.run and (job.order.job, job.worker) == (result.job, result.worker):
                if result.shares or result.failure:
                    job.result = result
                elif job.order.intake is None:
                    job.order.intake = self._log.results.screen(reader.run)
                    self._send(worker.peer, job.order)

    def next_deadline(self) -> float:
        waiting = (one for one in self._readers.values() if one.request is not None)
        return min((one.until + GRACE_SECONDS * bool(one.job) for one in waiting), default=math.inf)

    def advance(self, now: float) -> None:
        for peer, reader in list(self._readers.items()):
            if reader.request is not None and (reply := self._reply(reader, now)):
                reply.id, reader.request = reader.request, None
                self._send(peer, reply)
            if reader.request is None and (reader.job is None or now > reader.until + KEPT_SECONDS):
                del self._readers[peer]

    def _reader_for(self, request: m.FollowAbundances) -> _Reader:
        stream, following = request.stream, self._log.runs.last_number(request.stream) + 1
        numbers = [request.run] if request.run else self._log.runs.numbers(stream)
        run = self._registry.find(stream, numbers[-1]) if numbers and numbers[-1] < following else None
        if run is None or (run.closed and request.run is None and request.start is None):
            return _Reader(stream=stream, number=request.run or following, start=request.start or 0)
        start = run.n_logged if request.start is None else request.start
        if start < run.first:
            raise RefusedError(f"the first {run.first} spectra of {run} have expired from the log", "expired")
        return _Reader(stream=stream, number=run.number, start=start, run=run)

    def _reply(self, reader: _Reader, now: float) -> m.Unmixed | None:
        """None while the request can wait."""
        run = reader.run = reader.run or self._registry.unfinished.get((reader.stream, reader.number))
        reply = m.Unmixed(run=reader.number, start=reader.start, log=self._log.name)
        if run and reader.job and (result := reader.job.result):
            if result.shares:
                reply.block = _block(run, reader.start, reader.job, result.shares)
                reply.start, reader.job = reader.start + len(reply.block), None
                return reply
            reply.hindrance = f"worker {result.worker} failed on them: {result.failure}"
        has_work = run is not None and reader.start < run.n_logged and len(run.last_update.components) > 0
        if run and has_work and self._lacks_job(reader, now):
            reader.job = self._hand_out(run, reader.start, now)
        reply.end = run is not None and run.final and not has_work
        if run and reader.start < run.n_logged and not (reader.job or reply.end):
            reply.hindrance = self._hindrance(run)
        return reply if reply.end or now >= reader.until + GRACE_SECONDS * bool(reader.job) else None

    def _lacks_job(self, reader: _Reader, now: float) -> bool:
        job = reader.job
        return job is None or now > job.sent_at + JOB_SECONDS or job.worker not in self._assignment.workers

    def _hindrance(self, run: Run) -> str | None:
        able, hindrance = self._assignment.outlook(run)
        return None if able else hindrance or "no worker is connected"

    def _hand_out(self, run: Run, start: int, now: float) -> _Job | None:
        if not (worker := self._assignment.helper_for(run)):
            return None
        most = min(max(JOB_BYTES // (4 * run.bands), 1), JOB_SPECTRA)
        if not (blocks := self._log.read(run, start, JOB_BYTES, stop=start + most)):  # they have just expired
            return None
        version = self._log.results.screen_version(run)
        order = m.Unmix(
            job=next(self._jobs),
            spectra=blocks[0].spectra,
            update=run.last_update,
            settings=as_stated(run.settings),
            screen=f"{self._log.name}:{run.key}:{version}" if version else None,
            intake=None if version else self._log.results.screen(run),
        )
        self._send(worker.peer, order)
        return _Job(order=order, logged=blocks[0], worker=worker.name, sent_at=now)


def _block(run: Run, start: int, job: _Job, shares: m.Shares) -> Abundances:
    return Abundances(
        stream=run.stream,
        run=run.number,
        first=start,
        version=job.order.update.version,
        values=shares.values,
        amounts=shares.amounts,
        residual=shares.residual,
        status=shares.status,
        coords=job.logged.coords,
        labels=job.logged.labels,
        times=job.logged.each("time"),
        instruments=job.logged.each("instrument").tolist(),
    )
