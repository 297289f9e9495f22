"""At the start: are the folder's files those that the index names?

A crash leaves batches that the index has yet to name, which are taken in, and files that it has forgotten, which go.
Any other difference means an incomplete copy, or files that somebody has removed.
"""

import logging
import os
import re
import shutil
import sqlite3
from contextlib import suppress

from ossmf.errors import UnavailableError

from ..runs.run import Run
from .checkpoints import Checkpoints
from .disk import Disk
from .publishers import Senders
from .schema import first_value
from .segment import Segment
from .segment_index import Segments

logger = logging.getLogger(__name__)

_NAME = re.compile(r"spectra/(\d+)-(\d+)\.segment")
_WHOLE_FOLDER = "A copy must be of the whole data folder at one instant, such as `ossmf backup` makes"


def check_segments(disk: Disk, segments: Segments, *, accept_loss: bool) -> None:
    sizes = disk.listing("spectra")
    missing = [segment.name for segment in segments if segment.name not in sizes]
    if missing and not accept_loss:
        raise UnavailableError(
            f"the log in {disk.folder} is incomplete: it lacks {len(missing)} of its files, such as {missing[0]}. "
            f"{_WHOLE_FOLDER}. Put them back, or give up their spectra with --accept-loss"
        )
    for name in missing:
        disk.open_at(name, 0).close()
    if short := [segment.name for segment in segments if sizes.get(segment.name, 0) < segment.end.offset]:
        logger.error(
            "the log is incomplete: %d of its files lack spectra, such as %s, and those count as damaged. %s",
            len(short),
            short[0],
            _WHOLE_FOLDER,
        )


def adopt_unindexed(run: Run, disk: Disk, segments: Segments, senders: Senders) -> None:
    """Find the batches that an open run logged after the index was last written, and count them in `n_logged`."""
    segment = segments.holding(run.key, run.n_logged - 1)
    while True:
        if segment:
            _adopt_from(segment, run, disk=disk, segments=segments, senders=senders)
            if segment.end.position == segment.start:
                return
        segment = Segment.empty(run.key, run.n_logged, now=0.0)


def _adopt_from(segment: Segment, run: Run, *, disk: Disk, segments: Segments, senders: Senders) -> None:
    """Up to the first batch that depends on rows which the index lacks: its round was never acknowledged."""
    unfit: list[float] = []  # the times of those that are not taken
    for record, size in segment.beyond_the_end(disk.folder, bands=run.bands):
        name = senders.name(run.key, record.sender)
        sender = senders.find(run.key, name) if name else None
        n_coords = 0 if record.coords is None else record.coords.shape[1]
        is_foreseen = n_coords <= run.n_coords and (record.labels is None or run.details.labelled)
        if unfit or not (name and sender and record.seq == sender.seq + 1 and is_foreseen):
            unfit.append(record.time)
            continue
        senders.note(run.key, name, record.seq)
        segments.adopt(segment, record, size)
        run.n_logged = segment.end.position
    path = disk.folder / segment.name
    if len(set(unfit)) > 1:  # the batches of one round share their time, so this was no crash
        shutil.copyfile(path, f"{path}.unindexed")
        _say_index_is_older([segment.name])
    if path.exists() and path.stat().st_size > segment.end.offset:
        os.truncate(path, segment.end.offset)


def clear_segments(db: sqlite3.Connection, disk: Disk, segments: Segments, ends: dict[int, int]) -> None:
    """`ends` has the number of spectra logged in each run, by its key."""
    named = {segment.name for segment in segments}
    last_key = first_value(db, "SELECT seq FROM sqlite_sequence WHERE name = 'runs'") or 0
    later = []
    for name in disk.listing("spectra"):
        if name in named or not (found := _NAME.fullmatch(name)):
            continue
        key, start = int(found[1]), int(found[2])
        if key > last_key or start > ends.get(key, start):
            (disk.folder / name).replace(disk.folder / f"{name}.unindexed")
            later.append(name)
        else:
            with suppress(PermissionError):  # on Windows, while a virus scanner has it open
                (disk.folder / name).unlink()  # now, since the next batch may need the name
    if later:
        _say_index_is_older(later)


def _say_index_is_older(names: list[str]) -> None:
    logger.error(
        "the log is incomplete: its index is older than %d of its files, which are kept as %s.unindexed and so on. "
        "%s, with log.sqlite3-wal if there is one",
        len(names),
        names[0],
        _WHOLE_FOLDER,
    )


def check_checkpoints(checkpoints: Checkpoints, unfinished: dict[int, Run]) -> None:
    for key in checkpoints.runs:
        run = unfinished.get(key)
        useless = [at for at in checkpoints.positions(key) if not run or not run.first <= at <= run.n_logged]
        checkpoints.drop(key, useless)
    for run in unfinished.values():
        if run.first and not checkpoints.positions(run.key):
            logger.error(
                "the log is incomplete: run %d of %r lacks its checkpoint, so its first %d spectra will not count. %s",
                run.number,
                run.stream,
                run.first,
                _WHOLE_FOLDER,
            )
