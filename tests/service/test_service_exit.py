"""A service exits with the right status, whatever its threads are doing just then."""

import pytest
from processes import Process, free_port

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
