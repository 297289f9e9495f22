"""Every run's segments: appending to them, and keeping their index in SQLite."""

import bisect
import os
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from . import records
from .disk import Disk, on_disk
from .records import Record
from .segment import Mark, Segment, Stored

SEGMENT_SECONDS = 3600.0  # a slow run begins a new one after this long, so that the old can expire by age


class Segments:
    def __init__(self, db: sqlite3.Connection, disk: Disk, segment_bytes: int) -> None:
        self._db, self._disk, self._segment_bytes = db, disk, segment_bytes
        self.of_run: dict[int, list[Segment]] = {}  # by key, in order of position
        self.spectra_bytes = self.disk_bytes = 0
        self.unindexed: set[Segment] = set()  # have grown since their rows were written
        self._open: dict[Segment, BinaryIO] = {}  # written to since the last commit
        self._before: dict[Segment, Segment] = {}  # as each of those was then
        columns = "run, marks, begun_at, logged_at, spectra_bytes"
        for run, blob, begun_at, logged_at, size in db.execute(f"SELECT {columns} FROM segments ORDER BY run, start"):
            *marks, end = map(Mark._make, np.frombuffer(blob, "<i8").reshape(-1, 2).tolist())
            self.add(Segment(run=run, marks=marks, end=end, begun_at=begun_at, logged_at=logged_at, spectra_bytes=size))

    def __iter__(self) -> Iterator[Segment]:
        return (segment for segments in self.of_run.values() for segment in segments)

    def end(self, run: int) -> int:
        return self.of_run[run][-1].end.position if run in self.of_run else 0

    def holding(self, run: int, position: int) -> Segment | None:
        segments = self.of_run.get(run, [])
        index = bisect.bisect_right(segments, position, key=lambda segment: segment.start)
        return segments[index - 1] if index and position < segments[index - 1].end.position else None

    def read(self, run: int, *, bands: int, position: int) -> Iterator[Stored]:
        """The rest of the segment that holds this position."""
        if segment := self.holding(run, position):
            yield from segment.read(self._disk.folder, bands=bands, position=position)

    def append(self, run: int, position: int, record: Record) -> None:
        """After the spectra before `position`, which are the run's last unless it is being moved from format 1."""
        segment = self.holding(run, position - 1)
        if not segment or segment.end.offset >= self._segment_bytes or record.time > segment.begun_at + SEGMENT_SECONDS:
            segment = Segment.empty(run, position, record.time)
            self.add(segment)
        pieces = records.pack(record, position)
        file = self._file(segment)
        file.writelines(pieces)
        file.flush()
        self._note(segment, record, sum(map(len, pieces)))

    def adopt(self, segment: Segment, record: Record, size: int) -> None:
        """Take a record that lies at the segment's end already. The next commit syncs it, in case nothing has."""
        if not segment.end.offset:
            self.add(segment)
        self._file(segment)
        self._note(segment, record, size)

    def sync(self, synced: bool) -> None:
        if synced:
            self._disk.sync_files(list(self._open.values()))
        if any(earlier.end.offset == 0 for earlier in self._before.values()):
            self._disk.sync_folder("spectra")  # even unsynced, so that no power cut looks like an incomplete copy

    def write_index(self) -> None:
        for one in self.unindexed:
            marks = np.array([*one.marks, one.end], "<i8").tobytes()
            row = one.run, one.start, one.begun_at, one.logged_at, one.spectra_bytes, marks
            self._db.execute("REPLACE INTO segments VALUES (?, ?, ?, ?, ?, ?)", row)

    def committed(self, *, with_index: bool) -> None:
        for file in self._open.values():
            file.close()
        self._open, self._before = {}, {}
        if with_index:
            self.unindexed.clear()

    def rollback(self) -> None:
        for file in self._open.values():
            with suppress(OSError):
                file.close()
        for segment, earlier in self._before.items():
            self.forget(segment)
            with suppress(OSError):  # what stays is written over, or is a sound batch that is found at the next start
                if earlier.end.offset:
                    os.truncate(self._disk.folder / segment.name, earlier.end.offset)
                else:
                    (self._disk.folder / segment.name).unlink()
            if earlier.end.offset:
                self.add(earlier)
                self.unindexed.add(earlier)
        self._open, self._before = {}, {}

    def add(self, segment: Segment) -> None:
        bisect.insort(self.of_run.setdefault(segment.run, []), segment, key=lambda one: one.start)
        self._count(segment, +1)

    def forget(self, segment: Segment) -> None:
        self.of_run[segment.run].remove(segment)
        if not self.of_run[segment.run]:
            del self.of_run[segment.run]
        self.unindexed.discard(segment)
        self._count(segment, -1)

    def _file(self, segment: Segment) -> BinaryIO:
        if segment not in self._open:
            self._before[segment] = replace(segment, latest=[])
            self._open[segment] = self._disk.open_at(segment.name, segment.end.offset)
        return self._open[segment]

    def _note(self, segment: Segment, record: Record, size: int) -> None:
        self._count(segment, -1)
        segment.note(record, size)
        self._count(segment, +1)
        self._disk.free -= size
        self.unindexed.add(segment)

    def _count(self, segment: Segment, sign: int) -> None:
        self.spectra_bytes += sign * segment.spectra_bytes
        self.disk_bytes += sign * on_disk(segment.end.offset)
