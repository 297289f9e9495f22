"""Solves run on a real Dask cluster on loopback, which may lose its workers or its scheduler."""

import subprocess
import sys
from contextlib import ExitStack
from urllib.error import HTTPError

import numpy as np
import pytest
from distributed import Client
from processes import fetch, free_port, ossmf, until
from synthetic_spectra import mixtures

from ossmf import OnlineSSMF, Publisher, UnavailableError, asad

Y, S, _ = mixtures(4000)


class DaskProcesses:
    """This starts the processes of a cluster, and kills them when the test ends."""

    def __init__(self, stack, folder):
        self._stack, self._folder, self._port = stack, folder, free_port()
        self.address = f"tcp://127.0.0.1:{self._port}"

    def scheduler(self):
        return self._start("scheduler", "--port", self._port)

    def worker(self):
        return self._start("worker", self.address, "--nthreads", 1, "--no-nanny")

    def _start(self, *arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *map(str, arguments), *local]
        process = self._stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=self._folder))
        self._stack.callback(process.kill)
        return process


@pytest.fixture
def dask(tmp_path):
    with ExitStack() as stack:
        yield DaskProcesses(stack, tmp_path)


@pytest.mark.slow
def test_a_cluster_gives_the_same_answer_though_one_of_its_workers_is_killed(new_lab, dask):
    lab = new_lab()
    dask.scheduler()
    dask_workers = [dask.worker() for _ in range(2)]
    with Client(dask.address, timeout=60, set_as_default=False) as client:
        client.wait_for_workers(2, 60)
        lab.start_worker("--pool", dask.address)
        with Publisher(lab.address, "s", method="paper") as out:
            out.send(Y[:2000])
            until(lambda: lab.run("s").n_solves > 10)
            dask_workers[0].kill()
            out.send(Y[2000:])
            final = out.finish()
        until(lambda: len(client.nthreads()) == 1)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 0
    np.testing.assert_array_equal(final.components, OnlineSSMF(3, method="paper").fit(Y).components_)
    assert final.flags == []


@pytest.mark.slow
def test_without_its_cluster_a_worker_is_unready_and_ends_no_run(new_lab, dask):
    def trouble():
        return lab.status().workers[0].trouble or ""

    lab, cluster = new_lab(), [dask.scheduler(), dask.worker()]
    with Client(dask.address, timeout=60, set_as_default=False) as client:
        client.wait_for_workers(1, 60)
    lab.start_worker("--pool", dask.address)
    with Publisher(lab.address, "s", timeout=12) as out:  # This is longer than a Dask client waits.
        out.send(Y[:2000])
        until(lambda: lab.run("s").n_components)
        for process in cluster:
            process.kill()
        out.send(Y[2000:])
        with pytest.raises(UnavailableError, match=r"the Dask scheduler at \S+ is away"):
            out.finish()
        with pytest.raises(HTTPError, match="503"):
            fetch(lab.status().workers[0].metrics_url.replace("metrics", "readyz"))
        assert lab.run("s").state == "finishing" and "stalled" in lab.run("s").flags
        dask.scheduler()
        until(lambda: "has no workers" in trouble())
        dask.worker()
        until(lambda: lab.run("s").state == "final")
        final = out.finish()
    assert ({"stalled", "solve_failed"} & set(final.flags), final.n_seen, trouble()) == (set(), 4000, "")
    assert asad(S, final.components) < 1


def test_an_unknown_pool_is_named(lab):
    assert "Dask scheduler's" in ossmf("worker", "--broker", lab.address, "--pool", "threads", ok=False).stderr
