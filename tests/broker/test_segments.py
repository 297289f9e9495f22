"""Committed spectra in segment files survive a crash or a failed write, and damage or an incomplete copy shows."""

import itertools
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from log_driver import append, kill, logged_spectra, new_run, open_log

from ossmf import UnavailableError
from ossmf.broker.log import Log, disk, segment_file
from ossmf.broker.log.segment_index import SegmentIndex

Y = np.random.default_rng(0).random((2000, 10))
# This limit makes segments of 32 kB.
SMALL_LOG = {"limit_bytes": 2**20}


def filled_log(folder, spectra=Y, rows=10, **options):
    log = open_log(folder, **options)
    run = new_run(log, spectra.shape[1])
    for start in range(0, len(spectra), rows):
        append(log, run, spectra[start : start + rows], time=float(start))
        log.commit()
    return log, run


batches = st.tuples(
    st.integers(1, 900),
    st.sampled_from(["<f4", "<f8", "u1", "<i2", "<u2", "<i4", "<u4"]),
    st.integers(0, 3),
    st.sampled_from("pq"),
    st.sampled_from(["commit", "index", "kill", "close", "rollback"]),
)


@given(st.lists(batches, min_size=1, max_size=12), st.integers(2, 9), st.floats(0, 1, exclude_max=True))
def test_what_was_committed_reads_back_from_any_position(steps, bands, share):
    rng, rows, seqs = np.random.default_rng(0), [], {"p": 0, "q": 0}
    with tempfile.TemporaryDirectory() as name:
        log = open_log(Path(name), **SMALL_LOG)
        run = new_run(log, bands)
        for count, dtype, n_coords, publisher, then in steps:
            spectra = rng.integers(0, 200, (count, bands)).astype(dtype)
            coords = rng.random((count, n_coords)) if n_coords else None
            append(log, run, spectra, coords, publisher)
            if then == "rollback":
                log.rollback()
            else:
                log.commit(with_index=then == "index")
                seqs[publisher] += 1
                rows += [(dtype, list(spectra[i]), list(coords[i]) if n_coords else None) for i in range(count)]
            if then in ("kill", "close"):
                kill(log) if then == "kill" else log.close()
                log = open_log(Path(name), **SMALL_LOG)
            run = log.runs.find("s", 1)
            assert (run.n_logged, {name: log.last_seq(run, name) for name in seqs}) == (len(rows), seqs)
        position = int(share * len(rows))
        read_back = [
            (block.spectra.dtype, list(spectrum), None if block.coords is None else list(block.coords[i]))
            for block in log.read(run, position, 2**40)
            for i, spectrum in enumerate(block.spectra)
        ]
        log.close()
    assert read_back == rows[position:]


