"""Real processes die, freeze or run out of space in mid-stream, and the service carries on."""

import multiprocessing.context
import os
import re
import resource
import shutil
import signal
import socket
import threading
import time
from concurrent.futures import BrokenExecutor
from functools import partial

import msgpack
import numpy as np
import psutil
import pytest
import zmq
from processes import Process, fetch, free_port, gone, kill_all, ossmf, patiently, until
from synthetic_spectra import mixtures

from ossmf import BufferFullError, OnlineSSMF, Publisher, RefusedError, Subscriber, UnavailableError
from ossmf.wire.update import checksum
from ossmf.workers.pools.futures import run_in_background
from ossmf.workers.pools.inline_slot import InlineSlot
from ossmf.workers.pools.pool import Pool
from ossmf.workers.pools.process_slot import ProcessSlot

Y, S, _ = mixtures(6000)


@pytest.mark.slow
def test_each_kind_of_process_can_be_killed_or_frozen(new_lab):
    lab = new_lab()
    workers = {worker.name: worker for worker in (lab.start_worker(), lab.start_worker())}
    parts, versions = iter(np.split(Y, 6)), []

    def holder():
        return workers[until(lambda: lab.run("s").worker)]

    def send_next_part():
        """Send the next part, and return once the subscriber has heard of these spectra too."""
        out.send(next(parts))
        out.flush()
        logged = lab.run("s").n_logged
        for update in feed:
            versions.append(update.version)
            if update.n_seen == logged:
                return

    with Subscriber(lab.address, "s") as feed, Publisher(lab.address, "s", method="paper") as out:
        send_next_part()
        lab.kill_broker()
        lab.start_broker()
        send_next_part()
        kill_all(holder().pool_processes())
        send_next_part()
        frozen_worker = holder()
        frozen_worker.send_signal(signal.SIGSTOP)
        send_next_part()
        assert holder() is not frozen_worker
        frozen_worker.send_signal(signal.SIGCONT)
        holder().kill()
        send_next_part()
        assert holder() is frozen_worker
        lab.start_worker()
        lab.stop_worker(frozen_worker)
        send_next_part()
        final = out.finish()
    assert (final.n_seen, final.checksum) == (6000, checksum(Y))
    assert versions == sorted(set(versions))
    np.testing.assert_array_equal(final.components, OnlineSSMF(3, method="paper").fit(Y).components_)


@pytest.mark.slow
def test_up_restarts_what_dies(tmp_path):
    with Process("up", "--port", free_port(), "--data-dir", tmp_path) as up:
        address = re.search(r"tcp://[\d.:]+\d", up.line_with("Ready"))[0]
        with Publisher(address, "s", timeout=60) as out:
            out.send(Y[:3000])
            kill_all(up.descendants())
            out.send(Y[3000:])
            assert out.finish().checksum == checksum(Y)
        up.terminate()
        assert up.wait(30) == 0


@pytest.mark.parametrize("slot", [ProcessSlot, InlineSlot])
def test_a_job_that_hangs_raises_or_dies_leaves_the_pool_working(slot):
    pool = Pool([slot()], seconds=1)
    pool.start()
    try:
        with pytest.raises(BrokenExecutor, match="more than 1 s"):
            pool.submit(time.sleep, 30).result()
        pool._seconds = 60  # On a busy machine, even the jobs below can take a second.
        with pytest.raises(Exception, match="invalid literal"):
            pool.submit(int, "x").result()
        if slot is ProcessSlot:
            with pytest.raises(BrokenExecutor, match="died"):
                pool.submit(os._exit, 1).result()
        assert pool.submit(abs, -3).result() == 3
    finally:
        pool.shutdown()


def test_a_killed_process_is_replaced_although_another_thread_has_collected_its_exit_code():
    slot = ProcessSlot()
    pool = Pool([slot], seconds=60)
    pool.start()
    process = slot._process
    process.kill()
    os.waitpid(process.pid, 0)  # From here on, multiprocessing takes the process for a live one.
    try:
        with pytest.raises(BrokenExecutor, match="died"):
            pool.submit(os.getpid).result()
        assert pool.submit(os.getpid).result() != process.pid
    finally:
        process._popen.returncode = -signal.SIGKILL  # Otherwise whoever next has this pid gets a signal at exit.
        pool.shutdown()


def test_closing_a_slot_ends_a_process_that_is_just_being_started(monkeypatch):
    is_starting, started = threading.Event(), []
    start = multiprocessing.context.SpawnProcess.start

    def start_slowly(process):
        is_starting.set()
        time.sleep(0.3)
        start(process)
        started.append(psutil.Process(process.pid))

    monkeypatch.setattr(multiprocessing.context.SpawnProcess, "start", start_slowly)
    slot = ProcessSlot()
    run_in_background(slot.warm_up)
    assert is_starting.wait(60)
    slot.close()
    assert started
    until(lambda: gone(started))


def test_a_publisher_buffers_to_its_bound_while_the_broker_is_away(new_lab):
    lab = new_lab()
    settings = {"timeout": 0.5, "buffer_bytes": Y[:100].nbytes}
    raising, blocking = (
        patiently(partial(Publisher, lab.address, how, when_full=how, **settings)) for how in ("raise", "block")
    )
    for out in raising, blocking:
        patiently(partial(out.send, Y[0]))
        patiently(out.flush)
    lab.kill_broker()
    for out, error in (raising, BufferFullError), (blocking, UnavailableError):
        out.send(Y[1:101])
        with pytest.raises(error, match="buffer" if out is raising else "no answer from a broker"):
            out.send(Y[101])
    with pytest.raises(UnavailableError, match="100 spectra sent to 'raise' were not acknowledged"):
        raising.close()
    lab.start_broker()
    until(lambda: not blocking.unacknowledged())
    blocking.close()
    assert lab.run("block").n_logged == 101


