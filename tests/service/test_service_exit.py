"""A service exits with the right status and says what matters, whatever it is doing just then."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from processes import Process, command_line, free_port, until
from synthetic_spectra import mixtures

from ossmf import Publisher

# The thread stands for a solve or a request that is under way. It is nearly always inside SciPy's C++ code.
WITH_A_COMPUTING_THREAD = """
import threading
import numpy
from scipy.spatial.distance import cdist
from ossmf.cli.main import main

def compute():
    points = numpy.ones((300, 40))
    while True:
        cdist(points, points)

threading.Thread(target=compute, daemon=True).start()
main()
"""
PROGRAM = ["-c", WITH_A_COMPUTING_THREAD]

pytestmark = pytest.mark.slow


def test_a_worker_that_is_stopped_succeeds(new_lab):
    lab = new_lab()
    worker = lab.start_worker("--pool", "inline", program=PROGRAM)
    worker.terminate()
    assert worker.wait(60) == 0, worker.errors_so_far()


def test_the_live_page_that_is_stopped_succeeds(new_lab):
    lab = new_lab()
    dashboard = lab.start("dashboard", "--broker", lab.address, "--port", 0, program=PROGRAM)
    dashboard.line_with("live page at")
    dashboard.terminate()
    assert dashboard.wait(60) == 0, dashboard.errors_so_far()


def test_a_worker_without_a_broker_fails_and_says_why():
    with Process("worker", "--broker", f"tcp://127.0.0.1:{free_port()}", "--timeout", 0.5, program=PROGRAM) as worker:
        assert worker.wait(60) == 1, worker.errors_so_far()
        assert "no answer from a broker" in worker.errors_so_far()


def test_a_service_whose_output_nobody_reads_ends_quietly():
    command = command_line(["dashboard", "--broker", f"tcp://127.0.0.1:{free_port()}", "--port", 0], sys.executable)
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as output:
        done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_worker_says_so_if_it_cannot_hand_its_run_over(new_lab):
    lab = new_lab()
    worker = lab.start_worker("--pool", "inline")
    with Publisher(lab.address, "s") as out:
        out.send(mixtures(100)[0])
    until(lambda: lab.run("s").n_seen == 100)
    lab.kill_broker()
    worker.terminate()
    assert worker.wait(60) == 0
    assert "did not confirm the handover" in worker.errors_so_far()


def test_ctrl_c_is_blocked_in_each_process_of_the_pool_from_its_start(new_lab):
    processes = new_lab().start_worker("--pool-size", 1).pool_processes()
    assert processes
    for process in processes:
        [blocked] = re.findall(r"SigBlk:\s*(\w+)", Path(f"/proc/{process.pid}/status").read_text())
        assert int(blocked, 16) & 1 << (signal.SIGINT - 1)
