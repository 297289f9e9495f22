"""Open log.sqlite3, and check it before anything is written to it."""

import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path, PurePath
from urllib.parse import quote

from ossmf.errors import UnavailableError

from .format_1.upgrade import REPLACED_SMALL_TABLES
from .schema import APPLICATION_ID, FORMAT_VERSION, create_tables, first_value

# In a file that is larger than this, only the small tables are checked.
WHOLE_CHECK_BYTES = 2**30
# A file of this name lies in a backup until the rest has come.
UNFINISHED_BACKUP_MARKER = "unfinished-backup"


def damage_error(path: Path, cause: object) -> UnavailableError:
    """Return the error that tells the operator of a damaged log."""
    return UnavailableError(
        f"the log {path} is damaged ({cause}), and has been left as it is. Restore a backup, or use another --data-dir"
    )


def connect(path: Path, synced: bool) -> sqlite3.Connection:
    """Open the database, creating it if need be. It stays locked until this process ends, however that happens.

    A file that exists is not written to, so that it opens on a full disk.
    """
    if (path.parent / UNFINISHED_BACKUP_MARKER).exists():
        raise UnavailableError(f"{path.parent} holds a backup that was never completed: use another")
    db = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        is_checked = not path.exists() or _check_read_only(path)
        db = sqlite3.connect(path, timeout=0)
        db.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA temp_store = MEMORY")
        if not is_checked:
            _check(db, path)
        is_new = not first_value(db, "SELECT count(*) FROM sqlite_master")
        db.executescript(
            ("PRAGMA page_size = 4096; PRAGMA auto_vacuum = INCREMENTAL;" if is_new else "")
            + f"PRAGMA journal_mode = WAL; PRAGMA synchronous = {'FULL' if synced else 'NORMAL'};"
            "PRAGMA fullfsync = ON; PRAGMA secure_delete = OFF; BEGIN EXCLUSIVE; COMMIT"
        )
        if is_new:
            create_tables(db)
    except (OSError, sqlite3.Error, UnavailableError) as error:
        if db:
            db.close()
        raise _opening_error(path, error) from None
    return db


def _opening_error(path: Path, error: Exception) -> UnavailableError:
    if isinstance(error, UnavailableError):
        return error
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_BUSY:
        return UnavailableError(f"another broker is using the data folder {path.parent}")
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return damage_error(path, error)
    return UnavailableError(f"cannot open the log {path}: {error}")


def _check_read_only(path: Path) -> bool:
    """Check the file read-only, so that one which is refused stays as it is. Return False if that cannot be done.

    A read-only connection needs a file of shared memory, for which a full disk has no space.
    """
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(_read_only_uri(path), uri=True, timeout=0)) as db:
        _check(db, path)
        return True
    return False


def _read_only_uri(path: PurePath) -> str:
    """Return the URI that opens this file read-only.

    The path is escaped whole, so that it reaches the system as it is. `as_uri` would turn the server of a Windows share
    into the URI's host, which SQLite refuses.
    """
    return f"file:{quote(os.fsencode(path), safe='')}?mode=ro"


def _check(db: sqlite3.Connection, path: Path) -> None:
    """Refuse a database that is no ossmf log, has a newer format, or is damaged. An empty one passes."""
    if not first_value(db, "SELECT count(*) FROM sqlite_master"):
        return
    if first_value(db, "PRAGMA application_id") != APPLICATION_ID:
        raise UnavailableError(f"{path} is not an ossmf log")
    if (version := first_value(db, "PRAGMA user_version")) > FORMAT_VERSION:
        raise UnavailableError(
            f"{path} has format version {version}, and this ossmf reads up to {FORMAT_VERSION}: upgrade ossmf"
        )
    small_tables = ["identity", "streams", "runs", "updates"]
    small_tables += ("segments", "senders", "details") if version > 1 else REPLACED_SMALL_TABLES
    # With the argument 1, SQLite checks the whole file and stops at the first fault.
    parts = ["1"] if path.stat().st_size < WHOLE_CHECK_BYTES else small_tables
    for part in parts:
        if (verdict := first_value(db, f"PRAGMA quick_check({part})")) != "ok":
            raise damage_error(path, " ".join(verdict.split())[:100])
