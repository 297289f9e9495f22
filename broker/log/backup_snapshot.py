"""A snapshot is the log as of one instant, which a backup reads while the broker carries on.

Only SQLite's journal is copied for that. Segments only grow, so their lengths suffice. Files that are to be removed
wait until they have been read. SQLite is told to write to its journal alone, so its main file stays as it is.
"""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from .disk import Disk, read_available

# SQLite locks these bytes, in which it keeps nothing, and Windows then refuses to read them.
_LOCKED = range(2**30, 2**30 + 512)


class Snapshot:
    """The snapshot gives out its files in order: SQLite's main file, its journal, and then the others."""

    def __init__(
        self, disk: Disk, *, database: BinaryIO, journal: Path, files: dict[str, int], unfreeze: Callable[[], None]
    ) -> None:
        """`unfreeze` is called once SQLite may write to its main file again."""
        self._disk = disk
        self._database = database
        self._unfreeze = unfreeze
        self._journal = journal.read_bytes() if journal.exists() else b""
        self.files = [(Path(database.name).name, database.seek(0, 2)), (journal.name, len(self._journal))]
        self.files += files.items()
        disk.pinned = set(files)
        # The files before this index have been released.
        self.current_file = 0

    def read(self, index: int, *, offset: int, max_bytes: int) -> bytes:
        """Read part of a file. Files are read in order, so asking for one releases those before it."""
        self._release_before(index)
        name, size = self.files[index]
        count = max(min(max_bytes, size - offset), 0)
        if index == 0:
            return self._read_database(offset, count)
        if index == 1:
            return self._journal[offset : offset + count]
        return bytes(read_available(self._disk.folder / name, offset=offset, size=count))

    def close(self) -> None:
        self._release_before(len(self.files))

    def _release_before(self, index: int) -> None:
        if self.current_file == 0 < index:
            self._unfreeze()
        self._disk.pinned -= {name for name, _ in self.files[self.current_file : index]}
        self.current_file = index

    def _read_database(self, offset: int, count: int) -> bytes:
        if offset in _LOCKED:
            return bytes(min(count, _LOCKED.stop - offset))
        self._database.seek(offset)
        return self._database.read(min(count, _LOCKED.start - offset) if offset < _LOCKED.start else count)
