"""Read and delete the spectra, checkpoints and screens that format 1 has left in SQLite's rows."""

import sqlite3
from collections.abc import Iterator

import numpy as np

from .. import record_format
from ..record_format import BatchRecord
from ..schema import first_value
from ..segment_file import StoredBatch

_TABLES = ("batches", "sizes", "checkpoints")


def read_old_screen(db: sqlite3.Connection, run: int) -> bytes | None:
    """Return the saved screen of the run with this key, which format 1 keeps in the table `extras`."""
    screen: bytes | None = first_value(db, "SELECT intake FROM extras WHERE run = ?", run)
    return screen


class Format1Tables:
    """Only format 1 has these tables. In a log without them, they read as empty.

    Each argument `run` is a run's key.
    """

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        # This has an entry for the key of each run that still has rows, even if the run has been deleted.
        self.spectra_bytes: dict[int, int] = {}
        self._has_tables = False
        self.reload()
        query = "SELECT run, position, sum(length(model)) FROM checkpoints GROUP BY run, position"
        rows = db.execute(query) if self._has_tables else ()
        self._checkpoint_sizes = {(run, position): size for run, position, size in rows}
        # These checkpoints have been dropped, but their rows are still there.
        self._dropped_checkpoints: list[tuple[int, int]] = []

    def reload(self) -> None:
        """Read again which rows there are. Call this after a commit or a rollback."""
        self._has_tables = bool(self._db.execute("SELECT 1 FROM sqlite_master WHERE name = 'batches'").fetchone())
        self.spectra_bytes = dict(self._db.execute("SELECT * FROM sizes WHERE bytes > 0") if self._has_tables else ())

    @property
    def has_work(self) -> bool:
        return self._has_tables and bool(self.spectra_bytes or self._dropped_checkpoints or not self._checkpoint_sizes)

    # Spectra

    def end(self, run: int) -> int:
        """Return the position after the run's last row, or 0 if it has none."""
        if run not in self.spectra_bytes:
            return 0
        query = "SELECT start + count FROM batches WHERE run = ? ORDER BY start DESC"
        return int(self._db.execute(query, [run]).fetchone()[0])

    def read(self, run: int, *, bands: int, position: int) -> Iterator[StoredBatch]:
        """Yield the run's batches, from the one that holds this position on."""
        if run not in self.spectra_bytes:
            return
        first_start = "SELECT coalesce(max(start), 0) FROM batches WHERE run = :run AND start <= :position"
        columns = "start, count, logged_at, dtype, check_value, coords, spectra"
        query = f"SELECT {columns} FROM batches WHERE run = :run AND start >= ({first_start}) ORDER BY start"
        rows = self._db.execute(query, {"run": run, "position": position})
        for start, count, time, dtype, check_value, coords, spectra in rows:
            total = record_format.word_sum(coords or b"") + record_format.word_sum(spectra)
            if check_value != (total + (total >> 63)) % 2**63:
                yield StoredBatch(start, record_format.nan_record(count, bands)._replace(time=time), is_damaged=True)
                continue
            coord_values = np.frombuffer(coords, "<f8").reshape(count, -1) if coords else None
            values = np.frombuffer(spectra, dtype).reshape(count, bands)
            yield StoredBatch(
                start, BatchRecord(spectra=values, coords=coord_values, publisher_number=0, seq=0, time=time)
            )

    def step_end(self, run: int, max_bytes: int) -> int:
        """Return the position at which this many bytes of the run's first rows end. A row counts as 1 kB at least."""
        end = 0
        query = "SELECT start + count, length(spectra) FROM batches WHERE run = ? ORDER BY start"
        for end, size in self._db.execute(query, [run]):  # noqa: B007
            max_bytes -= max(size, 1024)
            if max_bytes <= 0:
                break
        return end

    def delete_before(self, run: int, end: int) -> None:
        rows = "FROM batches WHERE run = :run AND start < :end"
        values = {"run": run, "end": end}
        self._db.execute(
            f"UPDATE sizes SET bytes = bytes - (SELECT total(length(spectra)) {rows}) WHERE run = :run", values
        )
        self._db.execute(f"DELETE {rows}", values)
        self._db.execute(
            "DELETE FROM sizes WHERE run = :run AND NOT EXISTS (SELECT 1 FROM batches WHERE run = :run)", values
        )

    # Checkpoints

    @property
    def checkpoint_bytes(self) -> int:
        return sum(self._checkpoint_sizes.values())

    def checkpoints(self) -> list[tuple[int, int, int]]:
        """Return the run's key, the position and the size of each checkpoint."""
        return [(run, position, size) for (run, position), size in self._checkpoint_sizes.items()]

    def has_checkpoint(self, run: int, position: int) -> bool:
        return (run, position) in self._checkpoint_sizes

    def read_checkpoint(self, run: int, position: int, *, offset: int, size: int) -> bytes:
        data = b""
        query = "SELECT rowid FROM checkpoints WHERE run = ? AND position = ? ORDER BY part"
        for (row,) in self._db.execute(query, (run, position)).fetchall():
            with self._db.blobopen("checkpoints", "model", row, readonly=True) as part:
                part.seek(min(offset, len(part)))
                data += part.read(size - len(data))
                offset = max(offset - len(part), 0)
        return data

    def drop_checkpoint(self, run: int, position: int) -> None:
        if self._checkpoint_sizes.pop((run, position), None) is not None:
            self._dropped_checkpoints.append((run, position))

    # Cleaning up

    def delete_leftovers(self) -> None:
        """Delete one part of a dropped checkpoint, or the tables once they hold nothing. Then commit and `reload`."""
        while self._dropped_checkpoints:
            last_part = "SELECT max(rowid) FROM checkpoints WHERE run = ? AND position = ?"
            if self._db.execute(
                f"DELETE FROM checkpoints WHERE rowid = ({last_part})", self._dropped_checkpoints[-1]
            ).rowcount:
                return
            self._dropped_checkpoints.pop()
        if not (self.spectra_bytes or self._checkpoint_sizes):
            # This statement begins a transaction, so that the tables are dropped together.
            self._db.execute("DELETE FROM sizes")
            for table in _TABLES:
                self._db.execute(f"DROP TABLE {table}")
