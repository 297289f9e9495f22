"""Write, sync and remove the data folder's files, and measure the free space on its disk."""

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
# This many files are synced at once, since a file system's journal serves them all with one write.
PARALLEL_SYNCS = 16


def size_on_disk(size: int) -> int:
    """Return the space that a file of this size takes, which is a whole number of blocks."""
    return size + -size % BLOCK_BYTES


class Disk:
    """A `Disk` manages the data folder. Whatever may take long runs on `executor`, in the background.

    A file's `name` is its path in the data folder. The executor must run its tasks in order.
    """

    def __init__(self, folder: Path, *, journal: Path, reserve_bytes: int, executor: Executor) -> None:
        self.folder = folder
        self._journal = journal
        self._executor = executor
        self.reserve_bytes = reserve_bytes
        # A backup has yet to copy these files, so they must not be removed.
        self.pinned: set[str] = set()
        # These pinned files are to be removed later. The values are their sizes.
        self._deferred_removals: dict[str, int] = {}
        self._removals: list[tuple[Future[None], int]] = []
        self._refilling: Future[None] | None = None
        self._sync_pool = ThreadPoolExecutor(PARALLEL_SYNCS)
        self.free_bytes = 0
        self.total_bytes = 0
        # The files that are waiting to be removed take this much.
        self.pending_removal_bytes = 0
        self.measure()

    def measure(self) -> None:
        """Remove the files that a backup no longer pins, and measure the space again."""
        self.remove({name: self._deferred_removals.pop(name) for name in self._deferred_removals.keys() - self.pinned})
        self._removals = [(future, size) for future, size in self._removals if not future.done()]
        self.pending_removal_bytes = sum(self._deferred_removals.values()) + sum(size for _, size in self._removals)
        usage = shutil.disk_usage(self.folder)
        self.free_bytes = usage.free
        self.total_bytes = usage.total

    def close(self) -> None:
        self._executor.shutdown()
        self._sync_pool.shutdown()

    def file_sizes(self, subfolder: str) -> dict[str, int]:
        """Return the sizes of a subfolder's files, by their paths in the data folder."""
        if not (self.folder / subfolder).is_dir():
            return {}
        with os.scandir(self.folder / subfolder) as entries:
            return {f"{subfolder}/{entry.name}": entry.stat().st_size for entry in entries if entry.is_file()}

    # Writing

    def open_at(self, name: str, offset: int) -> BinaryIO:
        """Open a file for writing from this offset on. It is created if need be."""
        path = self.folder / name
        try:
            file = path.open("r+b")
        except FileNotFoundError:
            self._make_folder(path.parent)
            file = path.open("w+b")
        file.seek(offset)
        return file

    def write_later(self, name: str, parts: Iterable[Frame]) -> Future[None]:
        """Write a file in the background. It appears whole and synced, or not at all."""

        def write() -> None:
            path = self.folder / name
            self._make_folder(path.parent)
            with replacing(path) as file:
                file.writelines(parts)
                file.flush()
                sync_file(file)
            sync_folder(path.parent)

        self._deferred_removals.pop(name, None)
        return self._executor.submit(write)

    def sync_files(self, files: list[BinaryIO]) -> None:
        """Sync these files in parallel, and return once all of them are on the disk."""
        others = [self._sync_pool.submit(sync_file, file) for file in files[1:]]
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
        """Remove these files in the background, once no backup needs them. `sizes` has each one's size by its name."""
        self._deferred_removals |= {name: size for name, size in sizes.items() if name in self.pinned}
        if names := [name for name in sizes if name not in self.pinned]:
            self._removals.append((self._executor.submit(self._unlink, names), sum(sizes[name] for name in names)))
        self.pending_removal_bytes += sum(sizes.values())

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
    def has_space_for_results(self) -> bool:
        """Results must leave a quarter of the reserve's size free, which is kept for a deletion."""
        return self.free_bytes >= self.reserve_bytes // 4

    def release_reserve(self, *, keep: float) -> None:
        """If the disk is full, shrink the reserve file to the share `keep` of its full size."""
        self.measure()
        if self.free_bytes < self.reserve_bytes:
            with suppress(OSError):
                path = self.folder / "reserve"
                os.truncate(path, min(path.stat().st_size, int(keep * self.reserve_bytes)))
            self.measure()

    def refill_reserve(self) -> None:
        """Restore the reserve file to its full size in the background, if the disk has ample space."""
        path = self.folder / "reserve"
        if self.free_bytes < 3 * self.reserve_bytes or (self._refilling and not self._refilling.done()):
            return
        if not path.exists() or path.stat().st_size != self.reserve_bytes:
            # The bytes are random, since a file system that compresses would keep no space for zeros.
            self._refilling = self.write_later(path.name, map(os.urandom, [self.reserve_bytes]))


def read_available(path: Path, *, offset: int, size: int) -> memoryview:
    """Read part of a file. Bytes that are missing or unreadable are left out.

    A passing shortage, such as of open files, is no loss of data, and raises.
    """
    try:
        with path.open("rb") as file:
            file.seek(offset)
            return memoryview(file.read(size))
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.EIO):
            raise
        return memoryview(b"")


def sync_file(file: BinaryIO) -> None:
    # On macOS, fsync leaves the data in the drive's cache.
    if sys.platform == "darwin":
        import fcntl

        fcntl.fcntl(file, fcntl.F_FULLFSYNC)
    elif sys.platform == "linux":
        os.fdatasync(file.fileno())
    else:
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    """Make a folder's new names survive a power cut. Windows has no such call, and journals them itself."""
    if sys.platform != "win32":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
