"""One file of a run's spectra, and the way to a position in it."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from . import records
from .disk import read_what_is_left
from .records import Record

MARK_BYTES = 2**18


class Mark(NamedTuple):
    """Where a record begins."""

    position: int  # of its first spectrum in the run
    offset: int  # in the file


class Stored(NamedTuple):
    position: int
    record: Record
    damaged: bool = False  # then the record is a stand-in


@dataclass(eq=False, kw_only=True)
class Segment:
    run: int  # the run's key
    marks: list[Mark]  # of its first record, and then of one in every MARK_BYTES
    end: Mark  # where the next record would begin
    begun_at: float
    logged_at: float  # of its last record
    spectra_bytes: int = 0  # without headers and coordinates
    latest: list[Mark] = field(default_factory=list)  # every record since the last mark, for a worker that keeps up

    @classmethod
    def empty(cls, run: int, start: int, now: float) -> "Segment":
        return cls(run=run, marks=[Mark(start, 0)], end=Mark(start, 0), begun_at=now, logged_at=now)

    @property
    def start(self) -> int:
        return self.marks[0].position

    @property
    def name(self) -> str:
        return f"spectra/{self.run}-{self.start}.segment"

    def note(self, record: Record, size: int) -> None:
        """A record of this many bytes has been written at the end."""
        if self.end.offset - self.marks[-1].offset >= MARK_BYTES:
            self.marks, self.latest = [*self.marks, self.end], []
        self.latest.append(self.end)
        self.end = Mark(self.end.position + len(record.spectra), self.end.offset + size)
        self.logged_at = record.time
        self.spectra_bytes += record.spectra.nbytes

    def read(self, folder: Path, *, bands: int, position: int) -> Iterator[Stored]:
        """From a record at or before `position` to the end, with no gaps. Damage reaches the next mark at most."""
        marks = self.latest if self.latest and self.latest[0].position <= position else self.marks
        here = marks[bisect.bisect_right(marks, position, key=lambda mark: mark.position) - 1]
        for until in [*self.marks[bisect.bisect_right(self.marks, here) :], self.end]:
            data = read_what_is_left(folder / self.name, offset=here.offset, size=until.offset - here.offset)
            reached = here.position
            for stored, _ in _sound_records(data, bands=bands, position=here.position):
                if stored.position > reached:
                    yield Stored(reached, records.stand_in(stored.position - reached, bands), damaged=True)
                yield stored
                reached = stored.position + len(stored.record.spectra)
            if reached < until.position:
                yield Stored(reached, records.stand_in(until.position - reached, bands), damaged=True)
            here = until

    def beyond_the_end(self, folder: Path, *, bands: int) -> Iterator[tuple[Record, int]]:
        """The unbroken records, and their sizes, that the file holds after those that are noted."""
        position = self.end.position
        data = read_what_is_left(folder / self.name, offset=self.end.offset, size=-1)
        for stored, size in _sound_records(data, bands=bands, position=position):
            if stored.position != position:
                return
            yield stored.record, size
            position += len(stored.record.spectra)


def _sound_records(data: memoryview, *, bands: int, position: int) -> Iterator[tuple[Stored, int]]:
    while found := records.unpack(data, bands=bands, position=position):
        if found.record:
            yield Stored(position, found.record), found.size
        data, position = data[found.size :], position + found.n_spectra
