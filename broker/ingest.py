"""Runs and their spectra.

- A stream has at most one open run. Only `close` ends it, and the next `open` begins another.
- A publisher's batches enter the log in the order of their numbers, each once.
- A run whose unprocessed spectra reach the backlog limit takes no more until a worker catches up.
"""

from collections.abc import Iterator

from ossmf.errors import InputError, RefusedError
from ossmf.wire import limits
from ossmf.wire import messages as m

from .log import Log
from .runs import Run

MAX_ARRIVALS = 10_000


class Ingest:
    def __init__(self, log: Log, backlog_bytes: float) -> None:
        self._log, self._backlog_bytes = log, backlog_bytes
        self.latest: dict[str, Run] = {}
        self.unfinished: dict[tuple[str, int], Run] = {}
        for run in log.live_runs():
            self._remember(run)

    def _remember(self, run: Run) -> None:
        self.latest[run.stream] = run
        if not run.final:
            self.unfinished[run.stream, run.number] = run

    def runs(self) -> Iterator[Run]:
        """Each stream's latest run, after any earlier ones that are still being worked on."""
        yield from (run for run in self.unfinished.values() if self.latest[run.stream] is not run)
        yield from self.latest.values()

    def find(self, stream: str, number: int | None, log: str | None = None) -> Run:
        limits.check_name(stream)
        if log not in (None, self._log.name):
            raise RefusedError(
                f"the broker now has another log than the one with run {number} of {stream!r}: "
                "start it with the same --data-dir as before",
                "unknown_run",
            )
        if number is None:
            if stream not in self.latest:
                raise RefusedError(f"this broker has no stream {stream!r}", "unknown_run")
            number = self.latest[stream].number
        run = self.unfinished.get((stream, number)) or self._log.find_run(stream, number)
        if run is None:
            raise RefusedError(f"this broker has no run {number} of the stream {stream!r}", "unknown_run")
        return run

    def open(self, request: m.Open, *, unwritable: str | None, time: float) -> Run | None:
        """The run to publish to. None if there is none yet and the request cannot begin one."""
        limits.check_name(request.stream)
        settings = request.settings.meaning()
        bands = request.bands or (None if request.axis is None else request.axis.size)
        if bands is not None:
            limits.check_bands(bands, request.axis)
            settings.check_bands(bands)
        run = self.latest.get(request.stream)
        if run and not run.closed:
            _check_agreement(run, request, bands)
            return run
        if run is None and len(self.latest) >= limits.MAX_STREAMS:
            raise RefusedError(f"this broker has reached its limit of {limits.MAX_STREAMS} streams", "limit")
        if request.bands is None:
            return None
        if unwritable:
            raise RefusedError(unwritable, "full")
        run = self._log.add_run(request.stream, settings=settings, bands=request.bands, axis=request.axis, time=time)
        self._remember(run)
        return run

    def append(self, run: Run, batch: m.Batch, *, full: str | None, now: float, time: float) -> m.Ack:
        limits.check_name(batch.publisher, "publisher")
        shape = batch.spectra.shape
        if len(shape) != 2 or shape[0] == 0 or shape[1] != run.bands:
            raise InputError(f"run {run.number} of {run.stream!r} takes (n, {run.bands} bands), not shape {shape}")
        if batch.coords is not None:
            limits.check_coords(batch.coords, shape[0])
        last = self._log.last_seq(run, batch.publisher)
        if batch.seq != last + 1:
            return m.Ack(seq=last)
        if run.closed:
            raise RefusedError(f"run {run.number} of {run.stream!r} has been finished", "finished")
        if full:
            return m.Ack(seq=last, busy=full, full=True)
        if run.lag * batch.spectra[0].nbytes >= self._backlog_bytes:
            return m.Ack(seq=last, busy=f"{run.lag} spectra of this run are waiting for a worker")
        self._log.append(run, batch, time)
        run.n_logged += shape[0]
        run.idleness.fed(time)
        run.spectrum_bytes = batch.spectra[0].nbytes
        if len(run.arrivals) < MAX_ARRIVALS:
            run.arrivals.append((run.n_logged, now))
        return m.Ack(seq=batch.seq)

    def close(self, run: Run) -> None:
        if not run.closed:
            self._log.close_run(run)
            run.closed, run.idleness.parked = True, False

    def delete(self, stream: str, number: int | None) -> list[int]:
        """Whole runs, and only finished ones."""
        named = self.find(stream, number)
        doomed = [named] if number else [self.find(stream, one) for one in self._log.numbers(stream)]
        if busy := [run.number for run in doomed if not run.final]:
            raise RefusedError(f"run {busy[0]} of {stream!r} is not finished: end it with `ossmf finish`", "unfinished")
        self._log.delete(doomed)
        del self.latest[stream]
        for last in self._log.numbers(stream)[-1:]:
            self.latest[stream] = self.find(stream, last)
        return [run.number for run in doomed]

    def retire(self, run: Run) -> None:
        del self.unfinished[run.stream, run.number]


def _check_agreement(run: Run, request: m.Open, bands: int | None) -> None:
    found = request.settings.objections(run.settings)
    if bands not in (None, run.bands):
        found.append(f"{run.bands} bands, not {bands}")
    elif bands and (difference := run.axis_difference(request.axis)):
        found.append(difference)
    if found:
        raise RefusedError(
            f"run {run.number} of {run.stream!r} is open, and has {'; '.join(found)}. "
            "Use another stream, or end that run with `ossmf finish`",
            "mismatch",
        )
