"""When the broker starts, it checks that the data folder's files are those that the index names.

A crash leaves batches that the index does not name yet, which are added to it, and files that it no longer names, which
are removed. Any other difference means an incomplete copy, or files that somebody has removed.
"""

import logging
import os
import re
import shutil
import sqlite3
from contextlib import suppress

from ossmf.errors import UnavailableError

from ..runs.run import Run
from .checkpoint_store import CheckpointStore
from .disk import Disk
from .publisher_table import PublisherTable
from .schema import first_value
from .segment_file import Segment
from .segment_index import SegmentIndex

logger = logging.getLogger(__name__)

_FILE_NAME = re.compile(r"spectra/(\d+)-(\d+)\.segment")
_COPY_ADVICE = "A copy must be of the whole data folder at one instant, such as `ossmf backup` makes"


def check_segments(disk: Disk, segments: SegmentIndex, *, accept_loss: bool) -> None:
    """Refuse a log that lacks segment files, unless the loss is accepted. Report files that are too short."""
    sizes = disk.file_sizes("spectra")
    missing = [segment.name for segment in segments if segment.name not in sizes]
    if missing and not accept_loss:
        raise UnavailableError(
            f"the log in {disk.folder} is incomplete: it lacks {len(missing)} of its files, such as {missing[0]}. "
            f"{_COPY_ADVICE}. Put them back, or give up their spectra with --accept-loss"
        )
    for name in missing:
        disk.open_at(name, 0).close()
    if short := [segment.name for segment in segments if sizes.get(segment.name, 0) < segment.end.offset]:
        logger.error(
            "the log is incomplete: %d of its files lack spectra, such as %s, and those count as damaged. %s",
            len(short),
            short[0],
            _COPY_ADVICE,
        )


def adopt_unindexed(run: Run, disk: Disk, segments: SegmentIndex, publishers: PublisherTable) -> None:
    """Find the batches that an open run logged after the index was last written, and count them in `n_logged`."""
    segment = segments.containing(run.key, run.n_logged - 1)
    while True:
        if segment:
            _adopt_from(segment, run, disk=disk, segments=segments, publishers=publishers)
            if segment.end.position == segment.start:
                return
        segment = Segment.empty(run.key, run.n_logged, now=0.0)


def _adopt_from(segment: Segment, run: Run, *, disk: Disk, segments: SegmentIndex, publishers: PublisherTable) -> None:
    """Index a segment's further batches, and cut off those that cannot be indexed.

    It stops at the first batch that depends on rows which SQLite lacks, since that batch's round was never
    acknowledged.
    """
    # These are the arrival times of the batches that are not indexed.
    skipped_times: list[float] = []
    for record, size in segment.unindexed_records(disk.folder, bands=run.bands):
        name = publishers.name(run.key, record.publisher_number)
        publisher = publishers.find(run.key, name) if name else None
        n_coords = 0 if record.coords is None else record.coords.shape[1]
        has_known_layout = n_coords <= run.n_coords and (record.labels is None or run.details.labelled)
        if skipped_times or not (name and publisher and record.seq == publisher.seq + 1 and has_known_layout):
            skipped_times.append(record.time)
            continue
        publishers.note_batch(run.key, name, record.seq)
        segments.adopt(segment, record, size)
        run.n_logged = segment.end.position
    path = disk.folder / segment.name
    # The batches of one round share their time. Batches of several rounds cannot come from a crash.
    if len(set(skipped_times)) > 1:
        shutil.copyfile(path, f"{path}.unindexed")
        _report_older_index([segment.name])
    if path.exists() and path.stat().st_size > segment.end.offset:
        os.truncate(path, segment.end.offset)


def remove_unindexed_files(db: sqlite3.Connection, disk: Disk, segments: SegmentIndex, ends: dict[int, int]) -> None:
    """Remove the segment files that the index no longer names, and rename those that are newer than the index.

    `ends` has the number of spectra logged in each run, by its key.
    """
    indexed = {segment.name for segment in segments}
    last_key = first_value(db, "SELECT seq FROM sqlite_sequence WHERE name = 'runs'") or 0
    newer = []
    for name in disk.file_sizes("spectra"):
        match = _FILE_NAME.fullmatch(name)
        if name in indexed or not match:
            continue
        key = int(match[1])
        start = int(match[2])
        if key > last_key or start > ends.get(key, start):
            (disk.folder / name).replace(disk.folder / f"{name}.unindexed")
            newer.append(name)
        else:
            # The file is removed at once, since the next batch may need its name. Windows refuses that while a virus
            # scanner has it open.
            with suppress(PermissionError):
                (disk.folder / name).unlink()
    if newer:
        _report_older_index(newer)


def _report_older_index(names: list[str]) -> None:
    logger.error(
        "the log is incomplete: its index is older than %d of its files, which are kept as %s.unindexed and so on. "
        "%s, with log.sqlite3-wal if there is one",
        len(names),
        names[0],
        _COPY_ADVICE,
    )


def check_checkpoints(checkpoints: CheckpointStore, unfinished: dict[int, Run]) -> None:
    """Drop the checkpoints from which no run can carry on, and report the runs that need one and have none."""
    for key in checkpoints.run_keys:
        run = unfinished.get(key)
        unusable = [
            position
            for position in checkpoints.positions(key)
            if not run or not run.n_expired <= position <= run.n_logged
        ]
        checkpoints.drop(key, unusable)
    for run in unfinished.values():
        if run.n_expired and not checkpoints.positions(run.key):
            logger.error(
                "the log is incomplete: run %d of %r lacks its checkpoint, so its first %d spectra will not count. %s",
                run.number,
                run.stream,
                run.n_expired,
                _COPY_ADVICE,
            )
