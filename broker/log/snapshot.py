"""The log as of one instant, held still while a backup reads it and the broker carries on.

Nothing is copied for that but SQLite's journal. Segments only grow, so their lengths suffice; files that are to go
wait until they have been read; and SQLite leaves its main file alone for as long as it keeps to its journal.
"""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from .disk import Disk, read_what_is_left

# SQLite locks these bytes, in which it keeps nothing, and Windows then refuses to read them.
_LOCKED = range(2**30, 2**30 + 512)


class Snapshot:
    def __init__(
        self, disk: Disk, *, database: BinaryIO, journal: Path, files: dict[str, int], thaw: Callable[[], None]
    ) -> None:
        """`thaw` lets SQLite write to its main file again."""
        self._disk, self._database, self._thaw = disk, database, thaw
        self._journal = journal.read_bytes() if journal.exists() else b""
        self.files = [(Path(database.name).name, database.seek(0, 2)), (journal.name, len(self._journal))]
        self.files += files.items()
        disk.pinned = set(files)
        self.reached = 0

    def read(self, index: int, *, offset: int, most_bytes: int) -> bytes:
        """Files are read in order: asking for one lets go of those before it."""
        self._let_go(index)
        name, size = self.files[index]
        count = max(min(most_bytes, size - offset), 0)
        if index == 0:
            return self._read_database(offset, count)
        if index == 1:
            return self._journal[offset : offset + count]
        return bytes(read_what_is_left(self._disk.folder / name, offset=offset, size=count))

    def close(self) -> None:
        self._let_go(len(self.files))

    def _let_go(self, index: int) -> None:
        if self.reached == 0 < index:
            self._thaw()
        self._disk.pinned -= {name for name, _ in self.files[self.reached : index]}
        self.reached = index

    def _read_database(self, offset: int, count: int) -> bytes:
        if offset in _LOCKED:
            return bytes(min(count, _LOCKED.stop - offset))
        self._database.seek(offset)
        return self._database.read(min(count, _LOCKED.start - offset) if offset < _LOCKED.start else count)
