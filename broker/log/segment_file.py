"""A segment is one file of a run's batches. Its seek points lead to any position in it."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from . import record_format
from .disk import read_available
from .record_format import BatchRecord

# A segment has a seek point about once in this many bytes.
SEEK_POINT_BYTES = 2**18


class SeekPoint(NamedTuple):
    """A seek point says where a record begins."""

    # This is the position of the record's first spectrum in the run.
    position: int
    # This is the record's offset in the file, in bytes.
    offset: int


class StoredBatch(NamedTuple):
    """A stored batch is a record as it was read back, with the position of its first spectrum."""

    position: int
    record: BatchRecord
    # If this is true, the record's spectra are all NaN.
    is_damaged: bool = False


@dataclass(eq=False, kw_only=True)
class Segment:
    """A `Segment` holds what the index knows of one segment file."""

    # This is the run's key.
    run: int
    # The first record has a seek point, and then one in every `SEEK_POINT_BYTES` has.
    seek_points: list[SeekPoint]
    # The next record would begin here.
    end: SeekPoint
    begun_at: float
    # The last record arrived at this Unix time.
    logged_at: float
    # The spectra alone take this many bytes, without headers and coordinates.
    spectra_bytes: int = 0
    # These lead to every record since the last seek point, so that a worker that keeps up reads nothing twice.
    recent_points: list[SeekPoint] = field(default_factory=list)

    @classmethod
    def empty(cls, run: int, start: int, now: float) -> "Segment":
        return cls(run=run, seek_points=[SeekPoint(start, 0)], end=SeekPoint(start, 0), begun_at=now, logged_at=now)

    @property
    def start(self) -> int:
        return self.seek_points[0].position

    @property
    def name(self) -> str:
        return f"spectra/{self.run}-{self.start}.segment"

    def note_record(self, record: BatchRecord, size: int) -> None:
        """Note that a record of this many bytes has been written at the end."""
        if self.end.offset - self.seek_points[-1].offset >= SEEK_POINT_BYTES:
            self.seek_points = [*self.seek_points, self.end]
            self.recent_points = []
        self.recent_points.append(self.end)
        self.end = SeekPoint(self.end.position + len(record.spectra), self.end.offset + size)
        self.logged_at = record.time
        self.spectra_bytes += record.spectra.nbytes

    def read(self, folder: Path, *, bands: int, position: int) -> Iterator[StoredBatch]:
        """Yield the batches from a record at or before `position` to the end, with no gaps.

        Damaged spectra come as NaN. Damage reaches the next seek point at most.
        """
        is_recent = self.recent_points and self.recent_points[0].position <= position
        points = self.recent_points if is_recent else self.seek_points
        start = points[bisect.bisect_right(points, position, key=lambda point: point.position) - 1]
        for stop in [*self.seek_points[bisect.bisect_right(self.seek_points, start) :], self.end]:
            data = read_available(folder / self.name, offset=start.offset, size=stop.offset - start.offset)
            reached = start.position
            for stored, _ in _intact_records(data, bands=bands, position=start.position):
                if stored.position > reached:
                    yield StoredBatch(
                        reached, record_format.nan_record(stored.position - reached, bands), is_damaged=True
                    )
                yield stored
                reached = stored.position + len(stored.record.spectra)
            if reached < stop.position:
                yield StoredBatch(reached, record_format.nan_record(stop.position - reached, bands), is_damaged=True)
            start = stop

    def unindexed_records(self, folder: Path, *, bands: int) -> Iterator[tuple[BatchRecord, int]]:
        """Yield the unbroken series of records that the file holds after those that are noted, with their sizes."""
        position = self.end.position
        data = read_available(folder / self.name, offset=self.end.offset, size=-1)
        for stored, size in _intact_records(data, bands=bands, position=position):
            if stored.position != position:
                return
            yield stored.record, size
            position += len(stored.record.spectra)


def _intact_records(data: memoryview, *, bands: int, position: int) -> Iterator[tuple[StoredBatch, int]]:
    while parsed := record_format.unpack(data, bands=bands, position=position):
        if parsed.record:
            yield StoredBatch(position, parsed.record), parsed.size
        data = data[parsed.size :]
        position = position + parsed.n_spectra
