"""Spectra are delivered even if a script never closes its publisher, or forks with one open."""

import os
import signal
import subprocess
import sys
import textwrap
from contextlib import ExitStack

import numpy as np
import pytest
from processes import Lab

from ossmf import Runs
from ossmf.client.requests import Requests
from ossmf.wire.address import Endpoint

pytestmark = pytest.mark.slow

PRELUDE = """
import atexit, gc, multiprocessing, os, signal, sys, threading, time
import numpy as np
import ossmf

def new(**options):
    return ossmf.Publisher(os.environ["ADDRESS"], os.environ["STREAM"], **options)

def send(out, first, blocks):
    for number in range(first, first + blocks):
        out.send(np.full((100, 400), number, np.float32))

def scan(first=0, blocks=100):
    send(new(), first, blocks)

def share(first):
    send(out, first, 25)

def has_handler_after(action, *arguments):
    action(*arguments)
    return signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL

def be_terminated_in_a_with_block():
    with new() as out:
        send(out, 0, 100)
        signal.raise_signal(signal.SIGTERM)

def be_terminated_in_a_with_block_of_another_thread():
    def scan_and_terminate():
        with out:
            send(out, 0, 100)
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(100)

    out = new()
    threading.Thread(target=scan_and_terminate).start()
    time.sleep(100)

def expect_a_daemon_to_be_terminated(target):
    child = multiprocessing.get_context('fork').Process(target=target, daemon=True)
    child.start()
    child.join()
    assert child.exitcode == -signal.SIGTERM

def lose_the_broker():
    out = new()
    send(out, 0, 1)
    out.flush()
    out._sender._timeout = 1  # It is shortened only now, so that a busy machine does not fail the steps above.
    os.kill(int(os.environ["BROKER"]), signal.SIGSTOP)
    os.kill(int(os.environ["BROKER"]), signal.SIGKILL)
    send(out, 1, 3)
    return out

def late(action):
    threading.Thread(target=lambda: (time.sleep(0.5), action())).start()

def in_child(method, target):
    child = multiprocessing.get_context(method).Process(target=target)
    child.start()
    child.join()
    sys.exit(child.exitcode)

if __name__ == "__main__":
"""

# Each way for a script to end comes with the script, and with the exit status that it must have.
ENDINGS = {
    "falls off the end": ("out = new(); send(out, 0, 100)", 0),
    "exits": ("scan(); sys.exit(3)", 3),
    "raises": ("scan(); 1 / 0", 1),
    "is interrupted": ("scan(); raise KeyboardInterrupt", -signal.SIGINT),
    "is terminated": ("scan(); signal.raise_signal(signal.SIGTERM)", -signal.SIGTERM),
    "handles SIGTERM itself": (
        "signal.signal(signal.SIGTERM, lambda *_: sys.exit(7)); scan(); signal.raise_signal(signal.SIGTERM)",
        7,
    ),
    "has several": ("for first in range(0, 100, 10): scan(first, 10); gc.collect()", 0),
    "leaves it to a thread": ("threading.Thread(target=lambda: (time.sleep(0.2), scan())).start()", 0),
    "sends in an exit handler": ("atexit.register(lambda: send(out, 90, 10)); out = new(); send(out, 0, 90)", 0),
    "begins in an exit handler": ("ossmf.Publisher; atexit.register(scan)", 0),
    "forks a process": ("in_child('fork', scan)", 0),
    "leaves it to a forked process's thread": ("in_child('fork', lambda: late(scan))", 0),
    "spawns a process": ("in_child('spawn', scan)", 0),
    "spawns a pool": (
        "with multiprocessing.get_context('spawn').Pool(1) as pool: pool.starmap(scan, [(0, 50), (50, 50)])",
        0,
    ),
    "shares with a pool": (
        """
        out = new()
        send(out, 0, 25)
        with multiprocessing.get_context('fork').Pool(2) as pool:
            pool.map(share, [25, 50])
        send(out, 75, 25)
        """,
        0,
    ),
    # With a handler, an idle process of the pool would now and then outlive the pool's SIGTERM.
    "leaves its pool no handler": (
        """
        out = new()
        with multiprocessing.get_context('fork').Pool(1) as pool:
            assert not pool.apply(has_handler_after, (share, 0))
            assert not pool.apply(has_handler_after, (scan, 25, 75))
        """,
        0,
    ),
    "has a daemon terminated in a with block": ("expect_a_daemon_to_be_terminated(be_terminated_in_a_with_block)", 0),
    "has a daemon terminated in the with block of a thread": (
        "expect_a_daemon_to_be_terminated(be_terminated_in_a_with_block_of_another_thread)",
        0,
    ),
    "shares before its first spectrum": ("out = new(); in_child('fork', lambda: send(out, 0, 100))", 0),
    "shares with bare children": (
        """
        with new() as out:
            send(out, 0, 25)
            for first, end in (25, os._exit), (50, sys.exit):
                if not os.fork():
                    share(first)
                    end(0)
                assert os.wait()[1] == 0
            send(out, 75, 25)
        """,
        0,
    ),
}


