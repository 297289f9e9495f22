"""The class `Log` joins the log's tables and files behind one transaction."""

import functools
import logging
import math
import sqlite3
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from ossmf.wire.messages import Batch, Logged

from ..runs.run import Run
from . import block_reading, database, schema, startup_check
from .backup_snapshot import Snapshot
from .checkpoint_store import CheckpointStore
from .disk import Disk, size_on_disk
from .format_1.migration import Format1Migration
from .format_1.old_tables import Format1Tables
from .format_1.upgrade import upgrade_tables
from .housekeeping import Housekeeping
from .publisher_table import PublisherTable
from .record_format import BatchRecord
from .result_tables import ResultTables
from .run_table import RunTable
from .segment_file import Segment, StoredBatch
from .segment_index import SegmentIndex

logger = logging.getLogger(__name__)

# A write raises one of these if it fails, as on a full disk. Call `Log.rollback` after one.
WRITE_ERRORS = (sqlite3.OperationalError, OSError)


class Log:
    """Writes join the log's transaction until `commit`, which returns once they are on disk."""

    def __init__(
        self,
        folder: Path,
        *,
        synced: bool = True,
        limit_bytes: float = math.inf,
        accept_loss: bool = False,
        executor: Executor | None = None,
    ) -> None:
        """Open the log in a data folder, and check its files.

        `limit_bytes` only scales the log's parts, so that none is a large share of the limit. `executor` runs the slow
        work on files, which by default has a thread of its own.
        """
        self.path = folder / "log.sqlite3"
        self._synced = synced
        self._journal = folder / "log.sqlite3-wal"
        self._journal_bytes = int(np.clip(limit_bytes / 50, 2**16, 4 * 2**20))
        with ExitStack() as stack:
            self._db = db = database.connect(self.path, synced=synced)
            # Closing any handle of this file would drop SQLite's lock on it, so backups share one that outlives it.
            self._database_file = stack.enter_context(self.path.open("rb", buffering=0))
            stack.callback(db.close)
            self._first_value = functools.partial(schema.first_value, db)
            self._page_bytes: int = self._first_value("PRAGMA page_size")
            self._unfreeze()
            # On a full disk the upgrade fails, but the log can be read all the same.
            with suppress(sqlite3.OperationalError):
                self.upgrade()
            self.name: str = self._first_value("SELECT name FROM identity")
            reserve_bytes = max(self._journal_bytes, 64 * self._page_bytes)
            self.disk = Disk(
                folder, journal=self._journal, reserve_bytes=reserve_bytes, executor=executor or ThreadPoolExecutor(1)
            )
            stack.callback(self.disk.close)
            self.segments = SegmentIndex(db, self.disk, segment_bytes=int(np.clip(limit_bytes / 64, 2**15, 2**26)))
            self._publishers = PublisherTable(db)
            self._old_tables = Format1Tables(db)
            self.results = ResultTables(db)
            self.runs = RunTable(db, segments=self.segments, results=self.results, count_logged=self._n_logged)
            self.checkpoints = CheckpointStore(self.disk, self._old_tables)
            migration = Format1Migration(
                db, old_tables=self._old_tables, disk=self.disk, segments=self.segments, commit=self.commit
            )
            self.housekeeping = Housekeeping(
                db, disk=self.disk, results=self.results, migration=migration, commit=self.commit
            )
            self._check_files(accept_loss)
            self._resources = stack.pop_all()

    def upgrade(self) -> None:
        """Bring the tables to the present format, if they are not in it yet."""
        upgrade_tables(self._db)

    def _check_files(self, accept_loss: bool) -> None:
        startup_check.check_segments(self.disk, self.segments, accept_loss=accept_loss)
        for run in list(self.runs.unfinished()):
            if not (run.closed or run.details.redo_source):
                startup_check.adopt_unindexed(run, self.disk, self.segments, self._publishers)
                self.commit()
        ends = {key: self._n_logged(key) for (key,) in self._db.execute("SELECT id FROM runs").fetchall()}
        startup_check.remove_unindexed_files(self._db, self.disk, self.segments, ends)
        startup_check.check_checkpoints(self.checkpoints, {run.key: run for run in self.runs.unfinished()})

    # Transactions

    def commit(self, with_index: bool = False) -> None:
        """Make the writes durable. The index is written only if that is asked for, or SQLite has other changes."""
        with_index |= self._db.in_transaction
        self.segments.sync(self._synced)
        if with_index:
            self.segments.write_index()
            self._publishers.write_index()
            self._db.commit()
        self.segments.note_commit(with_index=with_index)
        self._publishers.note_commit(with_index=with_index)

    def rollback(self) -> None:
        self._db.rollback()
        self.segments.rollback()
        self._publishers.rollback()

    def close(self) -> None:
        """Close the log. What has not been committed is forgotten."""
        self.rollback()
        with suppress(*WRITE_ERRORS):
            self.commit(with_index=bool(self.segments.unindexed))
        self._resources.close()

    # Space on disk

    @property
    def spectra_bytes(self) -> int:
        """This is the size of the logged spectra as they were sent."""
        return self.segments.spectra_bytes + self.unmigrated_bytes

    @property
    def unmigrated_bytes(self) -> int:
        """This is the size of the spectra that are still rows of format 1."""
        return sum(self._old_tables.spectra_bytes.values())

    def database_bytes(self) -> int:
        """Return what SQLite's files take besides spectra and checkpoints.

        That cannot be told while spectra of format 1 remain, so it is then 0.
        """
        if self.unmigrated_bytes:
            return 0
        journal = self._journal.stat().st_size if self._journal.exists() else 0
        pages = self._first_value("PRAGMA page_count") * self._page_bytes
        return int(max(pages - self._old_tables.checkpoint_bytes, 0) + max(journal, self._journal_bytes))

    def snapshot(self) -> Snapshot:
        """Hold the log still for a backup. Housekeeping pauses until that has read SQLite's main file, or is closed."""
        self.commit()
        self._db.execute("PRAGMA wal_autocheckpoint = 0")
        self.is_frozen = True
        files = self.checkpoints.files() | {segment.name: segment.end.offset for segment in self.segments}
        try:
            return Snapshot(
                self.disk, database=self._database_file, journal=self._journal, files=files, unfreeze=self._unfreeze
            )
        except OSError:
            self._unfreeze()
            raise

    def _unfreeze(self) -> None:
        """Let SQLite move its journal into its main file, which a snapshot suspends."""
        self._db.execute(f"PRAGMA wal_autocheckpoint = {self._journal_bytes // self._page_bytes}")
        self._db.execute(f"PRAGMA journal_size_limit = {self._journal_bytes}")
        self.is_frozen = False

    # Runs

    def _n_logged(self, key: int) -> int:
        """Return the number of spectra that have been logged under this key, with those that have expired."""
        return max(self.segments.end(key), self._old_tables.end(key), self._n_expired(key))

    def _n_expired(self, key: int) -> int:
        return int(self._first_value("SELECT expired FROM runs WHERE id = ?", key) or 0)

    def delete(self, runs: list[Run]) -> None:
        """Delete these runs, and commit. That writes only a few small rows, and their files and results go later."""
        self.disk.release_reserve(keep=0)
        self.upgrade()
        self.commit()
        keys = [[run.key] for run in runs]
        for table in "senders", "details":
            self._db.executemany(f"DELETE FROM {table} WHERE run = ?", keys)
        self._db.executemany("DELETE FROM runs WHERE id = ?", keys)
        self._drop_segments([segment for run in runs for segment in self.segments.of_run.get(run.key, [])])
        for run in runs:
            self.checkpoints.drop_all(run.key)
            self.housekeeping.deleted_keys.append(run.key)

    # Spectra

    def last_seq(self, run: Run, publisher: str) -> int:
        """Return the sequence number of the publisher's last batch in this run, or 0 if it has sent none."""
        state = self._publishers.find(run.key, publisher)
        return state.seq if state else 0

    def count_instruments(self, run: Run) -> int:
        return self._publishers.count_instruments(run.spectra_key)

    def append(self, run: Run, batch: Batch, time: float) -> None:
        number = self._publishers.note_batch(run.key, batch.publisher, batch.seq, batch.instrument)
        record = BatchRecord(
            spectra=batch.spectra,
            coords=batch.coords,
            publisher_number=number,
            seq=batch.seq,
            time=time,
            labels=batch.labels,
        )
        self.segments.append(run.key, run.n_logged, record)
        self.note_layout(run, batch)

    def note_layout(self, run: Run, batch: Batch) -> None:
        """Save the run if this batch has more coordinates than any before it, or is the first with labels."""
        n_coords = 0 if batch.coords is None else batch.coords.shape[1]
        if n_coords > run.n_coords or (batch.labels and not run.details.labelled):
            run.n_coords = max(n_coords, run.n_coords)
            run.details.labelled |= bool(batch.labels)
            self.runs.save(run)

    def read_batches(self, run: Run, position: int) -> Iterator[StoredBatch]:
        """Yield each batch from the one that holds this position on. A redo's batches are those of its original."""
        if not (redo_source := run.details.redo_source):
            yield from self._batches_under_key(run.key, bands=run.bands, position=position, end=run.n_logged)
            return
        skipped = redo_source.original.first
        batches = self._batches_under_key(
            redo_source.key, bands=redo_source.bands, position=position + skipped, end=run.n_logged + skipped
        )
        for start, record, is_damaged in batches:
            if redo_source.kept_bands is not None:
                record = record._replace(spectra=record.spectra.take(redo_source.kept_bands, axis=1))
            yield StoredBatch(start - skipped, record, is_damaged)

    def _batches_under_key(self, key: int, *, bands: int, position: int, end: int) -> Iterator[StoredBatch]:
        while position < end:
            start = position
            store = self.segments if self.segments.containing(key, position) else self._old_tables
            for stored in store.read(key, bands=bands, position=position):
                batch_end = stored.position + len(stored.record.spectra)
                if stored.position <= position < batch_end:
                    yield stored
                    position = batch_end
            if position == start:
                return

    def read(self, run: Run, position: int, max_bytes: int, stop: int | None = None) -> list[Logged]:
        """Return the run's spectra from `position` on, in blocks of one layout each. Damaged spectra read as NaN."""
        stop = run.n_logged if stop is None else min(stop, run.n_logged)
        # The limit is on what is read from the disk, which has all of the original's bands.
        if redo_source := run.details.redo_source:
            max_bytes = max_bytes * run.bands // redo_source.bands
        batches = (_report_damage(stored, run) for stored in self.read_batches(run, position))
        records = block_reading.cut_to_range(batches, start=position, stop=stop, max_bytes=max_bytes)
        return block_reading.join_into_blocks(records, functools.partial(self._publishers.instrument, run.spectra_key))

    def expirable(self, key: int) -> list[Segment]:
        """Return the run's segments that could expire, oldest first. None can while it has rows of format 1."""
        return [] if key in self._old_tables.spectra_bytes else self.segments.of_run.get(key, [])

    def expire(self, segments: list[Segment]) -> None:
        """Remove these segments, and commit. They must be the first of their runs, and in order."""
        self.commit()
        self._db.executemany(
            "UPDATE runs SET expired = ? WHERE id = ?", [(segment.end.position, segment.run) for segment in segments]
        )
        self._drop_segments(segments)

    def _drop_segments(self, segments: list[Segment]) -> None:
        self.segments.write_index()
        self._publishers.write_index()
        rows = [(segment.run, segment.start) for segment in segments]
        self._db.executemany("DELETE FROM segments WHERE run = ? AND start = ?", rows)
        self._db.commit()
        for segment in segments:
            self.segments.forget(segment)
        self.disk.remove({segment.name: size_on_disk(segment.end.offset) for segment in segments})


def _report_damage(stored: StoredBatch, run: Run) -> StoredBatch:
    if stored.is_damaged:
        last = stored.position + len(stored.record.spectra) - 1
        logger.error("spectra %d to %d of %r are damaged in the log", stored.position, last, run.stream)
    return stored
