"""The log's parts behind one transaction. Writes join it until `commit`, which returns once they are on disk."""

import functools
import itertools
import json
import logging
import math
import sqlite3
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import msgspec
import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.settings import Settings, as_plain
from ossmf.wire.messages import Batch, Logged

from ..runs import Run
from . import inventory, schema
from .checkpoints import Checkpoints
from .disk import Disk, on_disk
from .first_format import FirstFormat
from .records import Record
from .results import Results, settings_from
from .segment import Segment, Stored
from .segments import Segments
from .senders import Senders
from .snapshot import Snapshot
from .tidying import Tidying

logger = logging.getLogger(__name__)

WRITE_ERRORS = (sqlite3.OperationalError, OSError)  # such as a full disk. After one, call `rollback`


class Log:
    def __init__(
        self,
        folder: Path,
        *,
        synced: bool = True,
        limit_bytes: float = math.inf,
        accept_loss: bool = False,
        chores: Executor | None = None,
    ) -> None:
        """`limit_bytes` only scales its parts, so that none is a large share of it."""
        self.path, self._synced = folder / "log.sqlite3", synced
        self._journal = folder / "log.sqlite3-wal"
        self._journal_bytes = int(np.clip(limit_bytes / 50, 2**16, 4 * 2**20))
        with ExitStack() as stack:
            self._db = db = schema.connect(self.path, synced)
            # Closing any handle of this file would drop SQLite's lock on it, so backups share one that outlives it.
            self._raw = stack.enter_context(self.path.open("rb", buffering=0))
            stack.callback(db.close)
            self._one = functools.partial(schema.first_value, db)
            self._page_bytes: int = self._one("PRAGMA page_size")
            self._thaw()
            with suppress(sqlite3.OperationalError):  # on a full disk it can be read all the same
                self.upgrade()
            self.name: str = self._one("SELECT name FROM identity")
            reserve = max(self._journal_bytes, 64 * self._page_bytes)
            self.disk = Disk(
                folder, journal=self._journal, reserve_bytes=reserve, chores=chores or ThreadPoolExecutor(1)
            )
            stack.callback(self.disk.close)
            self.segments = Segments(db, self.disk, segment_bytes=int(np.clip(limit_bytes / 64, 2**15, 2**26)))
            self._senders, self._first_format, self.results = Senders(db), FirstFormat(db), Results(db)
            self.checkpoints = Checkpoints(self.disk, self._first_format)
            self.tidying = Tidying(
                db,
                disk=self.disk,
                segments=self.segments,
                results=self.results,
                first_format=self._first_format,
                commit=self.commit,
            )
            self._take_stock(accept_loss)
            self._resources = stack.pop_all()

    def upgrade(self) -> None:
        schema.upgrade(self._db)

    def _take_stock(self, accept_loss: bool) -> None:
        inventory.check_segments(self.disk, self.segments, accept_loss=accept_loss)
        unfinished = {run.key: run for run in self.live_runs() if not run.final}
        for run in unfinished.values():
            if not run.closed:
                inventory.adopt_unindexed(run, self.disk, self.segments, self._senders)
                self.commit()
        ends = {key: self._end(key) for (key,) in self._db.execute("SELECT id FROM runs").fetchall()}
        inventory.clear_segments(self._db, self.disk, self.segments, ends)
        inventory.check_checkpoints(self.checkpoints, unfinished)

    # Transactions

    def commit(self, with_index: bool = False) -> None:
        with_index |= self._db.in_transaction
        self.segments.sync(self._synced)
        if with_index:
            self.segments.write_index()
            self._senders.write_index()
            self._db.commit()
        self.segments.committed(with_index=with_index)
        self._senders.committed(with_index=with_index)

    def rollback(self) -> None:
        self._db.rollback()
        self.segments.rollback()
        self._senders.rollback()

    def close(self) -> None:
        """What has not been committed is forgotten."""
        self.rollback()
        with suppress(*WRITE_ERRORS):
            self.commit(with_index=bool(self.segments.unindexed))
        self._resources.close()

    # Room

    @property
    def spectra_bytes(self) -> int:
        """As they were sent."""
        return self.segments.spectra_bytes + self.unmoved_bytes

    @property
    def unmoved_bytes(self) -> int:
        """Spectra that are still rows of format 1."""
        return sum(self._first_format.spectra_bytes.values())

    def database_bytes(self) -> int:
        """What SQLite's files take besides spectra and checkpoints. That cannot be told while spectra are moving."""
        if self.unmoved_bytes:
            return 0
        journal = self._journal.stat().st_size if self._journal.exists() else 0
        pages = self._one("PRAGMA page_count") * self._page_bytes
        return int(max(pages - self._first_format.checkpoint_bytes, 0) + max(journal, self._journal_bytes))

    def snapshot(self) -> Snapshot:
        """Nothing is tidied until it has given SQLite's main file, or is closed."""
        self.commit()
        self._db.execute("PRAGMA wal_autocheckpoint = 0")
        self.frozen = True
        files = self.checkpoints.files() | {segment.name: segment.end.offset for segment in self.segments}
        try:
            return Snapshot(self.disk, database=self._raw, journal=self._journal, files=files, thaw=self._thaw)
        except OSError:
            self._thaw()
            raise

    def _thaw(self) -> None:
        self._db.execute(f"PRAGMA wal_autocheckpoint = {self._journal_bytes // self._page_bytes}")
        self._db.execute(f"PRAGMA journal_size_limit = {self._journal_bytes}")
        self.frozen = False

    # Runs

    def live_runs(self) -> Iterator[Run]:
        """Each stream's latest run, and any earlier one that still lacks its final update; oldest first."""
        return self.runs(f"id IN ({schema.LATEST_RUNS}) OR id NOT IN (SELECT run FROM updates WHERE final)")

    def find_run(self, stream: str, number: int) -> Run | None:
        return next(self.runs("stream = ? AND number = ?", stream, number), None)

    def runs(self, condition: str = "1", *values: object) -> Iterator[Run]:
        columns = "id, stream, number, opened_at, settings, bands, axis, closed, n_coords, expired, set_aside"
        for row in self._db.execute(f"SELECT {columns} FROM runs WHERE {condition} ORDER BY id", values).fetchall():
            key, stream, number, opened_at, settings, bands, axis, closed, n_coords, expired, set_aside = row
            run = Run(
                key=key,
                stream=stream,
                number=number,
                settings=settings_from(settings),
                bands=bands,
                axis=None if axis is None else np.frombuffer(axis, "<f8"),
                closed=bool(closed),
                n_logged=self._end(key),
                n_coords=n_coords,
                first=expired,
                set_aside=msgspec.json.decode(set_aside, type=list[tuple[int, int]]),
            )
            run.update = self.results.latest(run)
            last = self.segments.of_run.get(key, [])[-1:]
            run.idleness.fed_at = last[0].logged_at if last else run.update.time if run.update else opened_at
            yield run

    def _end(self, key: int) -> int:
        return max(self.segments.end(key), self._first_format.end(key), self._expired(key))

    def _expired(self, key: int) -> int:
        return int(self._one("SELECT expired FROM runs WHERE id = ?", key))

    def add_run(self, stream: str, *, settings: Settings, bands: int, axis: Array | None, time: float) -> Run:
        axis = None if axis is None else axis.astype("<f8")
        number = (self._one("SELECT last_run FROM streams WHERE name = ?", stream) or 0) + 1  # never used twice
        self._db.execute("REPLACE INTO streams VALUES (?, ?)", (stream, number))
        key = self._db.execute(
            "INSERT INTO runs (stream, number, opened_at, settings, bands, axis) VALUES (?, ?, ?, ?, ?, ?)",
            (stream, number, time, json.dumps(as_plain(settings)), bands, None if axis is None else axis.data),
        ).lastrowid
        assert key is not None
        run = Run(key=key, stream=stream, number=number, settings=settings, bands=bands, axis=axis)
        run.idleness.fed_at = time
        return run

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

    def delete(self, runs: list[Run]) -> None:
        """Commits. It writes only a few small rows; files and results follow."""
        self.disk.give_up_reserve(keep=0)
        self.upgrade()
        self.commit()
        keys = [[run.key] for run in runs]
        self._db.executemany("DELETE FROM senders WHERE run = ?", keys)
        self._db.executemany("DELETE FROM runs WHERE id = ?", keys)
        self._drop([segment for run in runs for segment in self.segments.of_run.get(run.key, [])])
        for run in runs:
            self.checkpoints.drop_all(run.key)
            self.tidying.deleted.append(run.key)

    # Spectra

    def last_seq(self, run: Run, publisher: str) -> int:
        sender = self._senders.find(run.key, publisher)
        return sender.seq if sender else 0

    def append(self, run: Run, batch: Batch, time: float) -> None:
        sender = self._senders.note(run.key, batch.publisher, batch.seq)
        record = Record(spectra=batch.spectra, coords=batch.coords, sender=sender, seq=batch.seq, time=time)
        self.segments.append(run.key, run.n_logged, record)
        if batch.coords is not None and batch.coords.shape[1] > run.n_coords:
            run.n_coords = batch.coords.shape[1]
            self._db.execute("UPDATE runs SET n_coords = ? WHERE id = ?", (run.n_coords, run.key))

    def stored(self, run: Run, position: int) -> Iterator[Stored]:
        """Each batch from the one that holds this position on."""
        while position < run.n_logged:
            began = position
            source = self.segments if self.segments.holding(run.key, position) else self._first_format
            for stored in source.read(run.key, bands=run.bands, position=position):
                if (end := stored.position + len(stored.record.spectra)) > position >= stored.position:
                    yield stored
                    position = end
            if position == began:
                return

    def read(
        self, run: Run, position: int, most_bytes: int, with_coords: bool = False, stop: int | None = None
    ) -> list[Logged]:
        """The run's spectra from `position` on, with batches of one form joined. Damaged ones read as NaN."""
        found: list[tuple[Array, ...]] = []
        stop = run.n_logged if stop is None else stop
        for start, record, damaged in self.stored(run, position):
            if damaged:
                last = start + len(record.spectra) - 1
                logger.error("spectra %d to %d of %r are damaged in the log", start, last, run.stream)
            arrays = [record.spectra, record.coords] if with_coords else [record.spectra]
            rows = slice(max(position - start, 0), stop - start)
            found.append(tuple(array[rows] for array in arrays if array is not None))
            if (most_bytes := most_bytes - found[-1][0].nbytes) <= 0 or start + len(record.spectra) >= stop:
                break
        joined = []
        for _, alike in itertools.groupby(found, lambda arrays: (arrays[0].dtype, [a.shape[1] for a in arrays])):
            whole = [parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in zip(*alike, strict=True)]
            joined.append(Logged(whole[0], whole[1] if len(whole) > 1 else None))
        return joined

    def expirable(self, key: int) -> list[Segment]:
        """The run's segments, oldest first; none while some of its spectra have yet to move into them."""
        return [] if key in self._first_format.spectra_bytes else self.segments.of_run.get(key, [])

    def expire(self, segments: list[Segment]) -> None:
        """Commits. They must be the first of their runs, in order."""
        self.commit()
        self._db.executemany(
            "UPDATE runs SET expired = ? WHERE id = ?", [(segment.end.position, segment.run) for segment in segments]
        )
        self._drop(segments)

    def _drop(self, segments: list[Segment]) -> None:
        self.segments.write_index()
        self._senders.write_index()
        rows = [(segment.run, segment.start) for segment in segments]
        self._db.executemany("DELETE FROM segments WHERE run = ? AND start = ?", rows)
        self._db.commit()
        for segment in segments:
            self.segments.forget(segment)
        self.disk.remove({segment.name: on_disk(segment.end.offset) for segment in segments})
