"""The asking side of `ossmf backup`. The copy cannot pass for a log until all of it has come."""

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
from ..log.disk import sync_file, sync_folder
from ..log.schema import UNFINISHED_COPY
from .serving import PIECE_BYTES

FIRST_PIECE_BYTES = 2**17
PIECE_SECONDS = 5.0  # long beside a round trip, and short beside the broker's patience
_NAME = re.compile(r"log\.sqlite3(-wal)?|spectra/\d+-\d+\.segment|checkpoints/\d+-\d+\.npz")


@dataclass(kw_only=True)
class Made:
    size: int
    runs: int = 0
    spectra: int = 0
    damaged: int = 0


def back_up(broker: Endpoint, folder: Path) -> Made:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder: a backup never writes over anything")
    name, most_bytes = uuid.uuid4().hex, FIRST_PIECE_BYTES
    with Requests(broker) as requests:
        requests.status()  # so that an absent broker shows quickly
        listing = requests.ask(m.Backup(name=name), READ_SECONDS)
        assert isinstance(listing, m.Listing)

        def piece(file: int, offset: int, seconds: float = READ_SECONDS) -> memoryview:
            nonlocal most_bytes
            began = time.monotonic()
            copied = requests.ask(m.Copy(name=name, file=file, offset=offset, most_bytes=most_bytes), seconds)
            assert isinstance(copied, m.Copied)
            if (took := time.monotonic() - began) > PIECE_SECONDS or copied.data.size == most_bytes:
                most_bytes = max(int(copied.data.size * PIECE_SECONDS / max(took, 0.01)), FIRST_PIECE_BYTES)
            most_bytes = min(most_bytes, PIECE_BYTES)
            return copied.data.data

        try:
            _copy(listing.files, piece, folder)
        finally:
            with suppress(OssmfError):
                piece(len(listing.files), 0, seconds=2)
    return _read_through(folder, size=sum(size for _, size in listing.files))


def _copy(files: list[tuple[str, int]], piece: Callable[[int, int], memoryview], folder: Path) -> None:
    if odd := [name for name, _ in files if not _NAME.fullmatch(name)]:
        raise UnavailableError(f"the broker's log has a file that this release does not know: {odd[0]!r:.80}")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    needed, free = sum(size for _, size in files), shutil.disk_usage(folder).free
    if needed > free:
        raise UnavailableError(f"the log takes {needed / 2**20:,.0f} MB, and {folder} has {free / 2**20:,.0f} MB free")
    (folder / UNFINISHED_COPY).touch()
    sync_folder(folder)
    for index, (name, size) in enumerate(files):
        (folder / name).parent.mkdir(exist_ok=True)
        with (folder / name).open("xb") as file:
            while file.tell() < size and (data := piece(index, file.tell())):
                file.write(data)
            file.flush()
            sync_file(file)
    for subfolder in {(folder / name).parent for name, _ in files}:
        sync_folder(subfolder)
    (folder / UNFINISHED_COPY).unlink()
    sync_folder(folder)


def _read_through(folder: Path, size: int) -> Made:
    """Open the copy as a broker would, and check every batch."""
    made = Made(size=size)
    with closing(Log(folder)) as log:
        for run in log.runs.select():
            made.runs += 1
            for stored in () if run.details.loan else log.stored(run, run.first):
                made.spectra += len(stored.record.spectra)
                made.damaged += stored.damaged * len(stored.record.spectra)
    return made
