"""The schema has the tables of log.sqlite3, and the version of their format."""

import sqlite3
import uuid
from typing import Any

FORMAT_VERSION = 2
APPLICATION_ID = int.from_bytes(b"oSSM")
# This query gives the key of each stream's latest run.
LATEST_RUNS = "SELECT max(id) FROM runs GROUP BY stream"

_TABLES_SINCE_FORMAT_1 = """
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
# The column `marks` holds a segment's seek points as pairs of int64, a position and its offset in the file. The last
# pair is the segment's end. The table `senders` holds the publishers. `kind` is empty or "TEMP".
TABLES_SINCE_FORMAT_2 = """
CREATE {kind} TABLE segments (
    run INTEGER NOT NULL, start INTEGER NOT NULL, begun_at REAL NOT NULL, logged_at REAL NOT NULL,
    spectra_bytes INTEGER NOT NULL, marks BLOB NOT NULL, PRIMARY KEY (run, start));
CREATE {kind} TABLE senders (
    run INTEGER NOT NULL, name TEXT NOT NULL, number INTEGER NOT NULL, seq INTEGER NOT NULL,
    source INTEGER NOT NULL, instrument TEXT, PRIMARY KEY (run, name), UNIQUE (run, number)) WITHOUT ROWID;
CREATE {kind} TABLE details (run INTEGER PRIMARY KEY, json TEXT NOT NULL);
CREATE {kind} TABLE screens (run INTEGER PRIMARY KEY, version INTEGER NOT NULL, intake BLOB NOT NULL);
"""


def first_value(db: sqlite3.Connection, query: str, *values: object) -> Any:
    """Return the first column of the query's first row, or None if it has no rows."""
    row = db.execute(query, values).fetchone()
    return row and row[0]


def create_tables(db: sqlite3.Connection) -> None:
    """Turn an empty database into a log, with a name of its own."""
    db.executescript(
        f"BEGIN; {_TABLES_SINCE_FORMAT_1} {TABLES_SINCE_FORMAT_2.format(kind='')}"
        f"INSERT INTO identity VALUES ('{uuid.uuid4().hex[:12]}', 0);"
        f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION}; COMMIT"
    )
