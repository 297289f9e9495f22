"""`--max-log-mb` against the bytes that the data folder really takes."""

import numpy as np
import pytest
from data import mixtures
from world import World

from ossmf.broker.retention import disk_quota
from ossmf.wire import messages as m
from ossmf.wire.update import checksum

MB = 2**20


def taken(folder):
    return sum(path.stat().st_blocks * 512 for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize(("bands", "dtype"), [(1024, "f8"), (1030, "f4"), (100, "f4")])
def test_single_spectra_fill_the_limit_and_no_more(tmp_path, bands, dtype):
    world = World(tmp_path, log_bytes=8 * MB)
    world.add_publisher("p", "s", bands, n_components=3)
    spectrum, seq = np.ones((1, bands), dtype), 0
    while not world.broker._retention.full:
        for _ in range(10):
            seq += 1
            world.broker.receive(b"p", m.Batch(stream="s", run=1, publisher="p", seq=seq, spectra=spectrum), world.now)
        world.now += 0.01
        world.settle()
    status = world.broker.status()
    assert "full of unprocessed spectra" in status.full
    assert 0.8 * 8 * MB < status.log_bytes < taken(tmp_path) <= 8 * MB
    assert status.log_disk_bytes == pytest.approx(taken(tmp_path), rel=0.03)


def test_checkpoints_count_while_a_long_run_passes_through(tmp_path):
    spectra = np.tile(mixtures(5000, bands=40)[0], (12, 1))
    world = World(tmp_path, log_bytes=12 * MB)
    world.add_worker("w")
    outbox, sizes = world.add_publisher("p", "s", 40, n_components=3), []
    for block in np.split(spectra, 120):
        outbox.add(block, None)
        world.run_until(lambda: not outbox.spectra, seconds=0.2)
        world.run(2, seconds=0.2)
        sizes.append((taken(tmp_path), taken(tmp_path / "checkpoints")))
    total, checkpoints = np.max(sizes, axis=0)
    assert 0.8 * 12 * MB < total <= 12 * MB and checkpoints > MB
    assert world.finish("s").checksum == checksum(spectra)


def test_a_limit_too_low_for_a_checkpoint_says_so_and_the_run_goes_on(tmp_path, caplog):
    spectra = mixtures(4000, bands=40)[0]
    world = World(tmp_path, log_bytes=0.5 * MB)
    world.add_worker("w")
    outbox = world.add_publisher("p", "s", 40, n_components=3)
    for block in np.split(spectra, 20):
        outbox.add(block, None)
        world.run_until(lambda: not outbox.spectra, seconds=0.2)
    assert world.finish("s").checksum == checksum(spectra)
    assert caplog.text.count("may pass its limit") == 1


def test_history_expires_before_results_fill_the_log_and_results_never_do(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_quota, "SMALLEST_SHARED", 0)
    spectra = mixtures(200, bands=600)[0].astype("f4")
    world = World(tmp_path, log_bytes=1.5 * MB)
    world.add_worker("w")
    for number in range(1, 80):
        outbox = world.add_publisher("p", "s", 600, n_components=3, method="paper")
        for block in np.split(spectra, 5):
            outbox.add(block, None)
            world.run(4, seconds=0.5)
        world.run(20, seconds=0.5)
        if "results of earlier runs" in (world.broker.status().full or ""):
            break
        world.finish("s", number)
    else:
        raise AssertionError("the results never filled the log")
    first = world.ask(m.Recall(stream="s", run=1))
    assert (first.history, first.update.final, first.update.n_seen) == ([], True, 200)
    assert (tmp_path / "log.sqlite3").stat().st_size <= 1.5 * MB
    for old in range(1, number):
        assert world.ask(m.Delete(stream="s", run=old)).runs == [old]
    assert world.finish("s", number).checksum == checksum(spectra)


def test_times_follow_the_wall_clock_through_a_sleep(tmp_path):
    world = World(tmp_path, age_seconds=3600)
    world.add_worker("w")
    world.add_publisher("p", "s", 20, n_components=3).add(mixtures(100, bands=20)[0], None)
    world.run(5)
    world.broker.calendar.set(now=world.now, time=world.now + 86_400)
    assert world.finish("s").time == pytest.approx(world.now + 86_400, abs=1)
    world.run(3, seconds=1)
    assert world.ask(m.Recall(stream="s")).first == 100
