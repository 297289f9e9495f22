"""The registry holds the unfinished and recent runs in memory, and looks up any other run in the log.

- A stream has at most one open run. Only `close` ends it.
- A redo takes spectra for as long as its original does. The original cannot be deleted until the redo is final.
"""

from collections.abc import Iterator

from ossmf.errors import RefusedError
from ossmf.wire import limits

from .log import Log
from .log.run_table import KEPT_FINISHED_STREAMS
from .runs.run import Run


class RunRegistry:
    """The registry finds, closes and deletes runs. It has one `Run` object for each unfinished run."""

    def __init__(self, log: Log) -> None:
        self._log = log
        # This holds the latest run of every stream that is unfinished or recent.
        self.latest: dict[str, Run] = {}
        # This holds the runs that lack their final update, by stream and number.
        self.unfinished: dict[tuple[str, int], Run] = {}
        # This holds the open redos, by their original's key.
        self.open_redos: dict[int, list[Run]] = {}
        for run in log.runs.unfinished_or_recent():
            self.remember(run)

    def remember(self, run: Run) -> None:
        self.latest[run.stream] = run
        if not run.final:
            self.unfinished[run.stream, run.number] = run
        if run.details.redo_source and not run.closed:
            self.open_redos.setdefault(run.spectra_key, []).append(run)

    def runs(self) -> Iterator[Run]:
        """Yield the earlier runs that are still being worked on, and then each stream's latest run."""
        yield from (run for run in self.unfinished.values() if self.latest.get(run.stream) is not run)
        yield from self.latest.values()

    def find_open_run(self, stream: str) -> Run | None:
        """Return the stream's open run, if it has one."""
        run = self.latest.get(stream)
        return run if run and not run.closed else None

    def check_log(self, log_name: str | None, stream: str, number: int | None) -> None:
        """Refuse an invalid stream name, and a request that is meant for another log than this one."""
        limits.check_name(stream)
        if log_name not in (None, self._log.name):
            raise RefusedError(
                f"the broker now has another log than the one with run {number} of {stream!r}: "
                "start it with the same --data-dir as before",
                "unknown_run",
            )

    def find(self, stream: str, number: int | None, log_name: str | None = None) -> Run:
        """Return the run of this number, or the stream's latest if `number` is None. Refuse if there is none."""
        self.check_log(log_name, stream, number)
        if number is None:
            if not (numbers := self._log.runs.numbers(stream)):
                raise RefusedError(f"this broker has no stream {stream!r}", "unknown_run")
            number = numbers[-1]
        run = self.unfinished.get((stream, number)) or self._log.runs.find(stream, number)
        if run is None:
            raise RefusedError(f"this broker has no run {number} of the stream {stream!r}", "unknown_run")
        return run

    def check_stream_limit(self, stream: str) -> None:
        """Refuse a new run on this stream if that would exceed the limit on streams with an unfinished run."""
        if len(self.unfinished) < limits.MAX_STREAMS:
            return
        active_streams = {name for name, _ in self.unfinished}
        if stream not in active_streams and len(active_streams) >= limits.MAX_STREAMS:
            raise RefusedError(
                f"this broker has reached its limit of {limits.MAX_STREAMS} streams with an unfinished run: "
                "end some with `ossmf finish` or `ossmf abort`",
                "limit",
            )

    def close(self, run: Run) -> None:
        """Stop the run from taking more spectra, and with it the redos that follow it."""
        if run.closed:
            return
        run.closed = True
        run.idleness.parked = False
        if redo_source := run.details.redo_source:
            redo_source.n_spectra = run.n_logged
            if run in self.open_redos.get(redo_source.key, ()):
                self.open_redos[redo_source.key].remove(run)
        self._log.runs.save(run)
        for redo in self.open_redos.pop(run.key, ()):
            self.close(redo)

    def retire(self, run: Run) -> None:
        """Note that the run has had its final update, and drop the oldest finished streams from memory."""
        del self.unfinished[run.stream, run.number]
        if len(self.latest) > KEPT_FINISHED_STREAMS:
            finished = sorted(
                (other for other in self.latest.values() if other.final),
                key=lambda other: other.update_or_empty.version,
            )
            for old in finished[:-KEPT_FINISHED_STREAMS]:
                del self.latest[old.stream]

    def delete(self, stream: str, number: int | None) -> list[int]:
        """Delete a finished run, or all of the stream's if `number` is None. Return the deleted runs' numbers."""
        requested = self.find(stream, number)
        to_delete = [requested] if number else [self.find(stream, each) for each in self._log.runs.numbers(stream)]
        keys = {run.key for run in to_delete}
        for run in sorted(self.unfinished.values(), key=lambda run: run.key):
            if run.key in keys:
                raise RefusedError(f"{run} is not finished: end it with `ossmf finish`", "unfinished")
            if run.spectra_key in keys:
                raise RefusedError(f"{run} is still redoing it: wait, or end that with `ossmf abort`", "unfinished")
        self._log.delete(to_delete)
        self.latest.pop(stream, None)
        if remaining := self._log.runs.numbers(stream):
            self.latest[stream] = self.find(stream, remaining[-1])
        return [run.number for run in to_delete]
