"""The SQLite log: everything that the broker must still know after a restart.

Writes join one transaction until `commit`, which returns only once they are on disk.
"""

import itertools
import sqlite3
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack
import msgspec
import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.settings import Settings
from ossmf.errors import UnavailableError
from ossmf.wire import codec
from ossmf.wire.messages import Batch, Logged, Report
from ossmf.wire.update import Update

from .runs import Run

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"oSSM")
CHECKPOINTS_KEPT = 2
HISTORY_GROWTH = 1.08  # an update joins the history once the run has grown this much since the last that did

_SCHEMA = f"""
BEGIN;
CREATE TABLE identity (name TEXT NOT NULL, last_version INTEGER NOT NULL, starts INTEGER NOT NULL);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, number INTEGER NOT NULL,
    opened_at REAL NOT NULL, closed INTEGER NOT NULL DEFAULT 0, n_coords INTEGER NOT NULL DEFAULT 0,
    expired INTEGER NOT NULL DEFAULT 0, settings TEXT NOT NULL, bands INTEGER NOT NULL, axis BLOB,
    UNIQUE (stream, number));
CREATE TABLE batches (
    run INTEGER NOT NULL, start INTEGER NOT NULL, count INTEGER NOT NULL, logged_at REAL NOT NULL,
    dtype TEXT NOT NULL, coords BLOB, spectra BLOB NOT NULL, PRIMARY KEY (run, start));
CREATE TABLE publishers (
    run INTEGER NOT NULL, name TEXT NOT NULL, seq INTEGER NOT NULL, PRIMARY KEY (run, name)) WITHOUT ROWID;
CREATE TABLE updates (
    run INTEGER PRIMARY KEY, version INTEGER NOT NULL UNIQUE, final INTEGER NOT NULL,
    in_feed INTEGER NOT NULL, frames BLOB NOT NULL, relevant BLOB NOT NULL, intake BLOB);
CREATE TABLE history (
    run INTEGER NOT NULL, version INTEGER NOT NULL, n_seen INTEGER NOT NULL, frames BLOB NOT NULL,
    PRIMARY KEY (run, version));
CREATE TABLE checkpoints (
    run INTEGER NOT NULL, position INTEGER NOT NULL, part INTEGER NOT NULL, model BLOB NOT NULL,
    PRIMARY KEY (run, position, part));
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
"""
_LATEST_RUNS = "SELECT max(id) FROM runs GROUP BY stream"


