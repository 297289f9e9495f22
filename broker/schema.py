"""Opening the log: its tables, its format version, and the checks that come before any write."""

import sqlite3
import uuid
from contextlib import closing
from pathlib import Path

from ossmf.errors import UnavailableError

FORMAT_VERSION = 2  # version 1 has the same tables, but its settings have no `baseline`, `counts` or "auto"
APPLICATION_ID = int.from_bytes(b"oSSM")
WHOLE_CHECK_BYTES = 2**30  # in a larger log, the spectra are checked as they are read instead

_SCHEMA = f"""
BEGIN;
CREATE TABLE identity (name TEXT NOT NULL, last_version INTEGER NOT NULL, starts INTEGER NOT NULL);
CREATE TABLE streams (name TEXT PRIMARY KEY, last_run INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, number INTEGER NOT NULL, opened_at REAL NOT NULL,
    closed INTEGER NOT NULL DEFAULT 0, n_coords INTEGER NOT NULL DEFAULT 0, expired INTEGER NOT NULL DEFAULT 0,
    set_aside TEXT NOT NULL DEFAULT '[]', settings TEXT NOT NULL, bands INTEGER NOT NULL, axis BLOB,
    UNIQUE (stream, number));
CREATE TABLE sizes (run INTEGER PRIMARY KEY, bytes INTEGER NOT NULL);
CREATE TABLE batches (
    run INTEGER NOT NULL, start INTEGER NOT NULL, count INTEGER NOT NULL, logged_at REAL NOT NULL,
    dtype TEXT NOT NULL, check_value INTEGER NOT NULL, coords BLOB, spectra BLOB NOT NULL, PRIMARY KEY (run, start));
CREATE TABLE publishers (
    run INTEGER NOT NULL, name TEXT NOT NULL, seq INTEGER NOT NULL, PRIMARY KEY (run, name)) WITHOUT ROWID;
CREATE TABLE updates (
    run INTEGER PRIMARY KEY, version INTEGER NOT NULL UNIQUE, final INTEGER NOT NULL, in_feed INTEGER NOT NULL,
    frames BLOB NOT NULL);
CREATE TABLE extras (run INTEGER PRIMARY KEY, k INTEGER NOT NULL, relevant BLOB NOT NULL, intake BLOB);
CREATE TABLE history (
    run INTEGER NOT NULL, version INTEGER NOT NULL, n_seen INTEGER NOT NULL, frames BLOB NOT NULL,
    PRIMARY KEY (run, version));
CREATE TABLE checkpoints (
    run INTEGER NOT NULL, position INTEGER NOT NULL, part INTEGER NOT NULL, model BLOB NOT NULL,
    PRIMARY KEY (run, position, part));
PRAGMA application_id = {APPLICATION_ID};
"""
TABLES_BY_RUN = ("sizes", "batches", "publishers", "updates", "extras", "history", "checkpoints")


def damaged(path: Path, cause: object) -> UnavailableError:
    return UnavailableError(
        f"the log {path} is damaged ({cause}), and has been left as it is. Restore a backup, or use another --data-dir"
    )


def connect(path: Path, synced: bool) -> sqlite3.Connection:
    """The log, created if need be, and locked until this process ends, however it does."""
    db = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        fresh = not path.exists() or _inspect(path)
        db = sqlite3.connect(path, timeout=0)
        db.executescript(
            "PRAGMA locking_mode = EXCLUSIVE;"
            + ("PRAGMA page_size = 16384; PRAGMA auto_vacuum = INCREMENTAL;" if fresh else "")
            + f"PRAGMA journal_mode = WAL; PRAGMA synchronous = {'FULL' if synced else 'NORMAL'};"
            "PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 67108864; PRAGMA secure_delete = OFF"
        )
        if fresh:
            db.executescript(_SCHEMA)
            db.execute("INSERT INTO identity VALUES (?, 0, 0)", [uuid.uuid4().hex[:12]])
        db.execute("UPDATE identity SET starts = starts + 1")
        db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        db.commit()
    except (OSError, sqlite3.Error) as error:
        if db:
            db.close()
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_BUSY:
            raise UnavailableError(f"another broker is using the data folder {path.parent}") from None
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise damaged(path, error) from None
        raise UnavailableError(f"cannot open the log {path}: {error}") from None
    return db


def _inspect(path: Path) -> bool:
    """Whether the log is still empty. Read-only, so that one which is refused stays untouched."""
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=0)) as db:
        tables = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        if not tables:
            return True
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise UnavailableError(f"{path} is not an ossmf log")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
            raise UnavailableError(
                f"{path} has format version {version}, and this ossmf reads up to {FORMAT_VERSION}: upgrade ossmf"
            )
        whole = path.stat().st_size < WHOLE_CHECK_BYTES
        for part in ["1"] if whole else ["runs", "updates", "publishers", "sizes", "streams", "identity"]:
            if (verdict := db.execute(f"PRAGMA quick_check({part})").fetchone()[0]) != "ok":
                raise damaged(path, " ".join(verdict.split())[:100])
    return False
