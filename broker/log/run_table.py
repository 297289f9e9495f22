"""The tables `runs`, `details` and `streams` say which runs there are."""

import functools
import sqlite3
from collections.abc import Callable, Iterator

import msgspec
import numpy as np

from ossmf.compatibility.settings import for_storage
from ossmf.core.arrays import Array
from ossmf.core.settings.validation import Settings

from ..runs.run import Run, RunDetails
from .result_tables import ResultTables, decode_settings
from .schema import LATEST_RUNS, first_value
from .segment_index import SegmentIndex

# Of the streams whose runs are all final, this many of the latest stay in the status.
KEPT_FINISHED_STREAMS = 1024
_UNFINISHED = "id NOT IN (SELECT run FROM updates WHERE final)"


class RunTable:
    """The table adds and saves runs, and builds a `Run` from what the log has of one."""

    def __init__(
        self,
        db: sqlite3.Connection,
        *,
        segments: SegmentIndex,
        results: ResultTables,
        count_logged: Callable[[int], int],
    ) -> None:
        """`count_logged` gives the number of spectra that have been logged under a run's key."""
        self._db = db
        self._segments = segments
        self._results = results
        self._count_logged = count_logged
        self._first_value = functools.partial(first_value, db)

    def unfinished(self) -> Iterator[Run]:
        return self.select(_UNFINISHED)

    def unfinished_or_recent(self) -> Iterator[Run]:
        """Yield each recent stream's latest run, and any run that lacks its final update, oldest first."""
        finished = f"SELECT id FROM runs WHERE id IN ({LATEST_RUNS}) AND NOT {_UNFINISHED} ORDER BY id DESC"
        return self.select(f"{_UNFINISHED} OR id IN ({finished} LIMIT {KEPT_FINISHED_STREAMS})")

    def find(self, stream: str, number: int) -> Run | None:
        return next(self.select("stream = ? AND number = ?", stream, number), None)

    def select(self, condition: str = "1", *values: object, limit: int = -1) -> Iterator[Run]:
        """Yield the runs that meet an SQL condition, oldest first. A negative `limit` means all of them."""
        columns = "id, stream, number, opened_at, settings, bands, axis, closed, n_coords, expired, set_aside, json"
        query = f"SELECT {columns} FROM runs LEFT JOIN details ON run = id WHERE {condition} ORDER BY id LIMIT {limit}"
        for row in self._db.execute(query, values).fetchall():
            key, stream, number, opened_at, settings, bands, axis, closed, n_coords, expired, set_aside, details = row
            run = Run(
                key=key,
                stream=stream,
                number=number,
                opened_at=opened_at,
                settings=decode_settings(settings),
                bands=bands,
                axis=None if axis is None else np.frombuffer(axis, "<f8"),
                details=msgspec.json.decode(details or "{}", type=RunDetails),
                closed=bool(closed),
                n_logged=self._count_logged(key),
                n_coords=n_coords,
                n_expired=expired,
                set_aside=msgspec.json.decode(set_aside, type=list[tuple[int, int]]),
            )
            self._complete(run)
            yield run

    def _complete(self, run: Run) -> None:
        """Fill in what other tables have: the latest update, a redo's counts, and the time of the last spectra."""
        run.update = self._results.latest(run)
        if redo_source := run.details.redo_source:
            skipped = redo_source.original.first
            # This is None if the original has been deleted.
            expired = self._first_value("SELECT expired FROM runs WHERE id = ?", redo_source.key)
            run.n_logged = (
                self._count_logged(redo_source.key) - skipped
                if redo_source.n_spectra is None
                else redo_source.n_spectra
            )
            run.n_expired = run.n_logged if expired is None else min(max(expired - skipped, 0), run.n_logged)
        if segments := self._segments.of_run.get(run.spectra_key):
            run.idleness.fed_at = segments[-1].logged_at
        elif run.update:
            run.idleness.fed_at = run.update.time
        else:
            run.idleness.fed_at = run.opened_at

    def add(
        self, stream: str, *, settings: Settings, bands: int, axis: Array | None, time: float, details: RunDetails
    ) -> Run:
        axis = None if axis is None else axis.astype("<f8")
        # A number is never used twice, even if its run has been deleted.
        number = self.last_number(stream) + 1
        self._db.execute("REPLACE INTO streams VALUES (?, ?)", (stream, number))
        settings_json = msgspec.json.encode(for_storage(settings)).decode()
        key = self._db.execute(
            "INSERT INTO runs (stream, number, opened_at, settings, bands, axis) VALUES (?, ?, ?, ?, ?, ?)",
            (stream, number, time, settings_json, bands, None if axis is None else axis.data),
        ).lastrowid
        assert key is not None
        run = Run(
            key=key,
            stream=stream,
            number=number,
            opened_at=time,
            settings=settings,
            bands=bands,
            axis=axis,
            details=details,
        )
        run.idleness.fed_at = time
        self.save(run)
        return run

    def save(self, run: Run) -> None:
        """Write what can change about a run, except its spectra and results."""
        self._db.execute(
            "UPDATE runs SET closed = ?, n_coords = ?, set_aside = ? WHERE id = ?",
            (run.closed, run.n_coords, msgspec.json.encode(run.set_aside).decode(), run.key),
        )
        self._db.execute("REPLACE INTO details VALUES (?, ?)", (run.key, msgspec.json.encode(run.details).decode()))

    def numbers(self, stream: str) -> list[int]:
        """Return the numbers of the stream's runs that have not been deleted, oldest first."""
        rows = self._db.execute("SELECT number FROM runs WHERE stream = ? ORDER BY id", [stream])
        return [number for (number,) in rows]

    def last_number(self, stream: str) -> int:
        """Return the highest number that the stream has given to a run, or 0 if it has had none."""
        return int(self._first_value("SELECT last_run FROM streams WHERE name = ?", stream) or 0)

    def was_deleted(self, stream: str, number: int) -> bool:
        return number <= self.last_number(stream) and number not in self.numbers(stream)
