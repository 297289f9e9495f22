"""The spectra of format 1 move from SQLite's rows into segments, in short steps of housekeeping."""

import logging
import sqlite3
from collections.abc import Callable

from ..disk import Disk
from ..schema import first_value
from ..segment_index import SegmentIndex
from .old_tables import Format1Tables

logger = logging.getLogger(__name__)

# The migration leaves this much of the disk free, so that a run can still be deleted.
KEPT_FREE_BYTES = 2**21


class Format1Migration:
    """The migration empties the old tables. Each of its steps commits."""

    def __init__(
        self,
        db: sqlite3.Connection,
        *,
        old_tables: Format1Tables,
        disk: Disk,
        segments: SegmentIndex,
        commit: Callable[[], None],
    ) -> None:
        self._db = db
        self._old_tables = old_tables
        self._disk = disk
        self._segments = segments
        self._commit_log = commit

    @property
    def has_work(self) -> bool:
        return self._old_tables.has_work

    def purge_deleted_run(self, max_bytes: int) -> bool:
        """Delete some of the old rows of a run that has been deleted. Return whether there were any."""
        old_tables = self._old_tables
        for key in old_tables.spectra_bytes:
            if not first_value(self._db, "SELECT 1 FROM runs WHERE id = ?", key):
                old_tables.delete_before(key, old_tables.step_end(key, max_bytes))
                self._commit()
                return True
        return False

    def step(self, max_bytes: int) -> bool:
        """Move some spectra, or delete what is left once all have moved. Return whether anything was done.

        The newest run goes first. Its rows lie last in SQLite's file, which thus shrinks with the least effort.
        """
        old_tables = self._old_tables
        if not old_tables.has_work or self._disk.free_bytes < KEPT_FREE_BYTES:
            return False
        if not old_tables.spectra_bytes:
            old_tables.delete_leftovers()
            self._commit()
            return True
        key = max(old_tables.spectra_bytes)
        bands = first_value(self._db, "SELECT bands FROM runs WHERE id = ?", key)
        end = old_tables.step_end(key, max_bytes)
        for stored in old_tables.read(key, bands=bands, position=0):
            if stored.is_damaged:
                logger.error("a batch of the old log is damaged, at spectrum %d of its run", stored.position)
            self._segments.append(key, stored.position, stored.record)
            if stored.position + len(stored.record.spectra) == end:
                break
        old_tables.delete_before(key, end)
        # This syncs even under --no-sync, which may lose only the spectra of the last moments.
        self._segments.sync(synced=True)
        self._commit()
        return True

    def _commit(self) -> None:
        self._commit_log()
        self._old_tables.reload()
