"""`--max-log-mb` is compared with the bytes that the data folder really takes."""

import numpy as np
import pytest
from in_process_service import InProcessService
from synthetic_spectra import mixtures

from ossmf.broker.retention import disk_quota
from ossmf.wire import messages as m
from ossmf.wire.update import checksum

MB = 2**20


def bytes_on_disk(folder):
    return sum(path.stat().st_blocks * 512 for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize(("bands", "dtype"), [(1024, "f8"), (1030, "f4"), (100, "f4")])
def test_single_spectra_fill_the_limit_and_no_more(tmp_path, bands, dtype):
    service = InProcessService(tmp_path, log_bytes=8 * MB)
    service.add_publisher("p", "s", bands, n_components=3)
    spectrum, seq = np.ones((1, bands), dtype), 0
    while not service.broker._retention.full_reason:
        for _ in range(10):
            seq += 1
            service.broker.receive(
                b"p", m.Batch(stream="s", run=1, publisher="p", seq=seq, spectra=spectrum), service.now
            )
        service.now += 0.01
        service.finish_round()
    status = service.broker.status()
    assert "full of unprocessed spectra" in status.full
    assert 0.8 * 8 * MB < status.log_bytes < bytes_on_disk(tmp_path) <= 8 * MB
    assert status.log_disk_bytes == pytest.approx(bytes_on_disk(tmp_path), rel=0.03)


def test_checkpoints_count_while_a_long_run_passes_through(tmp_path):
    spectra = np.tile(mixtures(5000, bands=40)[0], (12, 1))
    service = InProcessService(tmp_path, log_bytes=12 * MB)
    service.add_worker("w")
    outbox, sizes = service.add_publisher("p", "s", 40, n_components=3), []
    for block in np.split(spectra, 120):
        outbox.add(block, None)
        service.run_until(lambda: not outbox.n_unacknowledged, seconds=0.2)
        service.run(2, seconds=0.2)
        sizes.append((bytes_on_disk(tmp_path), bytes_on_disk(tmp_path / "checkpoints")))
    total, checkpoints = np.max(sizes, axis=0)
    assert 0.8 * 12 * MB < total <= 12 * MB and checkpoints > MB
    assert service.finish("s").checksum == checksum(spectra)


def test_a_limit_too_low_for_a_checkpoint_says_so_and_the_run_goes_on(tmp_path, caplog):
    spectra = mixtures(4000, bands=40)[0]
    service = InProcessService(tmp_path, log_bytes=0.5 * MB)
    service.add_worker("w")
    outbox = service.add_publisher("p", "s", 40, n_components=3)
    for block in np.split(spectra, 20):
        outbox.add(block, None)
        service.run_until(lambda: not outbox.n_unacknowledged, seconds=0.2)
    assert service.finish("s").checksum == checksum(spectra)
    assert caplog.text.count("may pass its limit") == 1


def test_history_expires_before_results_fill_the_log_and_results_never_do(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_quota, "MIN_LIMIT_FOR_SHARES", 0)
    spectra = mixtures(200, bands=600)[0].astype("f4")
    service = InProcessService(tmp_path, log_bytes=1.5 * MB)
    service.add_worker("w")
    for number in range(1, 80):
        outbox = service.add_publisher("p", "s", 600, n_components=3, method="paper")
        for block in np.split(spectra, 5):
            outbox.add(block, None)
            service.run(4, seconds=0.5)
        service.run(20, seconds=0.5)
        if "results of earlier runs" in (service.broker.status().full or ""):
            break
        service.finish("s", number)
    else:
        raise AssertionError("the results never filled the log")
    first = service.ask(m.Recall(stream="s", run=1))
    assert (first.history, first.update.final, first.update.n_seen) == ([], True, 200)
    assert (tmp_path / "log.sqlite3").stat().st_size <= 1.5 * MB
    for old in range(1, number):
        assert service.ask(m.Delete(stream="s", run=old)).runs == [old]
    assert service.finish("s", number).checksum == checksum(spectra)


def test_times_follow_the_wall_clock_through_a_sleep(tmp_path):
    service = InProcessService(tmp_path, age_seconds=3600)
    service.add_worker("w")
    service.add_publisher("p", "s", 20, n_components=3).add(mixtures(100, bands=20)[0], None)
    service.run(5)
    service.broker.wall_clock.set(now=service.now, time=service.now + 86_400)
    assert service.finish("s").time == pytest.approx(service.now + 86_400, abs=1)
    service.run(3, seconds=1)
    assert service.ask(m.Recall(stream="s")).first == 100
