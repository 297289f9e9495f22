"""Each way of backing up that docs/operations.md gives makes a copy that can be restored."""

import shutil
import signal
from contextlib import ExitStack

import psutil
import pytest
from processes import Lab, ossmf, until
from synthetic_spectra import mixtures

from ossmf import Publisher, RefusedError
from ossmf.broker.backup.download import back_up
from ossmf.client.requests import Requests
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.update import checksum


@pytest.mark.slow
@pytest.mark.parametrize("way", ["command", "stop", "snapshot"])
def test_a_copy_taken_during_a_run_restores_all_that_was_acknowledged(way, new_lab, tmp_path):
    lab, spectra = new_lab(), mixtures(1500)[0]
    with Publisher(lab.address, "scan") as out:
        out.send(spectra[:1000])
        out.flush()
        if way == "command":
            assert "1 runs with 1,000 spectra" in ossmf("backup", tmp_path / "backup", "--broker", lab.address).stdout
        elif way == "stop":
            lab.broker.terminate()
            lab.broker.wait()
        else:
            # A snapshot holds the files as of one instant, which is what a frozen broker leaves.
            lab.broker.send_signal(signal.SIGSTOP)
            until(lambda: psutil.Process(lab.broker.pid).status() == psutil.STATUS_STOPPED)
        out.send(spectra[1000:])
        if way != "command":
            shutil.copytree(lab.folder, tmp_path / "backup")
        if way == "stop":
            lab.start_broker()
        else:
            lab.broker.send_signal(signal.SIGCONT)
    until(lambda: lab.run("scan").n_logged == 1500)

    with ExitStack() as stack:
        restored = Lab(stack, tmp_path / "backup")
        restored.start_worker("--pool", "inline")
        with Publisher(restored.address, "scan", timeout=60) as out:
            out.send(spectra[1000:])
            final = out.finish()
    assert (final.run, final.n_seen, final.checksum) == (1, 1500, checksum(spectra))


@pytest.mark.slow
def test_a_backup_is_of_one_instant_while_runs_grow_end_and_are_deleted(new_lab, tmp_path, monkeypatch):
    lab, spectra = new_lab(), mixtures(3000)[0]
    lab.start_worker("--pool", "inline")
    with Publisher(lab.address, "done") as out:
        out.send(spectra)
        out.finish()
    ask, disturbed = Requests.ask, []

    def ask_after_changes(requests, request, *arguments):
        if isinstance(request, m.Copy) and not disturbed:
            disturbed.append(ossmf("delete", "done", "--yes", "--broker", lab.address))
            assert "another backup" in ossmf("backup", tmp_path / "second", "--broker", lab.address, ok=False).stderr
            out.send(spectra[1000:])
            out.finish()
        return ask(requests, request, *arguments)

    with Publisher(lab.address, "open") as out:
        out.send(spectra[:1000])
        out.flush()
        monkeypatch.setattr(Requests, "ask", ask_after_changes)
        summary = back_up(Endpoint(lab.address), tmp_path / "backup")
    assert disturbed and (summary.n_runs, summary.n_spectra, summary.n_damaged) == (2, 4000, 0)
    until(lambda: not list(lab.folder.glob("spectra/1-*")))
    assert "another broker" in ossmf("broker", "--data-dir", lab.folder, "--port", 0, ok=False).stderr


@pytest.mark.slow
def test_a_backup_that_is_cut_short_damaged_or_in_the_way_says_so(new_lab, tmp_path, monkeypatch):
    lab, ask = new_lab(), Requests.ask
    # These spectra travel in one batch.
    spectra = mixtures(20)[0]
    with Publisher(lab.address, "s") as out:
        out.send(spectra)

    def ask_after_restart(requests, request, *arguments):
        if isinstance(request, m.Copy) and request.file == 2:
            lab.kill_broker()
            lab.start_broker()
        return ask(requests, request, *arguments)

    with monkeypatch.context() as patch, pytest.raises(RefusedError, match="begin again"):
        patch.setattr(Requests, "ask", ask_after_restart)
        back_up(Endpoint(lab.address), tmp_path / "cut")
    assert "never completed" in ossmf("broker", "--data-dir", tmp_path / "cut", "--port", 0, ok=False).stderr
    assert "not an empty folder" in ossmf("backup", lab.folder, "--broker", lab.address, ok=False).stderr
    [segment] = lab.folder.glob("spectra/*")
    segment.write_bytes(segment.read_bytes().replace(spectra[5].tobytes(), spectra[6].tobytes()))
    assert (
        "20 of those spectra are damaged" in ossmf("backup", tmp_path / "b", "--broker", lab.address, ok=False).stderr
    )