def run_script(script, lab, stream, folder):
    (folder / "script.py").write_text(PRELUDE + textwrap.indent(textwrap.dedent(script), "    "))
    env = os.environ | {"ADDRESS": lab.address, "STREAM": stream, "BROKER": str(lab.broker.pid)}
    env.pop("PYTHONUNBUFFERED", None)
    return subprocess.run(
        [sys.executable, "script.py"], cwd=folder, env=env, capture_output=True, text=True, timeout=120
    )


@pytest.fixture(scope="module")
def broker_alone(tmp_path_factory):
    with ExitStack() as stack:
        yield Lab(stack, tmp_path_factory.mktemp("endings"))


@pytest.mark.parametrize("ending", ENDINGS)
def test_every_spectrum_arrives_once_if_the_script(ending, broker_alone, tmp_path):
    script, status = ENDINGS[ending]
    done = run_script(script, broker_alone, ending, tmp_path)
    assert done.returncode == status, done.stderr
    assert "not acknowledged" not in done.stderr
    assert broker_alone.run(ending).n_logged == 10_000
    with Requests(Endpoint(broker_alone.address)) as requests:
        numbers = np.concatenate([block.spectra[:, 0] for block in requests.spectra(ending, 1, 0, 10_000)])
    assert np.bincount(numbers.astype(int)).tolist() == [100] * 100


@pytest.mark.parametrize(
    "ending",
    [
        "lose_the_broker()",
        "in_child('fork', lose_the_broker)",
        "in_child('spawn', lose_the_broker)",
        "in_child('fork', lambda: late(lose_the_broker))",
        "with lose_the_broker(): sys.exit(0)",
    ],
)
def test_a_script_that_cannot_deliver_fails_with_the_cause_and_still_cleans_up(ending, new_lab, tmp_path):
    script = f"""
        atexit.register(print, "earlier handler")
        ossmf.Publisher
        atexit.register(print, "later handler")
        notes = open("notes.txt", "w")
        notes.write("never closed")
        {ending}
    """
    done = run_script(script, new_lab(), "s", tmp_path)
    assert done.returncode == 1
    assert done.stderr.count("300 spectra sent to 's' were not acknowledged: no answer from a broker") == 1
    assert done.stdout == "later handler\nearlier handler\n"
    assert (tmp_path / "notes.txt").read_text() == "never closed"


@pytest.mark.parametrize("ending", ["new().finish()", "send(new(new_run=True), 0, 1)"])
def test_the_end_of_a_run_waits_for_a_dropped_publisher(ending, lab, stream, tmp_path):
    done = run_script(f"scan(); {ending}", lab, stream, tmp_path)
    with Runs(lab.address) as runs:
        assert (done.returncode, runs.find(stream)[0].n_logged) == (0, 10_000), done.stderr


def test_an_executor_s_task_fails_if_its_spectra_are_not_delivered(new_lab, tmp_path):
    script = """
        from concurrent.futures import ProcessPoolExecutor
        with ProcessPoolExecutor(1) as pool:
            pool.submit(lose_the_broker).result()
    """
    done = run_script(script, new_lab(), "s", tmp_path)
    assert done.returncode == 1 and "UnavailableError: 100 spectra sent to 's' were not acknowledged" in done.stderr


def test_a_dropped_publisher_frees_what_it_held_and_signals_are_left_as_found(broker_alone, tmp_path):
    script = """
        new().close()
        assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
        import psutil
        before = psutil.Process().num_fds()
        for first in range(20):
            scan(first, 1)
        while threading.active_count() > 1 or psutil.Process().num_fds() > before:
            time.sleep(0.05)
        os._exit(0)
    """
    done = run_script(script, broker_alone, "dropped", tmp_path)
    assert (done.returncode, broker_alone.run("dropped").n_logged) == (0, 2000), done.stderr


def test_parent_and_child_both_follow_an_inherited_subscriber(lab, stream, tmp_path):
    script = """
        feed = ossmf.Subscriber(os.environ["ADDRESS"], os.environ["STREAM"])
        if child := os.fork():
            with new() as out:
                out.send(np.random.default_rng(0).dirichlet([1, 1, 1], 100) @ np.eye(3, 9))
                out.finish()
        print(next(update.n_seen for update in feed if update.final))
        feed.close()
        sys.exit(child and os.wait()[1])
    """
    done = run_script(script, lab, stream, tmp_path)
    assert (done.returncode, done.stdout) == (0, "100\n100\n"), done.stderr
