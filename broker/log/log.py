"""The log's parts behind one transaction. Writes join it until `commit`, which returns once they are on disk."""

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
from . import block_reading, schema, startup_check
from .checkpoints import Checkpoints
from .disk import Disk, on_disk
from .format_1 import FirstFormat
from .housekeeping import Tidying
from .publishers import Senders
from .records import Record
from .results import Results
from .run_table import Catalogue
from .segment import Segment, Stored
from .segment_index import Segments
from .snapshot import Snapshot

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
            self.runs = Catalogue(db, segments=self.segments, results=self.results, end=self._end)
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
        startup_check.check_segments(self.disk, self.segments, accept_loss=accept_loss)
        for run in list(self.runs.unfinished()):
            if not (run.closed or run.details.loan):
                startup_check.adopt_unindexed(run, self.disk, self.segments, self._senders)
                self.commit()
        ends = {key: self._end(key) for (key,) in self._db.execute("SELECT id FROM runs").fetchall()}
        startup_check.clear_segments(self._db, self.disk, self.segments, ends)
        startup_check.check_checkpoints(self.checkpoints, {run.key: run for run in self.runs.unfinished()})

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

    def _end(self, key: int) -> int:
        return max(self.segments.end(key), self._first_format.end(key), self._expired(key))

    def _expired(self, key: int) -> int:
        return int(self._one("SELECT expired FROM runs WHERE id = ?", key) or 0)

    def delete(self, runs: list[Run]) -> None:
        """Commits. It writes only a few small rows; files and results follow."""
        self.disk.give_up_reserve(keep=0)
        self.upgrade()
        self.commit()
        keys = [[run.key] for run in runs]
        for table in "senders", "details":
            self._db.executemany(f"DELETE FROM {table} WHERE run = ?", keys)
        self._db.executemany("DELETE FROM runs WHERE id = ?", keys)
        self._drop([segment for run in runs for segment in self.segments.of_run.get(run.key, [])])
        for run in runs:
            self.checkpoints.drop_all(run.key)
            self.tidying.deleted.append(run.key)

    # Spectra

    def last_seq(self, run: Run, publisher: str) -> int:
        sender = self._senders.find(run.key, publisher)
        return sender.seq if sender else 0

    def count_instruments(self, run: Run) -> int:
        return self._senders.count_instruments(run.spectra_key)

    def append(self, run: Run, batch: Batch, time: float) -> None:
        sender = self._senders.note(run.key, batch.publisher, batch.seq, batch.instrument)
        record = Record(
            spectra=batch.spectra, coords=batch.coords, sender=sender, seq=batch.seq, time=time, labels=batch.labels
        )
        self.segments.append(run.key, run.n_logged, record)
        self.note_form(run, batch)

    def note_form(self, run: Run, batch: Batch) -> None:
        n_coords = 0 if batch.coords is None else batch.coords.shape[1]
        if n_coords > run.n_coords or (batch.labels and not run.details.labelled):
            run.n_coords = max(n_coords, run.n_coords)
            run.details.labelled |= bool(batch.labels)
            self.runs.save(run)

    def stored(self, run: Run, position: int) -> Iterator[Stored]:
        """Each batch from the one that holds this position on. A redo's are those of its original."""
        if not (loan := run.details.loan):
            yield from self._stored(run.key, bands=run.bands, position=position, end=run.n_logged)
            return
        skipped = loan.original.first
        for at, record, damaged in self._stored(
            loan.key, bands=loan.bands, position=position + skipped, end=run.n_logged + skipped
        ):
            if loan.kept is not None:
                record = record._replace(spectra=record.spectra.take(loan.kept, axis=1))
            yield Stored(at - skipped, record, damaged)

    def _stored(self, key: int, *, bands: int, position: int, end: int) -> Iterator[Stored]:
        while position < end:
            began = position
            source = self.segments if self.segments.holding(key, position) else self._first_format
            for stored in source.read(key, bands=bands, position=position):
                if (reached := stored.position + len(stored.record.spectra)) > position >= stored.position:
                    yield stored
                    position = reached
            if position == began:
                return

    def read(self, run: Run, position: int, most_bytes: int, stop: int | None = None) -> list[Logged]:
        """The run's spectra from `position` on, with batches of one form joined. Damaged ones read as NaN."""
        stop = run.n_logged if stop is None else min(stop, run.n_logged)
        if loan := run.details.loan:  # what counts is how much is read from the disk
            most_bytes = most_bytes * run.bands // loan.bands
        batches = (_reported(stored, run) for stored in self.stored(run, position))
        records = block_reading.within(batches, start=position, stop=stop, most_bytes=most_bytes)
        return block_reading.joined(records, functools.partial(self._senders.instrument, run.spectra_key))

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


def _reported(stored: Stored, run: Run) -> Stored:
    if stored.damaged:
        last = stored.position + len(stored.record.spectra) - 1
        logger.error("spectra %d to %d of %r are damaged in the log", stored.position, last, run.stream)
    return stored
