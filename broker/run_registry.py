"""The runs that the broker holds in memory, and the way to any other.

- A stream has at most one open run. Only `close` ends it.
- A redo takes spectra for as long as its original does, and keeps that from being deleted until it is final.
"""

from collections.abc import Iterator

from ossmf.errors import RefusedError
from ossmf.wire import limits

from .log import Log
from .log.run_table import KEPT_FINISHED
from .runs.run import Run


class Registry:
    def __init__(self, log: Log) -> None:
        self._log = log
        self.latest: dict[str, Run] = {}  # of every stream that is unfinished or recent
        self.unfinished: dict[tuple[str, int], Run] = {}
        self.followers: dict[int, list[Run]] = {}  # the open redos, by their original's key
        for run in log.runs.live():
            self.remember(run)

    def remember(self, run: Run) -> None:
        self.latest[run.stream] = run
        if not run.final:
            self.unfinished[run.stream, run.number] = run
        if run.details.loan and not run.closed:
            self.followers.setdefault(run.spectra_key, []).append(run)

    def runs(self) -> Iterator[Run]:
        """Each stream's latest run, after any earlier ones that are still being worked on."""
        yield from (run for run in self.unfinished.values() if self.latest.get(run.stream) is not run)
        yield from self.latest.values()

    def open_run(self, stream: str) -> Run | None:
        run = self.latest.get(stream)
        return run if run and not run.closed else None

    def check_log(self, log: str | None, stream: str, number: int | None) -> None:
        limits.check_name(stream)
        if log not in (None, self._log.name):
            raise RefusedError(
                f"the broker now has another log than the one with run {number} of {stream!r}: "
                "start it with the same --data-dir as before",
                "unknown_run",
            )

    def find(self, stream: str, number: int | None, log: str | None = None) -> Run:
        self.check_log(log, stream, number)
        if number is None:
            if not (numbers := self._log.runs.numbers(stream)):
                raise RefusedError(f"this broker has no stream {stream!r}", "unknown_run")
            number = numbers[-1]
        run = self.unfinished.get((stream, number)) or self._log.runs.find(stream, number)
        if run is None:
            raise RefusedError(f"this broker has no run {number} of the stream {stream!r}", "unknown_run")
        return run

    def check_room(self, stream: str) -> None:
        if len(self.unfinished) < limits.MAX_STREAMS:
            return
        busy = {name for name, _ in self.unfinished}
        if stream not in busy and len(busy) >= limits.MAX_STREAMS:
            raise RefusedError(
                f"this broker has reached its limit of {limits.MAX_STREAMS} streams with an unfinished run: "
                "end some with `ossmf finish` or `ossmf abort`",
                "limit",
            )

    def close(self, run: Run) -> None:
        if run.closed:
            return
        run.closed, run.idleness.parked = True, False
        if loan := run.details.loan:
            loan.count = run.n_logged
            if run in self.followers.get(loan.key, ()):
                self.followers[loan.key].remove(run)
        self._log.runs.save(run)
        for follower in self.followers.pop(run.key, ()):
            self.close(follower)

    def retire(self, run: Run) -> None:
        """It has had its final update."""
        del self.unfinished[run.stream, run.number]
        if len(self.latest) > KEPT_FINISHED:
            finished = sorted(
                (one for one in self.latest.values() if one.final), key=lambda one: one.last_update.version
            )
            for old in finished[:-KEPT_FINISHED]:
                del self.latest[old.stream]

    def delete(self, stream: str, number: int | None) -> list[int]:
        """Whole runs, and only finished ones."""
        named = self.find(stream, number)
        doomed = [named] if number else [self.find(stream, one) for one in self._log.runs.numbers(stream)]
        keys = {run.key for run in doomed}
        for run in sorted(self.unfinished.values(), key=lambda run: run.key):
            if run.key in keys:
                raise RefusedError(f"{run} is not finished: end it with `ossmf finish`", "unfinished")
            if run.spectra_key in keys:
                raise RefusedError(f"{run} is still redoing it: wait, or end that with `ossmf abort`", "unfinished")
        self._log.delete(doomed)
        self.latest.pop(stream, None)
        for last in self._log.runs.numbers(stream)[-1:]:
            self.latest[stream] = self.find(stream, last)
        return [run.number for run in doomed]
