"""Spectra expire from the log as the policy says, and damage to what is stored is reported."""

import os
import sqlite3

import numpy as np
import pytest
from in_process_service import InProcessService, send
from synthetic_spectra import mixtures

from ossmf import OnlineSSMF, UnavailableError
from ossmf.broker.log import Log
from ossmf.wire import messages as m
from ossmf.wire.update import checksum

Y, S, _ = mixtures(3000, bands=20)


def first_kept(service, run=1):
    return service.ask(m.Recall(stream="s", run=run)).first


def test_a_full_log_pushes_back_keeps_the_unprocessed_and_recovers(tmp_path):
    service = InProcessService(tmp_path / "log", log_bytes=4 * Y[:1000].nbytes)
    outbox = send(service, Y)
    service.run(100, seconds=1)
    assert 0 < service.status("s").n_logged == 3000 - outbox.n_unacknowledged < 2000 and first_kept(service) == 0
    assert "log is full" in service.broker.status().full
    service.add_worker("w")
    final = service.finish("s")
    assert (final.n_seen, final.checksum) == (3000, checksum(Y))
    service.run(5, seconds=1)
    assert service.log.spectra_bytes < Y[:2000].nbytes and service.broker.status().full is None


def test_old_spectra_expire_and_their_results_stay(tmp_path):
    service = InProcessService(tmp_path / "log", age_seconds=3600)
    service.add_worker("w")
    send(service, Y)
    final = service.finish("s")
    service.workers.clear()
    send(service, Y[:500], "next")
    service.run(3, seconds=1000)
    assert first_kept(service) == 0
    service.run(3, seconds=1000)
    service.restart_broker()
    assert (first_kept(service), first_kept(service, 2), service.log.spectra_bytes) == (3000, 0, Y[:500].nbytes)
    assert service.ask(m.Finish(stream="s", run=1)).update.version == final.version


def test_only_finished_runs_can_be_deleted_and_their_numbers_are_not_reused(tmp_path):
    service = InProcessService(tmp_path / "log")
    service.add_worker("w")
    send(service, Y)
    assert service.ask(m.Delete(stream="s")).code == "unfinished"
    service.finish("s")
    assert service.ask(m.Delete(stream="s")).runs == [1]
    assert (service.broker.status().streams, service.ask(m.Follow()).updates, service.log.spectra_bytes) == ([], [], 0)
    assert not list(tmp_path.glob("log/*/*"))
    assert service.ask(m.Follow(stream="s", run=1)).code == "unknown_run"
    send(service, Y[:100], "next")
    assert service.status("s").run == 2


def test_a_damaged_checkpoint_falls_back_to_the_one_before(tmp_path, caplog):
    service = InProcessService(tmp_path / "log")
    service.add_worker("first")
    for part in Y[:1200], Y[1200:2400]:
        send(service, part, method="paper")
        service.run(300)
        service.run(12, seconds=1)
    newest = service.log.checkpoints.positions(1)[-1]
    os.truncate(tmp_path / f"log/checkpoints/1-{newest}.npz", 5000)
    del service.workers["first"]
    second = service.add_worker("second")
    service.run_until(lambda: second.leased_runs)
    assert 1000 <= next(iter(second.leased_runs.values())).model.n_seen < newest
    assert "damaged" in caplog.text
    send(service, Y[2400:])
    np.testing.assert_array_equal(service.finish("s").components, OnlineSSMF(3, method="paper").fit(Y).components_)


def test_spectra_damaged_on_disk_are_reported_and_rejected(tmp_path, caplog):
    service = InProcessService(tmp_path / "log")
    send(service, Y)
    [segment] = tmp_path.glob("log/spectra/*")
    segment.write_bytes(segment.read_bytes().replace(Y[550].tobytes(), bytes(Y[550].nbytes)))
    service.add_worker("w")
    assert service.finish("s").rejected == {"not_finite": 100}
    assert "spectra 500 to 599 of 's' are damaged" in caplog.text


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("header", "is damaged"),
        ("pages", "is damaged"),
        ("cut", "is damaged"),
        ("newer", "version 99"),
        ("foreign", "not an ossmf"),
    ],
)
def test_a_log_that_cannot_be_used_is_left_untouched(tmp_path, damage, cause):
    path = tmp_path / "log.sqlite3"
    service = InProcessService(tmp_path)
    send(service, Y)
    service.log.close()
    data = path.read_bytes()
    if damage in ("newer", "foreign"):
        with sqlite3.connect(path) as db:
            db.execute("PRAGMA user_version = 99" if damage == "newer" else "PRAGMA application_id = 1")
        db.close()
    else:
        cuts = {
            "header": b"x" * 100 + data[100:],
            "pages": data[:10_000] + b"x" * 20_000 + data[30_000:],
            "cut": data[:30_000],
        }
        path.write_bytes(cuts[damage])
    before = path.read_bytes()
    with pytest.raises(UnavailableError, match=cause):
        Log(tmp_path)
    assert path.read_bytes() == before
