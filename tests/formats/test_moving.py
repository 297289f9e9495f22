"""A log of format 1 stays whole wherever a kill or a full disk stops its move into segments."""

import gzip
import itertools
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from ossmf.broker.log import WRITE_ERRORS, Log, housekeeping
from ossmf.broker.log.segment_index import Segments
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
            for third in range(3):  # each run came in one batch, which would move in one step
                blobs = [blob and blob[third * len(blob) // 3 :][: len(blob) // 3] for blob in (coords, spectra)]
                total = sum(int(np.frombuffer(blob, "<u8").sum()) for blob in blobs if blob)
                row = run, 200 * third, 200, time, dtype, (total + (total >> 63)) % 2**63, *blobs
                db.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
    return tmp_path / "log"


def as_released(folder):
    """By the first release's own queries."""
    with closing(sqlite3.connect(folder / "log.sqlite3")) as db:
        batches = db.execute("SELECT run, logged_at, coords, spectra FROM batches ORDER BY run, start").fetchall()
        checkpoints = db.execute("SELECT run, position, model FROM checkpoints ORDER BY run, position").fetchall()
        publishers = db.execute("SELECT run, name, seq FROM publishers ORDER BY run, name").fetchall()
    assert len(batches) > 2 and checkpoints and publishers
    return batches, checkpoints, publishers


def contents(log, publishers):
    runs = {run.key: run for run in log.runs.select()}
    batches = [
        (key, record.time, None if record.coords is None else record.coords.tobytes(), record.spectra.tobytes())
        for key, run in runs.items()
        for _, record, _ in log.stored(run, 0)
    ]
    read = log.checkpoints.read
    checkpoints = [
        (key, at, read(key, at, offset=0, size=99) + read(key, at, offset=99, size=2**30))
        for key in runs
        for at in log.checkpoints.positions(key)
    ]
    assert log.spectra_bytes == sum(len(batch[-1]) for batch in batches)
    return batches, checkpoints, [(key, name, log.last_seq(runs[key], name)) for key, name, _ in publishers]


def tidy(log):
    while log.tidying.step():
        pass


def test_a_kill_at_any_step(folder, tmp_path, monkeypatch, caplog):
    expected, copies = as_released(folder), []

    def then_copied(step):
        def both(*arguments, **keywords):
            step(*arguments, **keywords)
            copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))

        return both

    with monkeypatch.context() as patch:
        for owner, name in (Log, "upgrade"), (Segments, "append"), (Segments, "write_index"), (Log, "commit"):
            patch.setattr(owner, name, then_copied(getattr(owner, name)))
        with closing(Log(folder, synced=False)) as log:
            tidy(log)
    assert len(copies) > 3 * len(expected[0])
    for copy in copies:
        with closing(Log(copy, synced=False)) as log:
            assert contents(log, expected[2]) == expected
            tidy(log)
            assert (contents(log, expected[2]), log.unmoved_bytes) == (expected, 0)
    assert caplog.text == ""


@pytest.mark.parametrize("failing", ["append", "sync", "write_index"])
def test_a_write_that_fails_at_any_step(folder, monkeypatch, failing):
    expected, step, fails = as_released(folder), getattr(Segments, failing), itertools.cycle([True, False, False])

    def unreliable(*arguments, **keywords):
        step(*arguments, **keywords)
        if next(fails):
            raise OSError(28, "No space left on device")

    failures = 0
    with closing(Log(folder, synced=False)) as log:
        monkeypatch.setattr(Segments, failing, unreliable)
        while log.unmoved_bytes:
            try:
                log.tidying.step()
            except WRITE_ERRORS:
                log.rollback()
                failures += 1
            assert contents(log, expected[2]) == expected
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
        tidy(log)
        blocks = log.read(log.runs.find("open", 1), 0, 2**30)
        np.testing.assert_array_equal(np.vstack([block.spectra for block in blocks]), Y)
    with closing(sqlite3.connect(folder / "log.sqlite3")) as db:
        tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
        assert not tables & {"batches", "sizes", "checkpoints", "publishers"}
        assert db.execute("SELECT DISTINCT run FROM updates UNION SELECT run FROM history").fetchall() == [(run.key,)]
