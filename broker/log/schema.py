"""Opening log.sqlite3: its tables, its format version, and the checks that come before any write."""

import os
import sqlite3
import uuid
from contextlib import closing, suppress
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

from ossmf.errors import UnavailableError

FORMAT_VERSION = 2
APPLICATION_ID = int.from_bytes(b"oSSM")
WHOLE_CHECK_BYTES = 2**30  # in a larger file, only the small tables are checked
UNFINISHED_COPY = "unfinished-backup"  # a file that lies in a backup until the rest has come
LATEST_RUNS = "SELECT max(id) FROM runs GROUP BY stream"

_SINCE_VERSION_1 = """
CREATE TABLE identity (name TEXT NOT NULL, last_version INTEGER NOT NULL);
CREATE TABLE streams (name TEXT PRIMARY KEY, last_run INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, number INTEGER NOT NULL, opened_at REAL NOT NULL,
    closed INTEGER NOT NULL DEFAULT 0, n_coords INTEGER NOT NULL DEFAULT 0, expired INTEGER NOT NULL DEFAULT 0,
    set_aside TEXT NOT NULL DEFAULT '[]', settings TEXT NOT NULL, bands INTEGER NOT NULL, axis BLOB,
    UNIQUE (stream, number));
CREATE TABLE updates (
    run INTEGER PRIMARY KEY, version INTEGER NOT NULL UNIQUE, final INTEGER NOT NULL, in_feed INTEGER NOT NULL,
    frames BLOB NOT NULL);
CREATE TABLE extras (run INTEGER PRIMARY KEY, k INTEGER NOT NULL, relevant BLOB NOT NULL, intake BLOB);
CREATE TABLE history (
    run INTEGER NOT NULL, version INTEGER NOT NULL, n_seen INTEGER NOT NULL, frames BLOB NOT NULL,
    PRIMARY KEY (run, version));
"""
# `marks` holds pairs of int64, a position and its offset in the file; the last pair is the segment's end.
_SINCE_VERSION_2 = """
CREATE {kind} TABLE segments (
    run INTEGER NOT NULL, start INTEGER NOT NULL, begun_at REAL NOT NULL, logged_at REAL NOT NULL,
    spectra_bytes INTEGER NOT NULL, marks BLOB NOT NULL, PRIMARY KEY (run, start));
CREATE {kind} TABLE senders (
    run INTEGER NOT NULL, name TEXT NOT NULL, number INTEGER NOT NULL, seq INTEGER NOT NULL,
    source INTEGER NOT NULL, instrument TEXT, PRIMARY KEY (run, name), UNIQUE (run, number)) WITHOUT ROWID;
CREATE {kind} TABLE details (run INTEGER PRIMARY KEY, json TEXT NOT NULL);
CREATE {kind} TABLE screens (run INTEGER PRIMARY KEY, version INTEGER NOT NULL, intake BLOB NOT NULL);
"""
_NEW_TABLES = ("segments", "senders", "details", "screens")
# Version 1 keeps spectra and checkpoints in tables, which first_format.py reads, and its settings have no "auto".
_FROM_VERSION_1 = f"""{_SINCE_VERSION_2}
INSERT INTO senders SELECT run, name, row_number() OVER (PARTITION BY run ORDER BY name), seq, 0, NULL FROM publishers;
"""


def first_value(db: sqlite3.Connection, query: str, *values: object) -> Any:
    row = db.execute(query, values).fetchone()
    return row and row[0]


def damaged(path: Path, cause: object) -> UnavailableError:
    return UnavailableError(
        f"the log {path} is damaged ({cause}), and has been left as it is. Restore a backup, or use another --data-dir"
    )


