"""What a log of format 1 still holds as rows of SQLite.

An upgrade only adds tables, so it takes no time and next to no room. The old rows are read where they are, while
`Log.tidy` moves the spectra into segments a step at a time. Old checkpoints stay until newer ones replace them.
"""

import sqlite3
from collections.abc import Iterator

import numpy as np

from . import records
from .records import Record
from .segment import Stored

_TABLES = ("batches", "sizes", "checkpoints")


class FirstFormat:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self.spectra_bytes: dict[int, int] = {}  # by the key of each run that has rows, be it deleted
        self.present = False
        self.reload()
        rows = "SELECT run, position, sum(length(model)) FROM checkpoints GROUP BY run, position"
        self._checkpoints = {(run, at): size for run, at, size in (db.execute(rows) if self.present else ())}
        self._dropped: list[tuple[int, int]] = []  # checkpoints whose rows are still there

    def reload(self) -> None:
        """After a commit or a rollback."""
        self.present = bool(self._db.execute("SELECT 1 FROM sqlite_master WHERE name = 'batches'").fetchone())
        self.spectra_bytes = dict(self._db.execute("SELECT * FROM sizes WHERE bytes > 0") if self.present else ())

    @property
    def has_work(self) -> bool:
        return self.present and bool(self.spectra_bytes or self._dropped or not self._checkpoints)

    # Spectra

    def end(self, run: int) -> int:
        if run not in self.spectra_bytes:
            return 0
        query = "SELECT start + count FROM batches WHERE run = ? ORDER BY start DESC"
        return int(self._db.execute(query, [run]).fetchone()[0])

    def read(self, run: int, *, bands: int, position: int) -> Iterator[Stored]:
        if run not in self.spectra_bytes:
            return
        holding = "SELECT coalesce(max(start), 0) FROM batches WHERE run = :run AND start <= :position"
        columns = "start, count, logged_at, dtype, check_value, coords, spectra"
        query = f"SELECT {columns} FROM batches WHERE run = :run AND start >= ({holding}) ORDER BY start"
        rows = self._db.execute(query, {"run": run, "position": position})
        for start, count, time, dtype, check_value, coords, spectra in rows:
            total = records.word_sum(coords or b"") + records.word_sum(spectra)
            if check_value != (total + (total >> 63)) % 2**63:
                yield Stored(start, records.stand_in(count, bands)._replace(time=time), damaged=True)
                continue
            places = np.frombuffer(coords, "<f8").reshape(count, -1) if coords else None
            values = np.frombuffer(spectra, dtype).reshape(count, bands)
            yield Stored(start, Record(spectra=values, coords=places, sender=0, seq=0, time=time))

    def step_end(self, run: int, most_bytes: int) -> int:
        """The position at which this many bytes of the run's first rows end. A row counts as a kilobyte at least."""
        end = 0
        query = "SELECT start + count, length(spectra) FROM batches WHERE run = ? ORDER BY start"
        for end, size in self._db.execute(query, [run]):  # noqa: B007
            if (most_bytes := most_bytes - max(size, 1024)) <= 0:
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
        return sum(self._checkpoints.values())

    def checkpoints(self) -> list[tuple[int, int, int]]:
        """The run, position and size of each."""
        return [(run, position, size) for (run, position), size in self._checkpoints.items()]

    def has_checkpoint(self, run: int, position: int) -> bool:
        return (run, position) in self._checkpoints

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
        if self._checkpoints.pop((run, position), None) is not None:
            self._dropped.append((run, position))

    # The end of it

    def delete_leftovers(self) -> None:
        """One part of a dropped checkpoint; or the tables, once they hold nothing. Commit, and then `reload`."""
        while self._dropped:
            last_part = "SELECT max(rowid) FROM checkpoints WHERE run = ? AND position = ?"
            if self._db.execute(f"DELETE FROM checkpoints WHERE rowid = ({last_part})", self._dropped[-1]).rowcount:
                return
            self._dropped.pop()
        if not (self.spectra_bytes or self._checkpoints):
            self._db.execute("DELETE FROM sizes")  # begins the transaction that the tables go in together
            for table in _TABLES:
                self._db.execute(f"DROP TABLE {table}")
