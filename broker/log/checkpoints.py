"""The saved models of open runs. One counts from the moment that its file is whole and synced."""

import logging
import re
from concurrent.futures import Future
from typing import NamedTuple

from ossmf.wire.codec import Frame

from .disk import Disk, on_disk, read_what_is_left
from .format_1 import FirstFormat

logger = logging.getLogger(__name__)

KEPT = 2
_NAME = re.compile(r"checkpoints/(\d+)-(\d+)\.npz")


class _Writing(NamedTuple):
    size: int
    future: Future[None]


def _name(run: int, position: int) -> str:
    return f"checkpoints/{run}-{position}.npz"


class Checkpoints:
    """Runs go by their keys."""

    def __init__(self, disk: Disk, first_format: FirstFormat) -> None:
        self._disk, self._first_format = disk, first_format
        self._sizes: dict[int, dict[int, int]] = {}  # by run and position
        self._writing: dict[tuple[int, int], _Writing] = {}
        self.disk_bytes = 0
        for run, position, size in first_format.checkpoints():
            self._add(run, position, size)
        for name, size in disk.listing("checkpoints").items():
            if found := _NAME.fullmatch(name):
                self._add(int(found[1]), int(found[2]), size)
            elif name.endswith(".part"):
                disk.remove({name: size})

    @property
    def runs(self) -> list[int]:
        return list(self._sizes)

    @property
    def largest(self) -> int:
        return max((size for sizes in self._sizes.values() for size in sizes.values()), default=0)

    def files(self) -> dict[str, int]:
        return {
            _name(run, position): size
            for run, sizes in self._sizes.items()
            for position, size in sizes.items()
            if not self._first_format.has_checkpoint(run, position)
        }

    def positions(self, run: int) -> list[int]:
        """Oldest first."""
        self.collect()
        return sorted(self._sizes.get(run, ()))

    def size(self, run: int, position: int) -> int:
        return self._sizes[run][position]

    def read(self, run: int, position: int, *, offset: int, size: int) -> bytes:
        """Up to `size` of its bytes; fewer than it should have if it is damaged."""
        if self._first_format.has_checkpoint(run, position):
            return self._first_format.read_checkpoint(run, position, offset=offset, size=size)
        return bytes(read_what_is_left(self._disk.folder / _name(run, position), offset=offset, size=size))

    def is_writing(self, run: int) -> bool:
        self.collect()
        return any(one == run for one, _ in self._writing)

    def put(self, run: int, position: int, parts: list[Frame]) -> None:
        """Returns at once. It shows in `positions` when it has been written, and never if that fails."""
        if (run, position) not in self._writing:
            size = sum(map(len, parts))
            self._writing[run, position] = _Writing(size, self._disk.write_later(_name(run, position), parts))
            self._disk.free -= size
            self.disk_bytes += on_disk(size)

    def collect(self) -> None:
        """Take note of those that have been written, and drop the ones that they replace."""
        for (run, position), writing in list(self._writing.items()):
            if not writing.future.done():
                continue
            del self._writing[run, position]
            self.disk_bytes -= on_disk(writing.size)
            if error := writing.future.exception():
                logger.warning("cannot write a checkpoint, so its run keeps the one before: %s", error)
                continue
            self._add(run, position, writing.size)
            self._first_format.drop_checkpoint(run, position)
            self.drop(run, sorted(self._sizes[run])[:-KEPT])

    def drop(self, run: int, positions: list[int]) -> None:
        for position in positions:
            size = on_disk(self._sizes[run].pop(position))
            self.disk_bytes -= size
            if self._first_format.has_checkpoint(run, position):
                self._first_format.drop_checkpoint(run, position)
            else:
                self._disk.remove({_name(run, position): size})
        if not self._sizes.get(run):
            self._sizes.pop(run, None)

    def drop_all(self, run: int) -> None:
        self.drop(run, self.positions(run))
        for position in [position for one, position in self._writing if one == run]:
            size = on_disk(self._writing.pop((run, position)).size)
            self.disk_bytes -= size
            self._disk.remove({_name(run, position): size})  # chores run in order, so this follows the writing

    def _add(self, run: int, position: int, size: int) -> None:
        sizes = self._sizes.setdefault(run, {})
        self.disk_bytes += on_disk(size) - on_disk(sizes.get(position, 0))
        sizes[position] = size