def test_a_publisher_says_so_if_an_older_copy_of_the_log_is_restored(new_lab, tmp_path):
    lab = new_lab()
    out = Publisher(lab.address, "s")
    for swap in partial(shutil.copytree, lab.folder), lambda copy: (shutil.rmtree(lab.folder), copy.rename(lab.folder)):
        out.send(Y[:10])
        out.flush()
        lab.kill_broker()
        swap(tmp_path / "backup")
        lab.start_broker()
    out.send(Y[:10])
    with pytest.raises(RefusedError, match="no longer has spectra that it acknowledged"):
        out.close()


@pytest.mark.slow
def test_a_full_disk_pushes_back_and_recovers(new_lab):
    lab = new_lab()
    limit = partial(resource.prlimit, lab.broker.pid, resource.RLIMIT_FSIZE)
    limit((2**20, resource.RLIM_INFINITY))
    with patiently(lambda: Publisher(lab.address, "s", timeout=4)) as out:
        patiently(lambda: out.send(Y))
        with pytest.raises(UnavailableError, match="cannot write its log"):
            patiently(out.flush)
        limit((resource.RLIM_INFINITY, resource.RLIM_INFINITY))
        lab.start_worker("--pool", "inline")
        until(lambda: not out.unacknowledged())
        assert patiently(out.finish).checksum == checksum(Y)


@pytest.mark.slow
def test_export_says_what_has_expired_and_delete_removes_the_rest(new_lab, tmp_path):
    lab = new_lab("--max-log-mb", 2)
    lab.start_worker("--pool", "inline")
    with Publisher(lab.address, "s") as out:
        for block in np.split(Y, 20):
            out.send(block)
            out.flush()
        out.finish()
    until(lambda: lab.status().log_bytes < 0.95 * 2**21)
    printed = ossmf("export", "s", "--broker", lab.address, "--out", tmp_path / "out").stdout
    expired = int(re.search(r"the first (\d+) of the run's 6000 spectra have expired", printed)[1])
    rows = (tmp_path / "out/abundances.csv").read_text().splitlines()[1:]
    assert (len(rows), rows[0].split(",")[0]) == (6000 - expired, str(expired))
    ossmf("delete", "s", "--broker", lab.address, input="n\n", ok=False)
    assert "deleted run 1" in ossmf("delete", "s", "--yes", "--broker", lab.address).stdout
    until(lambda: lab.metric("ossmf_relevant_set_size") is None)


def test_a_second_broker_on_the_same_folder_is_refused(lab):
    failed = ossmf("broker", "--data-dir", lab.folder, "--port", 0, ok=False)
    assert "another broker is using the data folder" in failed.stderr


def test_a_stalled_subscriber_delays_nobody_and_then_gets_the_latest(lab, stream):
    with Subscriber(lab.address, stream) as stalled, Publisher(lab.address, stream) as out:
        stalled.get(0.01)
        for block in np.split(Y, 200):
            out.send(block)
            out.flush()
        last = out.finish()
        assert stalled.get(60).version == last.version


def test_stray_bytes_are_counted_and_ignored_quietly(new_lab):
    lab, rng = new_lab(), np.random.default_rng(0)
    junk = [b"GET / HTTP/1.1\r\n\r\n", b"\x16\x03\x01" + rng.bytes(200), *(rng.bytes(300) for _ in range(30))]
    for port in lab.port, lab.port + 1:
        for payload in junk:
            with socket.create_connection(("127.0.0.1", port)) as stray:
                stray.sendall(payload)
    until(lambda: min(lab.metric("ossmf_stray_connections_total", port=p) or 0 for p in ("zeromq", "http")) >= 25)
    with Publisher(lab.address, "s") as out:
        out.send(Y)
    assert fetch(f"http://127.0.0.1:{lab.port + 1}/readyz") == "ok\n"
    assert lab.broker.errors_so_far() == ""


def test_each_limit_is_named(lab):
    def refusal(*frames, **header):
        raw.send_multipart([msgpack.packb({"v": 1, **header}), *frames])
        return msgpack.unpackb(raw.recv())["message"]

    with zmq.Context.instance().socket(zmq.DEALER) as raw:
        raw.linger, raw.rcvtimeo = 0, 20_000
        raw.connect(lab.address)
        opening = {"type": "open", "stream": "s", "settings": {"n_components": 3}, "bands": 100}
        assert "16384" in refusal(**opening | {"bands": 16_385})
        assert "32" in refusal(**opening | {"settings": {"n_components": 33}})
        assert "128" in refusal(**opening | {"stream": "x" * 129})
        spectra = {"dtype": "uint8", "shape": [2**26 // 100 + 1, 100], "frame": 1}
        batch = {"type": "batch", "stream": "s", "run": 1, "publisher": "p", "seq": 1, "spectra": spectra}
        assert "64 MiB" in refusal(bytes(100 * spectra["shape"][0]), **batch)
