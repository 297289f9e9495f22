"""Record on disk which files a watch has sent to its run, so that a restart sends none of them twice.

A file is recorded as its sending begins, and the broker logs spectra in order. So the number of spectra in the run says
exactly how far the recorded files got, provided that the watch was the run's only publisher.
"""

import os
import sqlite3
from pathlib import Path

from ossmf.errors import InputError, UnavailableError

FORMAT_VERSION = 1


class SentFiles:
    """The list of sent files, in an SQLite database.

    The database is locked until `close`, which keeps out a second watch of the same folder.
    """

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._db = sqlite3.connect(path, timeout=0, isolation_level=None)
            self._db.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE;"
                "CREATE TABLE IF NOT EXISTS run (number INTEGER, earlier INTEGER);"
                "CREATE TABLE IF NOT EXISTS files (name BLOB, count INTEGER); COMMIT;"
            )
            if (version := self._db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}, and this ossmf reads up to {FORMAT_VERSION}")
            self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise InputError("another watch is sending this folder to this stream") from None
            raise UnavailableError(f"cannot keep the watch's list of files in {path}: {error}") from None

    def resume(self, run: int, logged: int) -> dict[str, tuple[int, int]] | None:
        """Return, for each file, how many of its spectra the run holds and how many it has in all.

        `logged` is the number of spectra in the run. Files of which the run holds none are removed from the list. The
        result is None if the run is not this watch's.
        """
        row = self._db.execute("SELECT earlier FROM run WHERE number = ?", (run,)).fetchone()
        if row is None or logged < row[0]:
            return None
        files = {}
        remaining = logged - row[0]
        for name, count in self._db.execute("SELECT name, count FROM files ORDER BY rowid").fetchall():
            if remaining:
                files[os.fsdecode(name)] = min(remaining, count), count
            remaining -= min(remaining, count)
        self._db.execute("DELETE FROM files WHERE rowid > ?", (len(files),))
        return files

    def clear(self) -> None:
        self._db.executescript("BEGIN; DELETE FROM run; DELETE FROM files; COMMIT;")

    def record_run(self, run: int, earlier: int) -> None:
        """Record the run's number, and how many spectra it held before the first file."""
        self._db.execute("INSERT INTO run SELECT ?, ? WHERE NOT EXISTS (SELECT 1 FROM run)", (run, earlier))

    def record_file(self, name: str, count: int) -> None:
        self._db.execute("INSERT INTO files VALUES (?, ?)", (os.fsencode(name), count))

    def close(self) -> None:
        self._db.close()
