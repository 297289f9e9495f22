"""A log of format 1 stays whole wherever a kill or a full disk stops its migration into segments."""

import gzip
import itertools
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from ossmf.broker.log import WRITE_ERRORS, Log, housekeeping
from ossmf.broker.log.segment_index import SegmentIndex
from ossmf.wire import messages as m

V1 = Path(__file__).parent / "v1"
Y = np.load(V1 / "spectra.npz")["Y"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(housekeeping, "STEP_BYTES", 1)
    monkeypatch.setattr(housekeeping, "SMALLEST_STEP_BYTES", 1)
    (tmp_path / "log").mkdir()
    (tmp_path / "log/log.sqlite3").write_bytes(gzip.decompress((V1 / "log.sqlite3.gz").read_bytes()))
    with closing(sqlite3.connect(tmp_path / "log/log.sqlite3")) as db, db:
        for run, _, _, time, dtype, _, coords, spectra in db.execute("SELECT * FROM batches").fetchall():
            db.execute("DELETE FROM batches WHERE run = ?", [run])
            # Each run came in one batch, which would move in one step. So it is cut into three.
            for third in range(3):
                blobs = [blob and blob[third * len(blob) // 3 :][: len(blob) // 3] for blob in (coords, spectra)]
                total = sum(int(np.frombuffer(blob, "<u8").sum()) for blob in blobs if blob)
                row = run, 200 * third, 200, time, dtype, (total + (total >> 63)) % 2**63, *blobs
                db.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
    return tmp_path / "log"


def read_format_1_tables(folder):
    """Return the batches, checkpoints and publishers, read straight from the tables of format 1."""
    with closing(sqlite3.connect(folder / "log.sqlite3")) as db:
        batches = db.execute("SELECT run, logged_at, coords, spectra FROM batches ORDER BY run, start").fetchall()
        checkpoints = db.execute("SELECT run, position, model FROM checkpoints ORDER BY run, position").fetchall()
        publishers = db.execute("SELECT run, name, seq FROM publishers ORDER BY run, name").fetchall()
    assert len(batches) > 2 and checkpoints and publishers
    return batches, checkpoints, publishers


def read_through_log(log, publishers):
    """Return what `read_format_1_tables` does, but read through the log."""
    runs = {run.key: run for run in log.runs.select()}
    batches = [
        (key, record.time, None if record.coords is None else record.coords.tobytes(), record.spectra.tobytes())
        for key, run in runs.items()
        for _, record, _ in log.read_batches(run, 0)
    ]
    read = log.checkpoints.read
    checkpoints = [
        (key, position, read(key, position, offset=0, size=99) + read(key, position, offset=99, size=2**30))
        for key in runs
        for position in log.checkpoints.positions(key)
    ]
    assert log.spectra_bytes == sum(len(batch[-1]) for batch in batches)
    return batches, checkpoints, [(key, name, log.last_seq(runs[key], name)) for key, name, _ in publishers]


def finish_housekeeping(log):
    while log.housekeeping.step():
        pass


def test_a_kill_at_any_step_loses_nothing(folder, tmp_path, monkeypatch, caplog):
    expected, copies = read_format_1_tables(folder), []

    def copying_after(step):
        def step_and_copy(*arguments, **keywords):
            step(*arguments, **keywords)
            copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))

        return step_and_copy

    with monkeypatch.context() as patch:
        for owner, name in (Log, "upgrade"), (SegmentIndex, "append"), (SegmentIndex, "write_index"), (Log, "commit"):
            patch.setattr(owner, name, copying_after(getattr(owner, name)))
        with closing(Log(folder, synced=False)) as log:
            finish_housekeeping(log)
    assert len(copies) > 3 * len(expected[0])
    for copy in copies:
        with closing(Log(copy, synced=False)) as log:
            assert read_through_log(log, expected[2]) == expected
            finish_housekeeping(log)
            assert (read_through_log(log, expected[2]), log.unmigrated_bytes) == (expected, 0)
    assert caplog.text == ""


@pytest.mark.parametrize("failing", ["append", "sync", "write_index"])
def test_a_write_that_fails_at_any_step_loses_nothing(folder, monkeypatch, failing):
    expected, step, fails = (
        read_format_1_tables(folder),
        getattr(SegmentIndex, failing),
        itertools.cycle([True, False, False]),
    )

    def unreliable(*arguments, **keywords):
        step(*arguments, **keywords)
        if next(fails):
            raise OSError(28, "No space left on device")

    failures = 0
    with closing(Log(folder, synced=False)) as log:
        monkeypatch.setattr(SegmentIndex, failing, unreliable)
        while log.unmigrated_bytes:
            try:
                log.housekeeping.step()
            except WRITE_ERRORS:
                log.rollback()
                failures += 1
            assert read_through_log(log, expected[2]) == expected
    assert failures > 1


def test_new_spectra_deletions_and_checkpoints_meanwhile_leave_nothing_of_the_old_tables(folder):
    with closing(Log(folder, synced=False)) as log:
        run = log.runs.find("open", 1)
        log.append(run, m.Batch(stream="open", run=1, publisher="new", seq=1, spectra=Y[600:]), time=0.0)
        log.delete([log.runs.find("done", 1)])
        for position in 1000, 1100:
            log.checkpoints.put(run.key, position, [b"model"])
    with closing(Log(folder, synced=False)) as log:
        log.checkpoints.drop(run.key, log.checkpoints.positions(run.key)[:-1])
        finish_housekeeping(log)
        blocks = log.read(log.runs.find("open", 1), 0, 2**30)
        np.testing.assert_array_equal(np.vstack([block.spectra for block in blocks]), Y)
    with closing(sqlite3.connect(folder / "log.sqlite3")) as db:
        tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
        assert not tables & {"batches", "sizes", "checkpoints", "publishers"}
        assert db.execute("SELECT DISTINCT run FROM updates UNION SELECT run FROM history").fetchall() == [(run.key,)]
