"""Solves on a real Dask cluster, on loopback."""

import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from data import mixtures
from distributed import Client
from processes import free_port, ossmf, until

from ossmf import OnlineSSMF, Publisher

Y = mixtures(4000)[0]


@pytest.mark.slow
def test_a_cluster_gives_the_same_answer_though_one_of_its_workers_is_killed(new_lab, tmp_path):
    lab = new_lab()
    scheduler = f"tcp://127.0.0.1:{(port := free_port())}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *map(str, arguments), *local]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", port)
        helpers = [dask("worker", scheduler, "--nthreads", 1, "--no-nanny") for _ in range(2)]
        with Client(scheduler, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, 60)
            lab.start_worker("--pool", scheduler)
            with Publisher(lab.address, "s", method="paper") as out:
                out.send(Y[:2000])
                until(lambda: lab.run("s").n_solves > 10)
                helpers[0].kill()
                out.send(Y[2000:])
                final = out.finish()
            until(lambda: len(client.nthreads()) == 1)
            assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 0
    np.testing.assert_array_equal(final.components, OnlineSSMF(3, method="paper").fit(Y).components_)
    assert final.flags == []


def test_an_unknown_pool_is_named(lab):
    assert "Dask scheduler's" in ossmf("worker", "--broker", lab.address, "--pool", "threads", ok=False).stderr
