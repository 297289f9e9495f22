"""The rows that say which runs there are."""

import functools
import sqlite3
from collections.abc import Callable, Iterator

import msgspec
import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.settings.validation import Settings

from ..runs.run import Details, Run
from .results import Results, settings_from
from .schema import LATEST_RUNS, first_value
from .segment_index import Segments

KEPT_FINISHED = 1024  # of the streams whose runs are all final, so many of the latest stay in the status
_UNFINISHED = "id NOT IN (SELECT run FROM updates WHERE final)"


class Catalogue:
    def __init__(
        self, db: sqlite3.Connection, *, segments: Segments, results: Results, end: Callable[[int], int]
    ) -> None:
        """`end` gives the number of spectra logged under a key."""
        self._db, self._segments, self._results, self._end = db, segments, results, end
        self._one = functools.partial(first_value, db)

    def unfinished(self) -> Iterator[Run]:
        return self.select(_UNFINISHED)

    def live(self) -> Iterator[Run]:
        """Each recent stream's latest run, and any that still lacks its final update; oldest first."""
        finished = f"SELECT id FROM runs WHERE id IN ({LATEST_RUNS}) AND NOT {_UNFINISHED} ORDER BY id DESC"
        return self.select(f"{_UNFINISHED} OR id IN ({finished} LIMIT {KEPT_FINISHED})")

    def find(self, stream: str, number: int) -> Run | None:
        return next(self.select("stream = ? AND number = ?", stream, number), None)

    def select(self, condition: str = "1", *values: object, most: int = -1) -> Iterator[Run]:
        columns = "id, stream, number, opened_at, settings, bands, axis, closed, n_coords, expired, set_aside, json"
        query = f"SELECT {columns} FROM runs LEFT JOIN details ON run = id WHERE {condition} ORDER BY id LIMIT {most}"
        for row in self._db.execute(query, values).fetchall():
            key, stream, number, opened_at, settings, bands, axis, closed, n_coords, expired, set_aside, details = row
            run = Run(
                key=key,
                stream=stream,
                number=number,
                opened_at=opened_at,
                settings=settings_from(settings),
                bands=bands,
                axis=None if axis is None else np.frombuffer(axis, "<f8"),
                details=msgspec.json.decode(details or "{}", type=Details),
                closed=bool(closed),
                n_logged=self._end(key),
                n_coords=n_coords,
                first=expired,
                set_aside=msgspec.json.decode(set_aside, type=list[tuple[int, int]]),
            )
            self._complete(run)
            yield run

    def _complete(self, run: Run) -> None:
        run.update = self._results.latest(run)
        if loan := run.details.loan:
            skipped, expired = loan.original.first, self._one("SELECT expired FROM runs WHERE id = ?", loan.key)
            run.n_logged = self._end(loan.key) - skipped if loan.count is None else loan.count
            run.first = run.n_logged if expired is None else min(max(expired - skipped, 0), run.n_logged)
        last = self._segments.of_run.get(run.spectra_key, [])[-1:]
        run.idleness.fed_at = last[0].logged_at if last else run.update.time if run.update else run.opened_at

    def add(
        self, stream: str, *, settings: Settings, bands: int, axis: Array | None, time: float, details: Details
    ) -> Run:
        axis = None if axis is None else axis.astype("<f8")
        number = self.last_number(stream) + 1  # never used twice
        self._db.execute("REPLACE INTO streams VALUES (?, ?)", (stream, number))
        stored = msgspec.json.encode(settings.as_stored()).decode()
        key = self._db.execute(
            "INSERT INTO runs (stream, number, opened_at, settings, bands, axis) VALUES (?, ?, ?, ?, ?, ?)",
            (stream, number, time, stored, bands, None if axis is None else axis.data),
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
        """What can change about it, but for its spectra and results."""
        self._db.execute(
            "UPDATE runs SET closed = ?, n_coords = ?, set_aside = ? WHERE id = ?",
            (run.closed, run.n_coords, msgspec.json.encode(run.set_aside).decode(), run.key),
        )
        self._db.execute("REPLACE INTO details VALUES (?, ?)", (run.key, msgspec.json.encode(run.details).decode()))

    def numbers(self, stream: str) -> list[int]:
        rows = self._db.execute("SELECT number FROM runs WHERE stream = ? ORDER BY id", [stream])
        return [number for (number,) in rows]

    def last_number(self, stream: str) -> int:
        return int(self._one("SELECT last_run FROM streams WHERE name = ?", stream) or 0)

    def was_deleted(self, stream: str, number: int) -> bool:
        return number <= self.last_number(stream) and number not in self.numbers(stream)
