"""Each run's publishers: the number that stands for one in its records, its last batch, and its instrument."""

import functools
import sqlite3
from typing import NamedTuple


class Sender(NamedTuple):
    number: int
    seq: int


class Instrument(NamedTuple):
    source: int  # its number in the run, from 0
    name: str


class Senders:
    """A new one is written at once. Later batches show in the segments, so their rows can wait for the index."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._unwritten: dict[tuple[int, str], Sender] = {}
        self._uncommitted: dict[tuple[int, str], Sender] = {}
        self.instrument = functools.lru_cache(4096)(self._instrument)

    def find(self, run: int, name: str) -> Sender | None:
        if known := self._uncommitted.get((run, name)) or self._unwritten.get((run, name)):
            return known
        row = self._db.execute("SELECT number, seq FROM senders WHERE run = ? AND name = ?", (run, name)).fetchone()
        return Sender(*row) if row else None

    def name(self, run: int, number: int) -> str | None:
        row = self._db.execute("SELECT name FROM senders WHERE run = ? AND number = ?", (run, number)).fetchone()
        return str(row[0]) if row else None

    def _instrument(self, run: int, number: int) -> Instrument:
        query = "SELECT source, instrument FROM senders WHERE run = ? AND number = ?"
        source, name = self._db.execute(query, (run, number)).fetchone() or (0, None)
        return Instrument(source, name or f"publisher {source + 1}")

    def count_instruments(self, run: int) -> int:
        return int(
            self._db.execute("SELECT coalesce(max(source) + 1, 0) FROM senders WHERE run = ?", [run]).fetchone()[0]
        )

    def note(self, run: int, name: str, seq: int, instrument: str | None = None) -> int:
        """Of a batch that is being logged. Returns its sender's number."""
        if known := self.find(run, name):
            number = known.number
        else:
            [last] = self._db.execute("SELECT max(number) FROM senders WHERE run = ?", [run]).fetchone()
            number = (last or 0) + 1
            namesake = "SELECT source FROM senders WHERE run = ? AND instrument = ?"
            [source] = self._db.execute(namesake, (run, instrument)).fetchone() or [self.count_instruments(run)]
            self._db.execute(
                "INSERT INTO senders VALUES (?, ?, ?, ?, ?, ?)", (run, name, number, seq, source, instrument)
            )
        self._uncommitted[run, name] = Sender(number, seq)
        return number

    def write_index(self) -> None:
        rows = [(sender.seq, run, name) for (run, name), sender in (self._unwritten | self._uncommitted).items()]
        self._db.executemany("UPDATE senders SET seq = ? WHERE run = ? AND name = ?", rows)

    def committed(self, *, with_index: bool) -> None:
        if with_index:
            self._unwritten.clear()
        else:
            self._unwritten |= self._uncommitted
        self._uncommitted.clear()

    def rollback(self) -> None:
        self.instrument.cache_clear()
        self._uncommitted.clear()