class Log:
    def __init__(self, path: Path) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path, timeout=0)
        except (OSError, sqlite3.Error) as error:
            raise UnavailableError(f"cannot use the data folder {path.parent}: {error}") from None
        try:
            self._prepare(path)
        except BaseException as error:
            self._db.close()
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise UnavailableError(f"another broker is using the data folder {path.parent}") from None
            if isinstance(error, sqlite3.Error):
                raise UnavailableError(f"cannot open the log {path}: {error}") from None
            raise

    def _prepare(self, path: Path) -> None:
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")  # held until this process ends, however it does
        fresh = self._one("SELECT count(*) FROM sqlite_schema") == 0
        if not fresh and self._one("PRAGMA application_id") != APPLICATION_ID:
            raise UnavailableError(f"{path} is not an ossmf log")
        if (version := self._one("PRAGMA user_version")) > FORMAT_VERSION:
            raise UnavailableError(
                f"{path} has format version {version}, and this ossmf reads up to {FORMAT_VERSION}: upgrade ossmf"
            )
        self._db.executescript(
            "PRAGMA page_size = 16384; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON"
        )
        if fresh:
            self._db.executescript(_SCHEMA)
            self._db.execute("INSERT INTO identity VALUES (?, 0, 0)", [uuid.uuid4().hex[:12]])
        self._db.execute("UPDATE identity SET starts = starts + 1")
        self._db.commit()
        self.name: str = self._one("SELECT name FROM identity")
        self.starts: int = self._one("SELECT starts FROM identity")

    def _one(self, query: str, *values: object) -> Any:
        row = self._db.execute(query, values).fetchone()
        return row and row[0]

    def commit(self) -> None:
        self._db.commit()

    def rollback(self) -> None:
        self._db.rollback()

    def close(self) -> None:
        self._db.close()

    # Runs

    def live_runs(self) -> Iterator[Run]:
        """Each stream's latest run, and any earlier one that still lacks its final update; oldest first."""
        return self._runs(f"id IN ({_LATEST_RUNS}) OR id NOT IN (SELECT run FROM updates WHERE final)")

    def find_run(self, stream: str, number: int) -> Run | None:
        return next(self._runs("stream = ? AND number = ?", stream, number), None)

    def _runs(self, condition: str, *values: object) -> Iterator[Run]:
        columns = "id, stream, number, settings, bands, axis, closed, n_coords, expired"
        for row in self._db.execute(f"SELECT {columns} FROM runs WHERE {condition} ORDER BY id", values).fetchall():
            key, stream, number, settings, bands, axis, closed, n_coords, expired = row
            axis = None if axis is None else np.frombuffer(axis, "<f8")
            run = Run(key, stream, number, msgspec.json.decode(settings, type=Settings), bands, axis, bool(closed))
            run.n_coords, run.first = n_coords, expired
            run.n_logged = (
                self._one("SELECT start + count FROM batches WHERE run = ? ORDER BY start DESC", key) or expired
            )
            if frames := self._one("SELECT frames FROM updates WHERE run = ?", key):
                run.update = _unpack(frames)
            yield run

    def add_run(self, stream: str, number: int, settings: Settings, bands: int, axis: Array | None, now: float) -> Run:
        axis = None if axis is None else axis.astype("<f8")
        key = self._db.execute(
            "INSERT INTO runs (stream, number, opened_at, settings, bands, axis) VALUES (?, ?, ?, ?, ?, ?)",
            (stream, number, now, msgspec.json.encode(settings).decode(), bands, _blob(axis)),
        ).lastrowid
        assert key is not None
        return Run(key, stream, number, settings, bands, axis)

    def close_run(self, run: Run) -> None:
        self._db.execute("UPDATE runs SET closed = 1 WHERE id = ?", [run.key])

    # Spectra

    def last_seq(self, run: Run, publisher: str) -> int:
        return self._one("SELECT seq FROM publishers WHERE run = ? AND name = ?", run.key, publisher) or 0

    def append(self, run: Run, batch: Batch, now: float) -> None:
        spectra = batch.spectra
        coords = None if batch.coords is None else batch.coords.astype("<f8")
        self._db.execute(
            "INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?, ?)",
            (run.key, run.n_logged, len(spectra), now, spectra.dtype.str, _blob(coords), _blob(spectra)),
        )
        if coords is not None and coords.shape[1] > run.n_coords:
            run.n_coords = coords.shape[1]
            self._db.execute("UPDATE runs SET n_coords = ? WHERE id = ?", (run.n_coords, run.key))
        self._db.execute("REPLACE INTO publishers VALUES (?, ?, ?)", (run.key, batch.publisher, batch.seq))

    def read(self, run: Run, position: int, most_bytes: int, with_coords: bool = False) -> list[Logged]:
        """The run's spectra from `position` on, with batches of one form joined."""
        first = self._one("SELECT max(start) FROM batches WHERE run = ? AND start <= ?", run.key, position)
        query = "SELECT start, count, dtype, coords, spectra FROM batches WHERE run = ? AND start >= ? ORDER BY start"
        found: list[tuple[Array, ...]] = []
        for start, count, dtype, coords, spectra in self._db.execute(query, (run.key, first or 0)):
            if (skip := max(position - start, 0)) < count:
                blobs = [(spectra, dtype), (coords, "<f8")] if coords and with_coords else [(spectra, dtype)]
                found.append(tuple(np.frombuffer(blob, kind).reshape(count, -1)[skip:] for blob, kind in blobs))
                if (most_bytes := most_bytes - len(spectra)) <= 0:
                    break
        joined = []
        for _, alike in itertools.groupby(found, lambda arrays: (arrays[0].dtype, [a.shape[1] for a in arrays])):
            arrays = [parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in zip(*alike, strict=True)]
            joined.append(Logged(arrays[0], arrays[1] if len(arrays) > 1 else None))
        return joined

    # Updates

    def last_version(self) -> int:
        return int(self._one("SELECT last_version FROM identity"))

    def put_update(self, run: Run, update: Update, report: Report, in_feed: bool) -> None:
        frames, relevant = msgpack.packb(codec.encode(update)), _blob(report.relevant.astype("<f4").ravel())
        self._db.execute("UPDATE identity SET last_version = ?", [update.version])
        self._db.execute(
            "REPLACE INTO updates VALUES (?, ?, ?, ?, ?, ?, ?)",
            (run.key, update.version, update.final, in_feed, frames, relevant, _blob(report.intake)),
        )
        last = self._one("SELECT n_seen FROM history WHERE run = ? ORDER BY version DESC", run.key) or 0
        if len(update.components) and update.n_seen >= HISTORY_GROWTH * last:
            self._db.execute(
                "INSERT INTO history VALUES (?, ?, ?, ?)", (run.key, update.version, update.n_seen, frames)
            )
        if update.final:
            self._db.execute("DELETE FROM checkpoints WHERE run = ?", [run.key])

    def extras(self, run: Run) -> tuple[Array | None, Array | None]:
        """What came with the run's latest update: the relevant points, and the saved screen."""
        if run.update is None or not len(run.update.components):
            return None, None
        relevant, intake = self._db.execute("SELECT relevant, intake FROM updates WHERE run = ?", [run.key]).fetchone()
        points = np.frombuffer(relevant, "<f4").reshape(-1, len(run.update.components))
        return points, intake and np.frombuffer(intake, np.uint8)

    def history(self, run: Run, after: int) -> list[Update]:
        query = "SELECT frames FROM history WHERE run = ? AND version > ? ORDER BY version"
        return [_unpack(frames) for (frames,) in self._db.execute(query, (run.key, after))]

    def feed(self, stream: str | None, number: int | None, after: int | None) -> Iterator[Update]:
        """Each matching run's latest update, if it is newer than version `after`, in order of version.

        With neither `after` nor a run number, only each stream's latest run matches.
        """
        query = (
            "SELECT frames FROM updates JOIN runs ON id = run WHERE in_feed AND version > :after"
            " AND (:stream IS NULL OR stream = :stream) AND (:number IS NULL OR number = :number)"
        )
        if after is None and number is None:
            query += f" AND id IN ({_LATEST_RUNS})"
        values = {"after": after or 0, "stream": stream, "number": number}
        return (_unpack(frames) for (frames,) in self._db.execute(f"{query} ORDER BY version", values))

    # Checkpoints

    def put_checkpoint(self, run: Run, position: int, parts: list[Array]) -> None:
        self._db.execute("DELETE FROM checkpoints WHERE run = ? AND position = ?", (run.key, position))
        self._db.executemany(
            "INSERT INTO checkpoints VALUES (?, ?, ?, ?)",
            [(run.key, position, index, _blob(part)) for index, part in enumerate(parts)],
        )
        self._db.execute(
            "DELETE FROM checkpoints WHERE run = :run AND position NOT IN (SELECT DISTINCT position"
            " FROM checkpoints WHERE run = :run ORDER BY position DESC LIMIT :kept)",
            {"run": run.key, "kept": CHECKPOINTS_KEPT},
        )

    def checkpoint(self, run: Run, before: int) -> tuple[int, list[Array]]:
        """The position and parts of the latest checkpoint below position `before`; (0, []) if none."""
        position = self._one("SELECT max(position) FROM checkpoints WHERE run = ? AND position < ?", run.key, before)
        rows = self._db.execute(
            "SELECT model FROM checkpoints WHERE run = ? AND position = ? ORDER BY part", (run.key, position)
        )
        return position or 0, [np.frombuffer(part, np.uint8) for (part,) in rows]


def _blob(array: Array | None) -> memoryview | None:
    return None if array is None else np.ascontiguousarray(array).data


def _unpack(frames: bytes) -> Update:
    update: Update = codec.decode(msgpack.unpackb(frames), Update)
    return update
