"""The data folder's files, and the room on its disk. Whatever may take long is a chore, for another thread."""

import errno
import logging
import os
import shutil
import sys
from collections.abc import Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from ossmf.files.atomic_write import replacing
from ossmf.wire.codec import Frame

logger = logging.getLogger(__name__)

BLOCK_BYTES = 4096
SYNCS_AT_ONCE = 16  # a file system's journal serves them with one write


def on_disk(size: int) -> int:
    return size + -size % BLOCK_BYTES


class Disk:
    def __init__(self, folder: Path, *, journal: Path, reserve_bytes: int, chores: Executor) -> None:
        self.folder, self._journal, self._chores = folder, journal, chores
        self.reserve_bytes = reserve_bytes
        self.pinned: set[str] = set()  # files that a backup has yet to copy
        self._waiting: dict[str, int] = {}  # pinned files that are to go, and their sizes
        self._removals: list[tuple[Future[None], int]] = []
        self._refilling: Future[None] | None = None
        self._syncers = ThreadPoolExecutor(SYNCS_AT_ONCE)
        self.free = self.total = self.leaving_bytes = 0
        self.measure()

    def measure(self) -> None:
        self.remove({name: self._waiting.pop(name) for name in self._waiting.keys() - self.pinned})
        self._removals = [(future, size) for future, size in self._removals if not future.done()]
        self.leaving_bytes = sum(self._waiting.values()) + sum(size for _, size in self._removals)
        usage = shutil.disk_usage(self.folder)
        self.free, self.total = usage.free, usage.total

    def close(self) -> None:
        self._chores.shutdown()
        self._syncers.shutdown()

    def listing(self, subfolder: str) -> dict[str, int]:
        """The sizes of its files, by name from the data folder."""
        if not (self.folder / subfolder).is_dir():
            return {}
        with os.scandir(self.folder / subfolder) as entries:
            return {f"{subfolder}/{entry.name}": entry.stat().st_size for entry in entries if entry.is_file()}

    # Writing

    def open_at(self, name: str, offset: int) -> BinaryIO:
        """To write from this offset on. The file is made if need be."""
        path = self.folder / name
        try:
            file = path.open("r+b")
        except FileNotFoundError:
            self._make_folder(path.parent)
            file = path.open("w+b")
        file.seek(offset)
        return file

    def write_later(self, name: str, parts: Iterable[Frame]) -> Future[None]:
        """The file appears whole and synced, or not at all."""

        def write() -> None:
            path = self.folder / name
            self._make_folder(path.parent)
            with replacing(path) as file:
                file.writelines(parts)
                file.flush()
                sync_file(file)
            sync_folder(path.parent)

        self._waiting.pop(name, None)
        return self._chores.submit(write)

    def sync_files(self, files: list[BinaryIO]) -> None:
        others = [self._syncers.submit(sync_file, file) for file in files[1:]]
        for file in files[:1]:
            sync_file(file)
        for other in others:
            other.result()

    def sync_folder(self, subfolder: str) -> None:
        sync_folder(self.folder / subfolder)

    def _make_folder(self, path: Path) -> None:
        if not path.is_dir():
            path.mkdir(exist_ok=True)
            sync_folder(self.folder)

    # Removing

    def remove(self, sizes: dict[str, int]) -> None:
        """These files go soon, or once a backup has copied them."""
        self._waiting |= {name: size for name, size in sizes.items() if name in self.pinned}
        if names := [name for name in sizes if name not in self.pinned]:
            self._removals.append((self._chores.submit(self._unlink, names), sum(sizes[name] for name in names)))
        self.leaving_bytes += sum(sizes.values())

    def _unlink(self, names: list[str]) -> None:
        # Under --no-sync, the commit that forgot them may not be on the disk yet.
        with suppress(OSError), self._journal.open("r+b") as journal:
            sync_file(journal)
        for name in names:
            try:
                (self.folder / name).unlink(missing_ok=True)
            except OSError as error:
                logger.warning("cannot remove %s until the next start: %s", name, error.strerror)

    # The reserve

    @property
    def has_room_for_results(self) -> bool:
        """Less than this is kept for a deletion."""
        return self.free >= self.reserve_bytes // 4

    def give_up_reserve(self, *, keep: float) -> None:
        """All but this share of it, if the disk is full."""
        self.measure()
        if self.free < self.reserve_bytes:
            with suppress(OSError):
                path = self.folder / "reserve"
                os.truncate(path, min(path.stat().st_size, int(keep * self.reserve_bytes)))
            self.measure()

    def refill_reserve(self) -> None:
        path = self.folder / "reserve"
        if self.free < 3 * self.reserve_bytes or (self._refilling and not self._refilling.done()):
            return
        if not path.exists() or path.stat().st_size != self.reserve_bytes:
            # Random bytes, since a file system that compresses would keep no room for zeros.
            self._refilling = self.write_later(path.name, map(os.urandom, [self.reserve_bytes]))


def read_what_is_left(path: Path, *, offset: int, size: int) -> memoryview:
    """What is lost reads as nothing. A passing lack, such as of open files, is no loss and raises."""
    try:
        with path.open("rb") as file:
            file.seek(offset)
            return memoryview(file.read(size))
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.EIO):
            raise
        return memoryview(b"")


def sync_file(file: BinaryIO) -> None:
    if sys.platform == "darwin":  # where fsync leaves the data in the drive's cache
        import fcntl

        fcntl.fcntl(file, fcntl.F_FULLFSYNC)
    elif sys.platform == "linux":
        os.fdatasync(file.fileno())
    else:
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    """So that its new names survive a power cut. Windows has no such call, and journals them itself."""
    if sys.platform != "win32":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
