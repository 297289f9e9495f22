"""The index knows every run's segments, appends to them, and keeps a row for each in SQLite."""

import bisect
import os
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from . import record_format
from .disk import Disk, size_on_disk
from .record_format import BatchRecord
from .segment_file import SeekPoint, Segment, StoredBatch

# A slow run begins a new segment after this long, so that the old one can expire by age.
SEGMENT_SECONDS = 3600.0


class SegmentIndex:
    """The index holds the segments in memory. Each argument `run` is a run's key."""

    def __init__(self, db: sqlite3.Connection, disk: Disk, segment_bytes: int) -> None:
        self._db = db
        self._disk = disk
        self._segment_bytes = segment_bytes
        # This holds each run's segments in order of position, by the run's key.
        self.of_run: dict[int, list[Segment]] = {}
        self.spectra_bytes = self.disk_bytes = 0
        # These segments have grown since their rows were written.
        self.unindexed: set[Segment] = set()
        # These segments have been written to since the last commit.
        self._open_files: dict[Segment, BinaryIO] = {}
        # This holds each of those segments as it was at that commit, for a rollback.
        self._at_last_commit: dict[Segment, Segment] = {}
        columns = "run, marks, begun_at, logged_at, spectra_bytes"
        for run, blob, begun_at, logged_at, size in db.execute(f"SELECT {columns} FROM segments ORDER BY run, start"):
            *seek_points, end = map(SeekPoint._make, np.frombuffer(blob, "<i8").reshape(-1, 2).tolist())
            self.add(
                Segment(
                    run=run,
                    seek_points=seek_points,
                    end=end,
                    begun_at=begun_at,
                    logged_at=logged_at,
                    spectra_bytes=size,
                )
            )

    def __iter__(self) -> Iterator[Segment]:
        return (segment for segments in self.of_run.values() for segment in segments)

    def end(self, run: int) -> int:
        """Return the position after the run's last segment, or 0 if it has none."""
        return self.of_run[run][-1].end.position if run in self.of_run else 0

    def containing(self, run: int, position: int) -> Segment | None:
        """Return the segment that holds this position, if any does."""
        segments = self.of_run.get(run, [])
        index = bisect.bisect_right(segments, position, key=lambda segment: segment.start)
        return segments[index - 1] if index and position < segments[index - 1].end.position else None

    def read(self, run: int, *, bands: int, position: int) -> Iterator[StoredBatch]:
        """Yield the rest of the segment that holds this position."""
        if segment := self.containing(run, position):
            yield from segment.read(self._disk.folder, bands=bands, position=position)

    def append(self, run: int, position: int, record: BatchRecord) -> None:
        """Write a record after the spectra before `position`. Those are the run's last, unless it is being migrated."""
        segment = self.containing(run, position - 1)
        if not segment or segment.end.offset >= self._segment_bytes or record.time > segment.begun_at + SEGMENT_SECONDS:
            segment = Segment.empty(run, position, record.time)
            self.add(segment)
        pieces = record_format.pack(record, position)
        file = self._open_file(segment)
        file.writelines(pieces)
        file.flush()
        self._note_record(segment, record, sum(map(len, pieces)))

    def adopt(self, segment: Segment, record: BatchRecord, size: int) -> None:
        """Index a record that already lies at the segment's end. The next commit syncs it, in case nothing has."""
        if not segment.end.offset:
            self.add(segment)
        self._open_file(segment)
        self._note_record(segment, record, size)

    def sync(self, synced: bool) -> None:
        """Make what has been appended durable. If `synced` is false, only the names of new files are."""
        if synced:
            self._disk.sync_files(list(self._open_files.values()))
        if any(earlier.end.offset == 0 for earlier in self._at_last_commit.values()):
            # New names are synced even under --no-sync, so that no power cut looks like an incomplete copy.
            self._disk.sync_folder("spectra")

    def write_index(self) -> None:
        for segment in self.unindexed:
            seek_points = np.array([*segment.seek_points, segment.end], "<i8").tobytes()
            row = segment.run, segment.start, segment.begun_at, segment.logged_at, segment.spectra_bytes, seek_points
            self._db.execute("REPLACE INTO segments VALUES (?, ?, ?, ?, ?, ?)", row)

    def note_commit(self, *, with_index: bool) -> None:
        for file in self._open_files.values():
            file.close()
        self._open_files = {}
        self._at_last_commit = {}
        if with_index:
            self.unindexed.clear()

    def rollback(self) -> None:
        for file in self._open_files.values():
            with suppress(OSError):
                file.close()
        for segment, earlier in self._at_last_commit.items():
            self.forget(segment)
            # If this fails, what stays is written over later, or is an intact batch that the next start finds.
            with suppress(OSError):
                if earlier.end.offset:
                    os.truncate(self._disk.folder / segment.name, earlier.end.offset)
                else:
                    (self._disk.folder / segment.name).unlink()
            if earlier.end.offset:
                self.add(earlier)
                self.unindexed.add(earlier)
        self._open_files = {}
        self._at_last_commit = {}

    def add(self, segment: Segment) -> None:
        bisect.insort(self.of_run.setdefault(segment.run, []), segment, key=lambda segment: segment.start)
        self._add_to_totals(segment, +1)

    def forget(self, segment: Segment) -> None:
        self.of_run[segment.run].remove(segment)
        if not self.of_run[segment.run]:
            del self.of_run[segment.run]
        self.unindexed.discard(segment)
        self._add_to_totals(segment, -1)

    def _open_file(self, segment: Segment) -> BinaryIO:
        if segment not in self._open_files:
            self._at_last_commit[segment] = replace(segment, recent_points=[])
            self._open_files[segment] = self._disk.open_at(segment.name, segment.end.offset)
        return self._open_files[segment]

    def _note_record(self, segment: Segment, record: BatchRecord, size: int) -> None:
        self._add_to_totals(segment, -1)
        segment.note_record(record, size)
        self._add_to_totals(segment, +1)
        self._disk.free_bytes -= size
        self.unindexed.add(segment)

    def _add_to_totals(self, segment: Segment, sign: int) -> None:
        self.spectra_bytes += sign * segment.spectra_bytes
        self.disk_bytes += sign * size_on_disk(segment.end.offset)