@pytest.mark.parametrize("filler", [b"", b"\0", b"\xff"], ids=["cut", "zeros", "junk"])
def test_a_write_that_a_crash_has_torn_is_dropped_and_sent_again(tmp_path, filler, caplog):
    log, _ = filled_log(tmp_path / "log", Y[:3], rows=1)
    kill(log)
    whole = (tmp_path / "log/spectra/1-0.segment").read_bytes()
    for kept in range(2 * len(whole) // 3, len(whole), 7):
        copy = shutil.copytree(tmp_path / "log", tmp_path / str(kept))
        (copy / "spectra/1-0.segment").write_bytes(whole[:kept] + filler * (len(whole) - kept))
        with closing(open_log(copy)) as log:
            run = log.runs.find("s", 1)
            assert (run.n_logged, log.last_seq(run, "p")) == (2, 2)
            append(log, run, Y[2:3])
            np.testing.assert_array_equal(logged_spectra(log), Y[:3])
    assert caplog.text == ""


def test_a_first_batch_that_was_never_committed_is_not_taken_for_another_publishers(tmp_path, caplog):
    log, run = filled_log(tmp_path, Y[:10])
    for _ in range(2):
        append(log, run, Y[100:110], publisher="lost")
    kill(log)
    log = open_log(tmp_path)
    append(log, log.runs.find("s", 1), Y[10:20], publisher="next")
    log.commit()
    kill(log)
    np.testing.assert_array_equal(logged_spectra(open_log(tmp_path)), Y[:20])
    assert caplog.text == ""


@pytest.mark.parametrize("step", ["open", "sync", "index"])
def test_a_write_that_fails_leaves_the_last_commit(tmp_path, monkeypatch, step):
    def fail(*_):
        raise sqlite3.OperationalError("disk is full") if step == "index" else OSError(28, "No space left")

    log, run = filled_log(tmp_path, Y[:300], **SMALL_LOG)
    owner, name = {
        "open": (disk.Disk, "open_at"),
        "sync": (SegmentIndex, "sync"),
        "index": (SegmentIndex, "write_index"),
    }[step]
    with monkeypatch.context() as patch, pytest.raises((OSError, sqlite3.OperationalError)):
        patch.setattr(owner, name, fail)
        # These batches reach into further segments.
        for block in np.split(Y[1000:], 5):
            append(log, run, block)
        log.commit(with_index=True)
    log.rollback()
    assert log.spectra_bytes == Y[:300].nbytes
    append(log, log.runs.find("s", 1), Y[300:400])
    log.commit()
    kill(log)
    np.testing.assert_array_equal(logged_spectra(open_log(tmp_path)), Y[:400])


def test_a_commit_syncs_every_segment_that_it_wrote_to(tmp_path, monkeypatch):
    synced = {}
    monkeypatch.setattr(disk, "sync_file", lambda file: synced.update({file.name: Path(file.name).stat().st_size}))
    with closing(Log(tmp_path)) as log:
        for run in [new_run(log, 10, stream) for stream in "abc"]:
            append(log, run, Y[:5])
        log.commit()
        assert len(synced) == 3
        assert synced == {str(path): path.stat().st_size for path in tmp_path.glob("spectra/*")}


def test_any_damaged_byte_shows_and_costs_no_more_than_the_stretch_to_the_next_seek_point(tmp_path, monkeypatch):
    monkeypatch.setattr(segment_file, "SEEK_POINT_BYTES", 500)
    # Each record takes 200 bytes, so there is a seek point at every sixth spectrum.
    log, _ = filled_log(tmp_path, Y[:30], rows=2)
    path = tmp_path / "spectra/1-0.segment"
    whole = path.read_bytes()
    for offset, flip in itertools.product(range(600, 800), (1, 128)):
        path.write_bytes(whole[:offset] + bytes([whole[offset] ^ flip]) + whole[offset + 1 :])
        read_back = logged_spectra(log)
        lost = np.isnan(read_back[:, 0])
        assert lost[6:8].all() and not lost[:6].any() and not lost[12:].any()
        # Damage beyond the header costs only its own batch.
        assert offset < 640 or lost.sum() == 2
        np.testing.assert_array_equal(read_back[~lost], Y[:30][~lost])


def test_a_copy_of_the_database_alone_is_refused_until_the_loss_is_accepted(tmp_path, caplog):
    filled_log(tmp_path / "log", **SMALL_LOG)[0].close()
    (tmp_path / "copy").mkdir()
    shutil.copy(tmp_path / "log/log.sqlite3", tmp_path / "copy")
    with pytest.raises(UnavailableError, match=r"incomplete: it lacks 5 of its files.*whole data folder.*accept-loss"):
        open_log(tmp_path / "copy")
    open_log(tmp_path / "copy", accept_loss=True).close()
    log = open_log(tmp_path / "copy")
    append(log, log.runs.find("s", 1), Y[:10])
    assert np.isnan(logged_spectra(log)[:2000]).all() and "count as damaged" in caplog.text
    np.testing.assert_array_equal(logged_spectra(log, position=2000), Y[:10])


@pytest.mark.parametrize("later", ["run", "publisher"])
def test_an_index_older_than_the_segments_is_reported_and_nothing_is_removed(tmp_path, caplog, later):
    folder = tmp_path / "log"
    filled_log(folder, Y[:100])[0].close()
    old_index = (folder / "log.sqlite3").read_bytes()
    with closing(open_log(folder)) as log:
        run = new_run(log, 10, "t") if later == "run" else log.runs.find("s", 1)
        for time in 5.0, 6.0:
            append(log, run, Y[-10:], publisher="q", time=time)
            log.commit()
    (folder / "log.sqlite3").write_bytes(old_index)
    np.testing.assert_array_equal(logged_spectra(open_log(folder)), Y[:100])
    assert "its index is older" in caplog.text
    [kept] = folder.glob("spectra/*.unindexed")
    assert kept.read_bytes().count(Y[-10:].tobytes()) == 2


def test_files_that_a_crash_kept_from_being_removed_go_at_the_next_start(tmp_path, monkeypatch, caplog):
    log, run = filled_log(tmp_path, **SMALL_LOG)
    other = new_run(log, 10, "t")
    append(log, other, Y[:10])
    log.checkpoints.put(other.key, 10, [b"model"])
    with monkeypatch.context() as patch:
        patch.setattr(disk.Disk, "_unlink", lambda self, names: None)
        log.expire(log.expirable(run.key)[:-1])
        log.checkpoints.put(run.key, 2000, [b"model"])
        log.delete([other])
    kill(log)
    log = open_log(tmp_path)
    first = log.runs.find("s", 1).n_expired
    assert [path.name for path in sorted(tmp_path.glob("*/*"))] == ["1-2000.npz", f"1-{first}.segment"]
    np.testing.assert_array_equal(logged_spectra(log), Y[first:])
    assert caplog.text == ""
