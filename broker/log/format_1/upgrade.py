"""Add the tables of format 2 to a log of format 1."""

import sqlite3

from ..schema import FORMAT_VERSION, TABLES_SINCE_FORMAT_2, first_value

# Format 1 has these small tables in place of those that format 2 adds.
REPLACED_SMALL_TABLES = ("publishers",)

_NEW_TABLES = ("segments", "senders", "details", "screens")
# The runs' settings stay as format 1 wrote them, without "auto". `ossmf.compatibility.settings` reads them.
_ADD_TABLES = f"""{TABLES_SINCE_FORMAT_2}
INSERT INTO senders SELECT run, name, row_number() OVER (PARTITION BY run ORDER BY name), seq, 0, NULL FROM publishers;
"""


def upgrade_tables(db: sqlite3.Connection) -> None:
    """Bring the tables up to date, in one small transaction.

    If that raises for lack of space, the new tables are made in memory instead, so that everything can be read.
    """
    if first_value(db, "PRAGMA user_version") == FORMAT_VERSION:
        return
    db.executescript("PRAGMA query_only = OFF;" + "".join(f"DROP TABLE IF EXISTS temp.{name};" for name in _NEW_TABLES))
    try:
        db.executescript(
            f"BEGIN; {_ADD_TABLES.format(kind='')} DROP TABLE publishers; "
            f"PRAGMA user_version = {FORMAT_VERSION}; COMMIT"
        )
    except sqlite3.OperationalError:
        db.rollback()
        db.executescript(f"{_ADD_TABLES.format(kind='TEMP')} PRAGMA query_only = ON")
        raise
