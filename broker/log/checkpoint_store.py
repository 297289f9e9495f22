"""Checkpoints are the saved models of open runs. One counts from the moment that its file is whole and synced."""

import logging
import re
from concurrent.futures import Future
from typing import NamedTuple

from ossmf.wire.codec import Frame

from .disk import Disk, read_available, size_on_disk
from .format_1.old_tables import Format1Tables

logger = logging.getLogger(__name__)

# Each run keeps this many of its newest checkpoints.
KEPT_PER_RUN = 2
_FILE_NAME = re.compile(r"checkpoints/(\d+)-(\d+)\.npz")


class _PendingWrite(NamedTuple):
    """The background thread has yet to write this checkpoint."""

    size: int
    future: Future[None]


def _file_name(run: int, position: int) -> str:
    return f"checkpoints/{run}-{position}.npz"


class CheckpointStore:
    """The store writes, reads and removes the files in checkpoints/. Each argument `run` is a run's key."""

    def __init__(self, disk: Disk, old_tables: Format1Tables) -> None:
        self._disk = disk
        self._old_tables = old_tables
        # This holds each checkpoint's size, by run and position.
        self._sizes: dict[int, dict[int, int]] = {}
        self._pending_writes: dict[tuple[int, int], _PendingWrite] = {}
        self.disk_bytes = 0
        for run, position, size in old_tables.checkpoints():
            self._add(run, position, size)
        for name, size in disk.file_sizes("checkpoints").items():
            if match := _FILE_NAME.fullmatch(name):
                self._add(int(match[1]), int(match[2]), size)
            elif name.endswith(".part"):
                disk.remove({name: size})

    @property
    def run_keys(self) -> list[int]:
        return list(self._sizes)

    @property
    def largest_bytes(self) -> int:
        return max((size for sizes in self._sizes.values() for size in sizes.values()), default=0)

    def files(self) -> dict[str, int]:
        """Return the size of each checkpoint's file, by its path in the data folder."""
        return {
            _file_name(run, position): size
            for run, sizes in self._sizes.items()
            for position, size in sizes.items()
            if not self._old_tables.has_checkpoint(run, position)
        }

    def positions(self, run: int) -> list[int]:
        """Return the positions of the run's checkpoints, oldest first."""
        self.collect()
        return sorted(self._sizes.get(run, ()))

    def size(self, run: int, position: int) -> int:
        return self._sizes[run][position]

    def read(self, run: int, position: int, *, offset: int, size: int) -> bytes:
        """Return up to `size` bytes of a checkpoint. A damaged one gives fewer than it should."""
        if self._old_tables.has_checkpoint(run, position):
            return self._old_tables.read_checkpoint(run, position, offset=offset, size=size)
        return bytes(read_available(self._disk.folder / _file_name(run, position), offset=offset, size=size))

    def is_writing(self, run: int) -> bool:
        self.collect()
        return any(key == run for key, _ in self._pending_writes)

    def put(self, run: int, position: int, parts: list[Frame]) -> None:
        """Begin to write a checkpoint, and return at once. It shows in `positions` once the write has succeeded."""
        if (run, position) not in self._pending_writes:
            size = sum(map(len, parts))
            future = self._disk.write_later(_file_name(run, position), parts)
            self._pending_writes[run, position] = _PendingWrite(size, future)
            self._disk.free_bytes -= size
            self.disk_bytes += size_on_disk(size)

    def collect(self) -> None:
        """Take note of the checkpoints that have been written, and drop those that they replace."""
        for (run, position), write in list(self._pending_writes.items()):
            if not write.future.done():
                continue
            del self._pending_writes[run, position]
            self.disk_bytes -= size_on_disk(write.size)
            if error := write.future.exception():
                logger.warning("cannot write a checkpoint, so its run keeps the one before: %s", error)
                continue
            self._add(run, position, write.size)
            self._old_tables.drop_checkpoint(run, position)
            self.drop(run, sorted(self._sizes[run])[:-KEPT_PER_RUN])

    def drop(self, run: int, positions: list[int]) -> None:
        for position in positions:
            size = size_on_disk(self._sizes[run].pop(position))
            self.disk_bytes -= size
            if self._old_tables.has_checkpoint(run, position):
                self._old_tables.drop_checkpoint(run, position)
            else:
                self._disk.remove({_file_name(run, position): size})
        if not self._sizes.get(run):
            self._sizes.pop(run, None)

    def drop_all(self, run: int) -> None:
        self.drop(run, self.positions(run))
        for position in [position for key, position in self._pending_writes if key == run]:
            size = size_on_disk(self._pending_writes.pop((run, position)).size)
            self.disk_bytes -= size
            # Background tasks run in order, so the removal follows the write.
            self._disk.remove({_file_name(run, position): size})

    def _add(self, run: int, position: int, size: int) -> None:
        sizes = self._sizes.setdefault(run, {})
        self.disk_bytes += size_on_disk(size) - size_on_disk(sizes.get(position, 0))
        sizes[position] = size
