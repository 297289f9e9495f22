"""The log's housekeeping runs in steps so short that no acknowledgement waits long behind one."""

import sqlite3
from collections.abc import Callable

from .disk import Disk
from .format_1.migration import Format1Migration
from .result_tables import ResultTables
from .schema import first_value

STEP_BYTES = 2 * 2**20
SMALLEST_STEP_BYTES = 2**15


class Housekeeping:
    """Housekeeping purges deleted runs, shrinks SQLite's file, expires history, and migrates from format 1."""

    def __init__(
        self,
        db: sqlite3.Connection,
        *,
        disk: Disk,
        results: ResultTables,
        migration: Format1Migration,
        commit: Callable[[], None],
    ) -> None:
        self._db = db
        self._disk = disk
        self._commit = commit
        self._results = results
        self._migration = migration
        # These are the keys of the deleted runs whose results are still in the database.
        self.deleted_keys = results.keys_to_purge()
        self.history_must_shrink = False

    def step(self) -> bool:
        """Take one step, and return whether there was anything to do. What frees space comes before what needs it."""
        if self._is_short_of_space and (self.deleted_keys or self._migration.has_work):
            # Otherwise SQLite's journal would hold the last free bytes.
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._disk.measure()
        return (
            self._migration.purge_deleted_run(4 * self._step_bytes)
            or self._purge_results()
            or self._vacuum()
            or self._expire_history()
            or self._migration.step(self._step_bytes)
        )

    @property
    def _is_short_of_space(self) -> bool:
        return self._disk.free_bytes < 16 * STEP_BYTES

    @property
    def _step_bytes(self) -> int:
        return max(min(STEP_BYTES, self._disk.free_bytes // 8), SMALLEST_STEP_BYTES)

    def _purge_results(self) -> bool:
        if not self.deleted_keys:
            return False
        is_purged = self._results.purge(self.deleted_keys[-1], self._step_bytes)
        self._commit()
        if is_purged:
            self.deleted_keys.pop()
        return True

    def _vacuum(self) -> bool:
        """Give free pages back to the disk. A few stay, since every update frees some and takes as many."""
        page_bytes = first_value(self._db, "PRAGMA page_size")
        free_pages, pages = (first_value(self._db, f"PRAGMA {name}_count") for name in ("freelist", "page"))
        spare_bytes = 0 if self._is_short_of_space else min(4 * STEP_BYTES, pages * page_bytes // 4)
        if free_pages * page_bytes < max(spare_bytes, 8 * SMALLEST_STEP_BYTES):
            return False
        self._db.executescript(
            f"PRAGMA incremental_vacuum({self._step_bytes // page_bytes}); PRAGMA wal_checkpoint(RESTART)"
        )
        return bool(first_value(self._db, "PRAGMA freelist_count") < free_pages)

    def _expire_history(self) -> bool:
        if not (self.history_must_shrink and self._results.expire_history(STEP_BYTES // 4)):
            return False
        self._commit()
        # This stays false until the results have been measured again.
        self.history_must_shrink = False
        return True
