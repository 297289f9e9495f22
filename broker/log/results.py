"""What workers have found: each run's latest update, what came with it, and some of the earlier ones."""

import functools
import sqlite3
from collections.abc import Iterator
from typing import Any

import msgpack
import msgspec
import numpy as np

from ossmf.compatibility.settings import from_storage
from ossmf.compatibility.updates import with_assumptions
from ossmf.core.arrays import Array
from ossmf.core.settings.validation import Settings
from ossmf.wire import codec
from ossmf.wire.messages import Report
from ossmf.wire.update import Update

from ..runs.run import Run
from .schema import LATEST_RUNS, first_value

HISTORY_BYTES = 32 * 2**20
HISTORY_GROWTH = 1.08  # an update joins the history once the run has grown this much since the last that did


class Results:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._one = functools.partial(first_value, db)

    def last_version(self) -> int:
        return int(self._one("SELECT last_version FROM identity"))

    def put(self, run: Run, update: Update, report: Report | None, *, in_feed: bool) -> None:
        frames = msgpack.packb(codec.encode(update))
        self._db.execute("UPDATE identity SET last_version = ?", [update.version])
        self._db.execute(
            "REPLACE INTO updates VALUES (?, ?, ?, ?, ?)", (run.key, update.version, update.final, in_feed, frames)
        )
        if report and report.relevant is not None:
            extras = run.key, len(update.components), report.relevant.astype("<f4").tobytes()
            self._db.execute("REPLACE INTO extras VALUES (?, ?, ?, NULL)", extras)
        if report and report.intake is not None:
            self._db.execute(
                "REPLACE INTO screens VALUES (?, ?, ?)", (run.key, update.version, report.intake.tobytes())
            )
        last = self._one("SELECT n_seen FROM history WHERE run = ? ORDER BY version DESC", run.key) or 0
        if len(update.components) and update.n_seen >= HISTORY_GROWTH * last:
            self._db.execute(
                "INSERT INTO history VALUES (?, ?, ?, ?)", (run.key, update.version, update.n_seen, frames)
            )

    def latest(self, run: Run) -> Update | None:
        frames = self._one("SELECT frames FROM updates WHERE run = ?", run.key)
        return _unpack(frames, run.settings) if frames else None

    def relevant(self, run: Run) -> Array | None:
        """The relevant points that last came with an update."""
        if run.update is None or not (k := len(run.update.components)):
            return None
        points = self._one("SELECT relevant FROM extras WHERE run = ? AND k = ?", run.key, k)
        return np.frombuffer(points or b"", "<f4").reshape(-1, k)

    def screen_version(self, run: Run) -> int:
        """That of the update with which the saved screen came; 0 if there is none, or it is of format 1."""
        return int(self._one("SELECT version FROM screens WHERE run = ?", run.key) or 0)

    def screen(self, run: Run) -> Array | None:
        saved = self._one("SELECT intake FROM screens WHERE run = ?", run.key)
        saved = saved or self._one("SELECT intake FROM extras WHERE run = ?", run.key)  # where format 1 has it
        return np.frombuffer(saved, np.uint8) if saved else None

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
            query += f" AND id IN ({LATEST_RUNS})"
        values = {"after": after or 0, "stream": stream, "number": number}
        rows = self._db.execute(f"{query} ORDER BY version", values)
        return (_unpack(frames, settings_from(settings)) for frames, settings in rows)

    def deleted_with_leftovers(self) -> list[int]:
        """The keys of deleted runs whose results are still there."""
        keys = " UNION ".join(f"SELECT run FROM {table}" for table in ("updates", "extras", "screens", "history"))
        return [key for (key,) in self._db.execute(f"{keys} EXCEPT SELECT id FROM runs")]

    def purge(self, key: int, most_bytes: int) -> bool:
        """Delete some of a deleted run's results. Returns whether that was all of them."""
        if self._delete_history("run = ?", key, most_bytes=most_bytes):
            return False
        for table in "updates", "extras", "screens":
            self._db.execute(f"DELETE FROM {table} WHERE run = ?", [key])
        return True

    def expire_history(self, most_bytes: int) -> bool:
        """Delete some of the oldest history of finished runs. Returns whether there was any."""
        return self._delete_history("run IN (SELECT run FROM updates WHERE final)", most_bytes=most_bytes)

    def _delete_history(self, condition: str, *values: object, most_bytes: int) -> bool:
        rows = []
        query = f"SELECT rowid, length(frames) FROM history WHERE {condition} ORDER BY run, version"
        for row, size in self._db.execute(query, values):
            rows.append([row])
            if (most_bytes := most_bytes - size) <= 0:
                break
        if rows:
            self._db.executemany("DELETE FROM history WHERE rowid = ?", rows)
        return bool(rows)


@functools.lru_cache
def settings_from(text: str) -> Settings:
    return from_storage(msgspec.json.decode(text, type=dict[str, Any]))


def _unpack(frames: bytes, settings: Settings) -> Update:
    try:
        update: Update = codec.decode(msgpack.unpackb(frames), Update)
    except (ValueError, TypeError, KeyError) as error:
        raise codec.MessageError(f"an update cannot be read: {error}") from None
    return with_assumptions(update, settings)
