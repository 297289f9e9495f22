"""The table `senders` holds each run's publishers, with the number, last batch and instrument of each."""

import functools
import sqlite3
from typing import NamedTuple


class PublisherState(NamedTuple):
    """A publisher has a number that stands for it in the run's records, and `seq` is that of its last batch."""

    number: int
    seq: int


class RunInstrument(NamedTuple):
    """An instrument sends a run's spectra through one or more publishers."""

    # This is the instrument's number in the run, counted from 0.
    source: int
    name: str


class PublisherTable:
    """The table finds and updates publishers. Each argument `run` is a run's key.

    A new publisher's row is written at once. Its later batches show in the segments, so the row is brought up to date
    only when the index is written.
    """

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        # These states have been committed in the segments, but are not in the table yet.
        self._unwritten: dict[tuple[int, str], PublisherState] = {}
        # These states have changed since the last commit.
        self._uncommitted: dict[tuple[int, str], PublisherState] = {}
        self.instrument = functools.lru_cache(4096)(self._read_instrument)

    def find(self, run: int, name: str) -> PublisherState | None:
        if known := self._uncommitted.get((run, name)) or self._unwritten.get((run, name)):
            return known
        row = self._db.execute("SELECT number, seq FROM senders WHERE run = ? AND name = ?", (run, name)).fetchone()
        return PublisherState(*row) if row else None

    def name(self, run: int, number: int) -> str | None:
        row = self._db.execute("SELECT name FROM senders WHERE run = ? AND number = ?", (run, number)).fetchone()
        return str(row[0]) if row else None

    def _read_instrument(self, run: int, number: int) -> RunInstrument:
        query = "SELECT source, instrument FROM senders WHERE run = ? AND number = ?"
        source, name = self._db.execute(query, (run, number)).fetchone() or (0, None)
        return RunInstrument(source, name or f"publisher {source + 1}")

    def count_instruments(self, run: int) -> int:
        return int(
            self._db.execute("SELECT coalesce(max(source) + 1, 0) FROM senders WHERE run = ?", [run]).fetchone()[0]
        )

    def note_batch(self, run: int, name: str, seq: int, instrument: str | None = None) -> int:
        """Note a batch that is being logged, and return its publisher's number."""
        if known := self.find(run, name):
            number = known.number
        else:
            [last] = self._db.execute("SELECT max(number) FROM senders WHERE run = ?", [run]).fetchone()
            number = (last or 0) + 1
            same_instrument = "SELECT source FROM senders WHERE run = ? AND instrument = ?"
            [source] = self._db.execute(same_instrument, (run, instrument)).fetchone() or [self.count_instruments(run)]
            self._db.execute(
                "INSERT INTO senders VALUES (?, ?, ?, ?, ?, ?)", (run, name, number, seq, source, instrument)
            )
        self._uncommitted[run, name] = PublisherState(number, seq)
        return number

    def write_index(self) -> None:
        rows = [(state.seq, run, name) for (run, name), state in (self._unwritten | self._uncommitted).items()]
        self._db.executemany("UPDATE senders SET seq = ? WHERE run = ? AND name = ?", rows)

    def note_commit(self, *, with_index: bool) -> None:
        if with_index:
            self._unwritten.clear()
        else:
            self._unwritten |= self._uncommitted
        self._uncommitted.clear()

    def rollback(self) -> None:
        self.instrument.cache_clear()
        self._uncommitted.clear()
