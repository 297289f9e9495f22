"""The log's housekeeping, in steps so short that no acknowledgement waits long behind one."""

import logging
import sqlite3
from collections.abc import Callable

from .disk import Disk
from .format_1 import FirstFormat
from .results import Results
from .schema import first_value
from .segment_index import Segments

logger = logging.getLogger(__name__)

STEP_BYTES, SMALLEST_STEP_BYTES = 2 * 2**20, 2**15
KEPT_FREE_BYTES = 2**21  # that moving spectra leaves, so that a run can still be deleted


class Tidying:
    def __init__(
        self,
        db: sqlite3.Connection,
        *,
        disk: Disk,
        segments: Segments,
        results: Results,
        first_format: FirstFormat,
        commit: Callable[[], None],
    ) -> None:
        self._db, self._disk, self._commit = db, disk, commit
        self._segments, self._results, self._first_format = segments, results, first_format
        self.deleted = results.deleted_with_leftovers()  # the keys of runs whose results have yet to go
        self.history_must_shrink = False

    def step(self) -> bool:
        """Returns whether there was anything to do. What gives room back comes before what needs it."""
        if self._is_short and (self.deleted or self._first_format.has_work):
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # or the journal would hold the last free bytes
            self._disk.measure()
        return self._purge() or self._vacuum() or self._expire_history() or self._move()

    @property
    def _is_short(self) -> bool:
        return self._disk.free < 16 * STEP_BYTES

    @property
    def _step_bytes(self) -> int:
        return max(min(STEP_BYTES, self._disk.free // 8), SMALLEST_STEP_BYTES)

    def _purge(self) -> bool:
        first_format = self._first_format
        for key in first_format.spectra_bytes:
            if not first_value(self._db, "SELECT 1 FROM runs WHERE id = ?", key):
                first_format.delete_before(key, first_format.step_end(key, 4 * self._step_bytes))
                self._commit_first_format()
                return True
        if not self.deleted:
            return False
        done = self._results.purge(self.deleted[-1], self._step_bytes)
        self._commit()
        if done:
            self.deleted.pop()
        return True

    def _vacuum(self) -> bool:
        """Give free pages back to the disk. A few stay, since every update frees some and takes as many."""
        page_bytes = first_value(self._db, "PRAGMA page_size")
        free, pages = (first_value(self._db, f"PRAGMA {name}_count") for name in ("freelist", "page"))
        spare = 0 if self._is_short else min(4 * STEP_BYTES, pages * page_bytes // 4)
        if free * page_bytes < max(spare, 8 * SMALLEST_STEP_BYTES):
            return False
        self._db.executescript(
            f"PRAGMA incremental_vacuum({self._step_bytes // page_bytes}); PRAGMA wal_checkpoint(RESTART)"
        )
        return bool(first_value(self._db, "PRAGMA freelist_count") < free)

    def _expire_history(self) -> bool:
        if not (self.history_must_shrink and self._results.expire_history(STEP_BYTES // 4)):
            return False
        self._commit()
        self.history_must_shrink = False  # until it has been measured again
        return True

    def _move(self) -> bool:
        """Of format 1's spectra, the newest run's first: its rows lie last, so the file shrinks with least effort."""
        first_format = self._first_format
        if not first_format.has_work or self._disk.free < KEPT_FREE_BYTES:
            return False
        if not first_format.spectra_bytes:
            first_format.delete_leftovers()
            self._commit_first_format()
            return True
        key = max(first_format.spectra_bytes)
        bands = first_value(self._db, "SELECT bands FROM runs WHERE id = ?", key)
        end = first_format.step_end(key, self._step_bytes)
        for stored in first_format.read(key, bands=bands, position=0):
            if stored.damaged:
                logger.error("a batch of the old log is damaged, at spectrum %d of its run", stored.position)
            self._segments.append(key, stored.position, stored.record)
            if stored.position + len(stored.record.spectra) == end:
                break
        first_format.delete_before(key, end)
        self._segments.sync(synced=True)  # even under --no-sync: these are not the last moments' spectra
        self._commit_first_format()
        return True

    def _commit_first_format(self) -> None:
        self._commit()
        self._first_format.reload()
