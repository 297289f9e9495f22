"""A broker serves as many clients as its limits say, and refuses those for which it has no open files."""

import resource
import socket
import subprocess
import sys
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest
from processes import until

from ossmf import Publisher, RefusedError
from ossmf.wire import keys

pytestmark = pytest.mark.slow

HARD_FILE_LIMIT = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
PUBLISH_UNTIL_REFUSED = """
import sys, numpy, ossmf
address, key = sys.argv[1:]
publishers = []
try:
    while True:
        out = ossmf.Publisher(address, f"s{len(publishers)}", key=key)
        out.send(numpy.ones(8))
        publishers.append(out)
except ossmf.OssmfError as error:
    print(len(publishers), error)
for out in publishers:
    out.send(numpy.ones(8))
"""


def limit_open_files(soft, hard):
    return partial(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))


@pytest.fixture
def keyed_lab(new_lab, tmp_path):
    def start(soft, hard):
        keys.issue(tmp_path / "keys", "key", ["administer"], None, tmp_path / "key.key")
        lab = new_lab("--keys", tmp_path / "keys", "--no-sync")
        lab.key = tmp_path / "key.key"
        lab.kill_broker()
        lab.start_broker(preexec_fn=limit_open_files(soft, hard))
        return lab

    return start


def publish_until_refused(lab, soft, hard):
    command = [sys.executable, "-P", "-c", PUBLISH_UNTIL_REFUSED, lab.address, lab.key]
    count, refusal = subprocess.check_output(command, preexec_fn=limit_open_files(soft, hard), text=True).split(" ", 1)
    assert [run.n_logged for run in lab.status().streams] == [2] * int(count)
    return int(count), refusal


@pytest.mark.skipif(0 <= HARD_FILE_LIMIT < 8192, reason="the hard limit on open files is too low")
def test_one_process_fills_a_keyed_broker_from_the_usual_limit(keyed_lab):
    count, refusal = publish_until_refused(keyed_lab(1024, HARD_FILE_LIMIT), 1024, HARD_FILE_LIMIT)
    assert count == 1024 and "limit of 1024 streams" in refusal


def test_a_process_that_is_out_of_files_names_its_limit(keyed_lab):
    count, refusal = publish_until_refused(keyed_lab(1024, HARD_FILE_LIMIT), 256, 256)
    assert count > 25 and "this process may have 256 open files" in refusal


def test_a_broker_that_is_out_of_files_says_so_and_serves_those_it_has(keyed_lab):
    lab, publishers = keyed_lab(128, 128), []
    with ExitStack() as stack:
        with pytest.raises(RefusedError, match=r"the broker has no room .* 128 open files"):
            while True:
                publishers.append(stack.enter_context(Publisher(lab.address, f"s{len(publishers)}", key=lab.key)))
        for _ in range(200):
            stack.enter_context(socket.create_connection(("127.0.0.1", lab.port)))
        for out in publishers:
            out.send(np.ones((10, 8)))
        for out in publishers:
            out.flush()
    until(lambda: status_if_admitted(lab))
    assert len(publishers) > 20
    assert [run.n_logged for run in lab.status().streams] == [10] * len(publishers)


def status_if_admitted(lab):
    try:
        return lab.status()
    except RefusedError:
        return None