def connect(path: Path, synced: bool) -> sqlite3.Connection:
    """The file, created if need be, and locked until this process ends, however it does.

    One that exists is not written to, so that it opens on a full disk.
    """
    if (path.parent / UNFINISHED_COPY).exists():
        raise UnavailableError(f"{path.parent} holds a backup that was never completed: use another")
    db = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        checked = not path.exists() or _check_untouched(path)
        db = sqlite3.connect(path, timeout=0)
        db.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA temp_store = MEMORY")
        if not checked:
            _check(db, path)
        fresh = not first_value(db, "SELECT count(*) FROM sqlite_master")
        db.executescript(
            ("PRAGMA page_size = 4096; PRAGMA auto_vacuum = INCREMENTAL;" if fresh else "")
            + f"PRAGMA journal_mode = WAL; PRAGMA synchronous = {'FULL' if synced else 'NORMAL'};"
            "PRAGMA fullfsync = ON; PRAGMA secure_delete = OFF; BEGIN EXCLUSIVE; COMMIT"
        )
        if fresh:
            db.executescript(
                f"BEGIN; {_SINCE_VERSION_1} {_SINCE_VERSION_2.format(kind='')}"
                f"INSERT INTO identity VALUES ('{uuid.uuid4().hex[:12]}', 0);"
                f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION}; COMMIT"
            )
    except (OSError, sqlite3.Error, UnavailableError) as error:
        if db:
            db.close()
        raise _explained(path, error) from None
    return db


def upgrade(db: sqlite3.Connection) -> None:
    """Bring the tables up to date, in one small transaction.

    If that raises for lack of room, tables in memory stand in for the new ones, so that everything can be read.
    """
    if first_value(db, "PRAGMA user_version") == FORMAT_VERSION:
        return
    db.executescript("PRAGMA query_only = OFF;" + "".join(f"DROP TABLE IF EXISTS temp.{name};" for name in _NEW_TABLES))
    try:
        db.executescript(
            f"BEGIN; {_FROM_VERSION_1.format(kind='')} DROP TABLE publishers;"
            f"PRAGMA user_version = {FORMAT_VERSION}; COMMIT"
        )
    except sqlite3.OperationalError:
        db.rollback()
        db.executescript(f"{_FROM_VERSION_1.format(kind='TEMP')} PRAGMA query_only = ON")
        raise


def _explained(path: Path, error: Exception) -> UnavailableError:
    if isinstance(error, UnavailableError):
        return error
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_BUSY:
        return UnavailableError(f"another broker is using the data folder {path.parent}")
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return damaged(path, error)
    return UnavailableError(f"cannot open the log {path}: {error}")


def _check_untouched(path: Path) -> bool:
    """Check it read-only, so that one which is refused stays as it is. Returns False if that cannot be done.

    Reading alone takes a file of shared memory, for which a full disk has no room.
    """
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(_read_only(path), uri=True, timeout=0)) as db:
        _check(db, path)
        return True
    return False


def _read_only(path: PurePath) -> str:
    """Escaped whole, the name reaches the system as it is. `as_uri` makes a share's server a host, which is refused."""
    return f"file:{quote(os.fsencode(path), safe='')}?mode=ro"


def _check(db: sqlite3.Connection, path: Path) -> None:
    if not first_value(db, "SELECT count(*) FROM sqlite_master"):
        return
    if first_value(db, "PRAGMA application_id") != APPLICATION_ID:
        raise UnavailableError(f"{path} is not an ossmf log")
    if (version := first_value(db, "PRAGMA user_version")) > FORMAT_VERSION:
        raise UnavailableError(
            f"{path} has format version {version}, and this ossmf reads up to {FORMAT_VERSION}: upgrade ossmf"
        )
    small = [
        "identity",
        "streams",
        "runs",
        "updates",
        *(["segments", "senders", "details"] if version > 1 else ["publishers"]),
    ]
    for part in ["1"] if path.stat().st_size < WHOLE_CHECK_BYTES else small:
        if (verdict := first_value(db, f"PRAGMA quick_check({part})")) != "ok":
            raise damaged(path, " ".join(verdict.split())[:100])
