"""Test what the live page shows of a run once the broker is back from an outage."""

import shutil

import numpy as np
import pytest
from processes import until
from synthetic_spectra import mixtures

from ossmf import Publisher
from ossmf.monitoring import watched_runs
from ossmf.wire.address import Endpoint

pytestmark = pytest.mark.slow

Y = mixtures(1200)[0]


@pytest.fixture(autouse=True)
def one_block_at_each_refresh(monkeypatch):
    monkeypatch.setattr(watched_runs, "PASS_SECONDS", 0)
    monkeypatch.setattr(watched_runs, "REFRESH_SECONDS", 0)


def publish(lab, stream, spectra):
    with Publisher(lab.address, stream, baseline=False, normalize=False) as out:
        out.send(spectra)
    until(lambda: lab.run(stream).n_seen == lab.run(stream).n_logged)


def count_on_map(runs, stream):
    view = runs.view(stream, 1, refresh=True)
    return view.content.abundance_sample.count if view and view.content else 0


def test_the_whole_map_stays_on_show_while_it_is_read_again(lab, stream):
    publish(lab, stream, Y)
    runs = watched_runs.WatchedRuns(Endpoint(lab.address))
    until(lambda: count_on_map(runs, stream) == 1200)
    runs.mark_outdated()
    assert {count_on_map(runs, stream) for _ in range(10)} == {1200}


@pytest.mark.parametrize("count", [900, 1200])
def test_a_restored_log_that_went_on_with_other_spectra_replaces_the_map(new_lab, tmp_path, count):
    lab, backup = new_lab(), tmp_path / "backup"

    def restart_broker(while_it_is_down):
        lab.kill_broker()
        while_it_is_down()
        lab.start_broker()

    worker = lab.start_worker("--pool", "inline")
    publish(lab, "s", Y[:600])
    restart_broker(lambda: shutil.copytree(lab.folder, backup))
    publish(lab, "s", Y[600:])
    runs = watched_runs.WatchedRuns(Endpoint(lab.address))
    until(lambda: count_on_map(runs, "s") == 1200)

    lab.stop_worker(worker)
    restart_broker(lambda: (shutil.rmtree(lab.folder), backup.rename(lab.folder)))
    lab.start_worker("--pool", "inline")
    spectra = np.r_[Y[:600], Y[: count - 600]]
    publish(lab, "s", spectra[600:])
    runs.mark_outdated()

    def shows_the_restored_log():
        content = runs.view("s", 1, refresh=True).content
        shown, expected = content.abundance_sample.abundances, content.result.unmix(spectra).abundances
        return shown.shape == expected.shape and np.abs(shown - expected).max() < 0.05

    until(shows_the_restored_log)
    np.testing.assert_allclose(runs.view("s", 1, refresh=False).latest_spectrum, spectra[-1:], atol=1e-6)
