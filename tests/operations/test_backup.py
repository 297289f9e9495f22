"""The two ways of backing up that docs/operations.md gives."""

import shutil
import signal
from contextlib import ExitStack

import psutil
import pytest
from data import mixtures
from processes import Lab, until

from ossmf import Publisher
from ossmf.wire.update import checksum


@pytest.mark.slow
@pytest.mark.parametrize("way", ["stop", "snapshot"])
def test_a_copy_taken_during_a_run_restores_all_that_was_acknowledged(way, new_lab, tmp_path):
    lab, spectra = new_lab(), mixtures(1500)[0]
    with Publisher(lab.address, "scan") as out:
        out.send(spectra[:1000])
        out.flush()
        if way == "stop":
            lab.broker.terminate()
            lab.broker.wait()
        else:  # a snapshot holds the files as of one instant, which is what a frozen broker leaves
            lab.broker.send_signal(signal.SIGSTOP)
            until(lambda: psutil.Process(lab.broker.pid).status() == psutil.STATUS_STOPPED)
        out.send(spectra[1000:])
        shutil.copytree(lab.folder, tmp_path / "backup")
        lab.start_broker() if way == "stop" else lab.broker.send_signal(signal.SIGCONT)
    until(lambda: lab.run("scan").n_logged == 1500)

    with ExitStack() as stack:
        restored = Lab(stack, tmp_path / "backup")
        restored.start_worker("--pool", "inline")
        with Publisher(restored.address, "scan", timeout=60) as out:
            out.send(spectra[1000:])
            final = out.finish()
    assert (final.run, final.n_seen, final.checksum) == (1, 1500, checksum(spectra))
