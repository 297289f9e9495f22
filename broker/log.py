"""The SQLite log: everything that the broker must still know after a restart.

Writes join one transaction until `commit`, which returns only once they are on disk.
"""

import functools
import itertools
import logging
import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack
import msgspec
import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.settings import Settings, stored_settings
from ossmf.wire import codec
from ossmf.wire.messages import Batch, Logged, Report
from ossmf.wire.update import Update, with_assumptions

from . import schema
from .runs import Run

logger = logging.getLogger(__name__)

CHECKPOINTS_KEPT = 2
HISTORY_BYTES = 32 * 2**20
HISTORY_GROWTH = 1.08  # an update joins the history once the run has grown this much since the last that did

_LATEST_RUNS = "SELECT max(id) FROM runs GROUP BY stream"


class Log:
    def __init__(self, path: Path, synced: bool = True) -> None:
        self.path, self._db = path, schema.connect(path, synced)
        self.name: str = self._one("SELECT name FROM identity")
        self.starts: int = self._one("SELECT starts FROM identity")
        self._added: Counter[int] = Counter()  # bytes by run, written to `sizes` once for each commit
        self.spectra_bytes: int = self._one("SELECT coalesce(sum(bytes), 0) FROM sizes")

    def _one(self, query: str, *values: object) -> Any:
        row = self._db.execute(query, values).fetchone()
        return row and row[0]

    def commit(self) -> None:
        self._write_sizes()
        self._db.commit()

    def _write_sizes(self) -> None:
        if self._added:
            self._db.executemany(
                "UPDATE sizes SET bytes = bytes + ? WHERE run = ?", [(n, run) for run, n in self._added.items()]
            )
            self._added.clear()

    def rollback(self) -> None:
        self._db.rollback()
        self._added.clear()
        self.spectra_bytes = self._one("SELECT coalesce(sum(bytes), 0) FROM sizes")

    def room(self) -> tuple[int, int]:
        """The bytes that can still be written, and how many of them to keep from spectra."""
        disk = shutil.disk_usage(self.path.parent)
        reusable = self._one("PRAGMA freelist_count") * self._one("PRAGMA page_size")
        return disk.free + reusable, min(disk.total // 5, 512 * 2**20)

    def close(self) -> None:
        self._db.close()

    # Runs

    def live_runs(self) -> Iterator[Run]:
        """Each stream's latest run, and any earlier one that still lacks its final update; oldest first."""
        return self._runs(f"id IN ({_LATEST_RUNS}) OR id NOT IN (SELECT run FROM updates WHERE final)")

    def find_run(self, stream: str, number: int) -> Run | None:
        return next(self._runs("stream = ? AND number = ?", stream, number), None)

    def _runs(self, condition: str, *values: object) -> Iterator[Run]:
        columns = "id, stream, number, settings, bands, axis, closed, n_coords, expired, set_aside"
        for row in self._db.execute(f"SELECT {columns} FROM runs WHERE {condition} ORDER BY id", values).fetchall():
            key, stream, number, settings, bands, axis, closed, n_coords, expired, set_aside = row
            run = Run(
                key=key,
                stream=stream,
                number=number,
                settings=_settings(settings),
                bands=bands,
                axis=None if axis is None else np.frombuffer(axis, "<f8"),
                closed=bool(closed),
                n_coords=n_coords,
                first=expired,
                set_aside=msgspec.json.decode(set_aside, type=list[tuple[int, int]]),
            )
            run.n_logged = (
                self._one("SELECT start + count FROM batches WHERE run = ? ORDER BY start DESC", key) or expired
            )
            if frames := self._one("SELECT frames FROM updates WHERE run = ?", key):
                run.update = _unpack(frames, run.settings)
            yield run

    def add_run(self, stream: str, *, settings: Settings, bands: int, axis: Array | None, now: float) -> Run:
        axis = None if axis is None else axis.astype("<f8")
        number = (self._one("SELECT last_run FROM streams WHERE name = ?", stream) or 0) + 1  # never used twice
        self._db.execute("REPLACE INTO streams VALUES (?, ?)", (stream, number))
        key = self._db.execute(
            "INSERT INTO runs (stream, number, opened_at, settings, bands, axis) VALUES (?, ?, ?, ?, ?, ?)",
            (stream, number, now, msgspec.json.encode(settings).decode(), bands, _blob(axis)),
        ).lastrowid
        assert key is not None
        self._db.execute("INSERT INTO sizes VALUES (?, 0)", [key])
        return Run(key=key, stream=stream, number=number, settings=settings, bands=bands, axis=axis)

    def close_run(self, run: Run) -> None:
        self._db.execute("UPDATE runs SET closed = 1 WHERE id = ?", [run.key])

    def set_aside(self, run: Run, ranges: list[tuple[int, int]]) -> None:
        run.set_aside = sorted({*run.set_aside, *ranges})
        self._db.execute(
            "UPDATE runs SET set_aside = ? WHERE id = ?", (msgspec.json.encode(run.set_aside).decode(), run.key)
        )

    def numbers(self, stream: str) -> list[int]:
        return [
            number for (number,) in self._db.execute("SELECT number FROM runs WHERE stream = ? ORDER BY id", [stream])
        ]

    def was_deleted(self, stream: str, number: int) -> bool:
        last = self._one("SELECT last_run FROM streams WHERE name = ?", stream) or 0
        return number <= last and number not in self.numbers(stream)

    def delete(self, run: Run) -> None:
        self._write_sizes()
        self.spectra_bytes -= self._one("SELECT bytes FROM sizes WHERE run = ?", run.key)
        for table in schema.TABLES_BY_RUN:
            self._db.execute(f"DELETE FROM {table} WHERE run = ?", [run.key])
        self._db.execute("DELETE FROM runs WHERE id = ?", [run.key])

    # Spectra

    def last_seq(self, run: Run, publisher: str) -> int:
        return self._one("SELECT seq FROM publishers WHERE run = ? AND name = ?", run.key, publisher) or 0

    def append(self, run: Run, batch: Batch, now: float) -> None:
        spectra = batch.spectra
        coords = None if batch.coords is None else batch.coords.astype("<f8")
        places, values = _blob(coords), _blob(spectra)
        self._db.execute(
            "INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            (run.key, run.n_logged, len(spectra), now, spectra.dtype.str, _check_value(places, values), places, values),
        )
        self._added[run.key] += spectra.nbytes
        self.spectra_bytes += spectra.nbytes
        if coords is not None and coords.shape[1] > run.n_coords:
            run.n_coords = coords.shape[1]
            self._db.execute("UPDATE runs SET n_coords = ? WHERE id = ?", (run.n_coords, run.key))
        self._db.execute("REPLACE INTO publishers VALUES (?, ?, ?)", (run.key, batch.publisher, batch.seq))

    def read(self, run: Run, position: int, most_bytes: int, with_coords: bool = False) -> list[Logged]:
        """The run's spectra from `position` on, with batches of one form joined. Damaged ones read as NaN."""
        first = self._one("SELECT max(start) FROM batches WHERE run = ? AND start <= ?", run.key, position)
        columns = "start, count, dtype, check_value, coords, spectra"
        query = f"SELECT {columns} FROM batches WHERE run = ? AND start >= ? ORDER BY start"
        found: list[tuple[Array, ...]] = []
        for start, count, dtype, check_value, coords, spectra in self._db.execute(query, (run.key, first or 0)):
            if (skip := max(position - start, 0)) < count:
                if check_value != _check_value(coords, spectra):
                    logger.error("spectra %d to %d of %r are damaged in the log", start, start + count - 1, run.stream)
                    coords, spectra, dtype = None, np.full((count, run.bands), np.nan, "<f4").tobytes(), "<f4"
                blobs = [(spectra, dtype), (coords, "<f8")] if coords and with_coords else [(spectra, dtype)]
                found.append(tuple(np.frombuffer(blob, kind).reshape(count, -1)[skip:] for blob, kind in blobs))
                if (most_bytes := most_bytes - len(spectra)) <= 0:
                    break
        joined = []
        for _, alike in itertools.groupby(found, lambda arrays: (arrays[0].dtype, [a.shape[1] for a in arrays])):
            arrays = [parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in zip(*alike, strict=True)]
            joined.append(Logged(arrays[0], arrays[1] if len(arrays) > 1 else None))
        return joined

    def runs_with_spectra(self) -> list[int]:
        """Oldest first, the finished ones before the others."""
        self._write_sizes()
        query = "SELECT run FROM sizes LEFT JOIN updates USING (run) WHERE bytes > 0 ORDER BY final IS NOT 1, run"
        return [key for (key,) in self._db.execute(query)]

    def expire(self, key: int, *, before: float, logged_before: float, excess: float, most: float) -> tuple[int, int]:
        """Drop batches that end by position `before`, while they are too old or `excess` bytes remain to be freed.

        Returns the run's first remaining position, and the bytes freed.
        """
        first, freed = self._one("SELECT expired FROM runs WHERE id = ?", key), 0
        query = "SELECT start + count, logged_at, length(spectra) FROM batches WHERE run = ? ORDER BY start"
        for end, logged_at, size in self._db.execute(query, [key]):
            if end > before or freed >= most or (freed >= excess and logged_at >= logged_before):
                break
            first, freed = end, freed + size
        if freed:
            self._db.execute("DELETE FROM batches WHERE run = ? AND start < ?", (key, first))
            self._db.execute("DELETE FROM checkpoints WHERE run = ? AND position < ?", (key, first))
            self._db.execute("UPDATE runs SET expired = ? WHERE id = ?", (first, key))
            self._added[key] -= freed
            self.spectra_bytes -= freed
        return first, freed

    def shrink(self) -> None:
        """Commit, and give the pages that deletions have freed back to the disk."""
        self.commit()
        self._db.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE)")

    # Updates

    def last_version(self) -> int:
        return int(self._one("SELECT last_version FROM identity"))

    def put_update(self, run: Run, update: Update, report: Report, *, in_feed: bool) -> None:
        frames = msgpack.packb(codec.encode(update))
        self._db.execute("UPDATE identity SET last_version = ?", [update.version])
        self._db.execute(
            "REPLACE INTO updates VALUES (?, ?, ?, ?, ?)", (run.key, update.version, update.final, in_feed, frames)
        )
        if report.relevant is not None:
            extras = run.key, len(update.components), _blob(report.relevant.astype("<f4").ravel()), _blob(report.intake)
            self._db.execute("REPLACE INTO extras VALUES (?, ?, ?, ?)", extras)
        last = self._one("SELECT n_seen FROM history WHERE run = ? ORDER BY version DESC", run.key) or 0
        if len(update.components) and update.n_seen >= HISTORY_GROWTH * last:
            self._db.execute(
                "INSERT INTO history VALUES (?, ?, ?, ?)", (run.key, update.version, update.n_seen, frames)
            )
        if update.final:
            self._db.execute("DELETE FROM checkpoints WHERE run = ?", [run.key])

    def extras(self, run: Run) -> tuple[Array | None, Array | None]:
        """What last came with an update: the relevant points, and the saved screen."""
        if run.update is None or not len(run.update.components):
            return None, None
        k = len(run.update.components)
        found = self._db.execute("SELECT relevant, intake FROM extras WHERE run = ? AND k = ?", (run.key, k)).fetchone()
        relevant, intake = found or (b"", None)
        points = np.frombuffer(relevant, "<f4").reshape(-1, k)
        return points, intake and np.frombuffer(intake, np.uint8)

    def history(self, run: Run, after: int) -> list[Update]:
        """Thinned evenly, where all of it would be too large a message."""
        query = "SELECT version, length(frames) FROM history WHERE run = ? AND version > ? ORDER BY version"
        rows = self._db.execute(query, (run.key, after)).fetchall()
        stride = sum(size for _, size in rows) // HISTORY_BYTES + 1
        one = "SELECT frames FROM history WHERE run = ? AND version = ?"
        return [_unpack(self._one(one, run.key, version), run.settings) for version, _ in rows[::-stride][::-1]]

    def feed(self, stream: str | None, number: int | None, after: int | None) -> Iterator[Update]:
        """Each matching run's latest update, if it is newer than version `after`, in order of version.

        With neither `after` nor a run number, only each stream's latest run matches.
        """
        query = (
            "SELECT frames, settings FROM updates JOIN runs ON id = run WHERE in_feed AND version > :after"
            " AND (:stream IS NULL OR stream = :stream) AND (:number IS NULL OR number = :number)"
        )
        if after is None and number is None:
            query += f" AND id IN ({_LATEST_RUNS})"
        values = {"after": after or 0, "stream": stream, "number": number}
        rows = self._db.execute(f"{query} ORDER BY version", values)
        return (_unpack(frames, _settings(settings)) for frames, settings in rows)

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

    def checkpointed(self, key: int, newest: bool) -> int:
        return self._one(f"SELECT {'max' if newest else 'min'}(position) FROM checkpoints WHERE run = ?", key) or 0

    def checkpoint(self, run: Run, before: int) -> tuple[int, list[Array]]:
        """The position and parts of the latest checkpoint below position `before`; (0, []) if none."""
        position = self._one("SELECT max(position) FROM checkpoints WHERE run = ? AND position < ?", run.key, before)
        rows = self._db.execute(
            "SELECT model FROM checkpoints WHERE run = ? AND position = ? ORDER BY part", (run.key, position)
        )
        return position or 0, [np.frombuffer(part, np.uint8) for (part,) in rows]


def _blob(array: Array | None) -> memoryview | None:
    return None if array is None else np.ascontiguousarray(array).data


def _check_value(*blobs: codec.Frame | None) -> int:
    """The sum of their 64-bit words, which finds damage as well as is needed at a tenth of a CRC's cost."""
    total = 0
    for blob in filter(None, blobs):
        data = np.frombuffer(blob, np.uint8)
        whole = len(data) - len(data) % 8
        total += int(data[:whole].view("<u8").sum()) + int.from_bytes(data[whole:].tobytes(), "little")
    return (total + (total >> 63)) % 2**63


@functools.lru_cache
def _settings(text: str) -> Settings:
    return stored_settings(msgspec.json.decode(text, type=dict[str, Any]))


def _unpack(frames: bytes, settings: Settings) -> Update:
    try:
        update: Update = codec.decode(msgpack.unpackb(frames), Update)
    except (ValueError, TypeError, KeyError) as error:
        raise codec.MessageError(f"an update cannot be read: {error}") from None
    return with_assumptions(update, settings)
