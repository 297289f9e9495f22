"""`ossmf backup` downloads the log and checks it. No broker will open the copy until all of it has come."""

import re
import shutil
import time
import uuid
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from ossmf.client.requests import READ_SECONDS, Requests
from ossmf.errors import InputError, OssmfError, UnavailableError
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint

from ..log import Log
from ..log.database import UNFINISHED_BACKUP_MARKER
from ..log.disk import sync_file, sync_folder
from .serving import MAX_CHUNK_BYTES

FIRST_CHUNK_BYTES = 2**17
# A chunk is sized to take this long, which is far above a round trip and far below the broker's timeout.
CHUNK_SECONDS = 5.0
_LOG_FILE_NAME = re.compile(r"log\.sqlite3(-wal)?|spectra/\d+-\d+\.segment|checkpoints/\d+-\d+\.npz")


@dataclass(kw_only=True)
class BackupSummary:
    """The summary says what a finished backup holds."""

    n_bytes: int
    n_runs: int = 0
    n_spectra: int = 0
    n_damaged: int = 0


def back_up(broker: Endpoint, folder: Path) -> BackupSummary:
    """Copy the broker's log into a new or empty folder, and check the copy."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder: a backup never writes over anything")
    name = uuid.uuid4().hex
    most_bytes = FIRST_CHUNK_BYTES
    with Requests(broker) as requests:
        # This request has a short timeout, so an absent broker shows quickly.
        requests.status()
        listing = requests.ask(m.Backup(name=name), READ_SECONDS)
        assert isinstance(listing, m.Listing)

        def fetch_chunk(file: int, offset: int, seconds: float = READ_SECONDS) -> memoryview:
            nonlocal most_bytes
            started_at = time.monotonic()
            copied = requests.ask(m.Copy(name=name, file=file, offset=offset, most_bytes=most_bytes), seconds)
            assert isinstance(copied, m.Copied)
            elapsed = time.monotonic() - started_at
            if elapsed > CHUNK_SECONDS or copied.data.size == most_bytes:
                most_bytes = max(int(copied.data.size * CHUNK_SECONDS / max(elapsed, 0.01)), FIRST_CHUNK_BYTES)
            most_bytes = min(most_bytes, MAX_CHUNK_BYTES)
            return copied.data.data

        try:
            _download_files(listing.files, fetch_chunk, folder)
        finally:
            # A request for the file after the last ends the backup.
            with suppress(OssmfError):
                fetch_chunk(len(listing.files), 0, seconds=2)
    return _check_copy(folder, size=sum(size for _, size in listing.files))


def _download_files(files: list[tuple[str, int]], fetch_chunk: Callable[[int, int], memoryview], folder: Path) -> None:
    if unknown := [name for name, _ in files if not _LOG_FILE_NAME.fullmatch(name)]:
        raise UnavailableError(f"the broker's log has a file that this release does not know: {unknown[0]!r:.80}")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    needed = sum(size for _, size in files)
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise UnavailableError(f"the log takes {needed / 2**20:,.0f} MB, and {folder} has {free / 2**20:,.0f} MB free")
    (folder / UNFINISHED_BACKUP_MARKER).touch()
    sync_folder(folder)
    for index, (name, size) in enumerate(files):
        (folder / name).parent.mkdir(exist_ok=True)
        with (folder / name).open("xb") as file:
            while file.tell() < size and (data := fetch_chunk(index, file.tell())):
                file.write(data)
            file.flush()
            sync_file(file)
    for subfolder in {(folder / name).parent for name, _ in files}:
        sync_folder(subfolder)
    (folder / UNFINISHED_BACKUP_MARKER).unlink()
    sync_folder(folder)


def _check_copy(folder: Path, size: int) -> BackupSummary:
    """Open the copy as a broker would, and check every batch."""
    summary = BackupSummary(n_bytes=size)
    with closing(Log(folder)) as log:
        for run in log.runs.select():
            summary.n_runs += 1
            if run.details.redo_source:
                continue
            for stored in log.read_batches(run, run.n_expired):
                summary.n_spectra += len(stored.record.spectra)
                summary.n_damaged += stored.is_damaged * len(stored.record.spectra)
    return summary
