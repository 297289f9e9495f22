"""On a slow link, nothing crosses twice unless it was lost."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from processes import patiently, until
from synthetic_spectra import mixtures
from throttled_link import Link

from ossmf import Publisher
from ossmf.broker.leasing.leases import SILENCE_SECONDS
from ossmf.client.outbox import Outbox
from ossmf.client.requests import Requests
from ossmf.client.send_window import MAX_BATCH_BYTES, SendWindow
from ossmf.wire import connection_state
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.update import checksum

Y = np.random.default_rng(0).random((1000, 400), np.float32)


def publish(address, spectra):
    with Publisher(address, "s") as out:
        out.send(spectra)


def read(address, count, timeout):
    with Requests(Endpoint(address)) as requests:
        patiently(requests.status)
        page = requests.ask(m.Read(stream="s", run=1, position=0), timeout)
    return np.concatenate([block.spectra for block in page.blocks])[:count]


def test_silence_brings_a_ping_and_only_its_answer_brings_a_copy():
    outbox = Outbox("s", 1, "p")
    outbox.add(Y[:30], None)
    first, second, _ = outbox.take_due(0, hurry=True)
    [stale] = outbox.take_due(5)
    outbox.receive(m.Ack(seq=first.seq), 6)
    outbox.receive(m.Pong(id=stale.id), 6)
    assert outbox.take_due(6) == []
    [ping] = outbox.take_due(outbox.wake_at)
    outbox.receive(m.Error(id=ping.id, code="malformed", message="as from a broker of dialect 1"), 8)
    assert outbox.take_due(8) == [second]


def test_the_window_follows_the_rate():
    window = SendWindow()
    for rate, least, most in (1e9, MAX_BATCH_BYTES, MAX_BATCH_BYTES), (30e3, 1, 10e3), (1e6, 50e3, 250e3):
        for _ in range(100):
            window.measure(window.batch_bytes, bytes_in_flight=window.bytes, seconds=0.01 + window.bytes / rate)
        assert least <= window.batch_bytes <= most


@pytest.mark.slow
@pytest.mark.parametrize(("megabits", "publishers", "count"), [(4, 1, 1000), (0.25, 3, 60)])
def test_spectra_cross_once(new_lab, megabits, publishers, count):
    lab = new_lab()
    with Link(lab.port, bits_per_second=megabits * 1e6, delay=0.1) as link, ThreadPoolExecutor() as threads:
        list(threads.map(publish, [link.address] * publishers, np.split(Y[:count], publishers)))
    assert lab.run("s").n_logged == count
    assert link.up.crossed < 1.1 * Y[:count].nbytes


@pytest.mark.slow
def test_what_a_broken_link_loses_is_sent_again(new_lab):
    lab = new_lab()
    with Link(lab.port, bits_per_second=10e6, delay=0.05) as link, Publisher(link.address, "s") as out:
        out.send(Y)
        for share in 0.2, 0.6:
            until(lambda share=share: link.up.crossed > share * Y.nbytes)
            link.cut()
    np.testing.assert_array_equal(read(lab.address, 2000, timeout=60), Y)


@pytest.mark.slow
def test_a_reply_that_takes_longer_than_the_timeout_comes_once(new_lab):
    lab = new_lab()
    publish(lab.address, Y)
    with Link(lab.port, bits_per_second=2e6) as link:
        np.testing.assert_array_equal(read(link.address, 1000, timeout=5), Y)
    assert link.down.crossed < 1.05 * Y.nbytes


@pytest.mark.slow
def test_a_worker_keeps_its_lease_through_checkpoints_that_take_longer_than_the_lease_timeout(new_lab):
    lab, spectra = new_lab(), mixtures(6000, bands=400)[0].astype(np.float32)
    publish(lab.address, spectra)
    with Link(lab.port, bits_per_second=10e6, delay=0.1) as link:
        first = lab.start_worker("--pool", "inline", "--broker", link.address)
        until(lambda: lab.run("s").parked, seconds=120)
        [checkpoint] = (lab.folder / "checkpoints").glob("*.npz")
        size = checkpoint.stat().st_size
        assert size > 10e6 / 8 * SILENCE_SECONDS
        assert lab.metric("ossmf_checked_spectra_total") == len(spectra)
        with Publisher(lab.address, "s") as out:
            assert out.finish().checksum == checksum(spectra)
        assert lab.metric("ossmf_checked_spectra_total") == len(spectra)
    assert link.down.crossed < 1.05 * (spectra.nbytes + size) and first.poll() is None


def test_a_heartbeat_that_cuts_a_long_reply_short_is_relaxed_for_a_while():
    state = connection_state.ConnectionState()
    state.note_handshake()
    state.note_sent(0)
    state.note_disconnection(17)
    assert (state.reconnect_at, state.heartbeat_timeout) == (17, connection_state.SLOW_LINK_HEARTBEAT_TIMEOUT_SECONDS)
    state.note_new_socket()
    state.note_handshake()
    for asked_at, answered_at, is_relaxed in (18, 100, True), (101, 102, True), (170, 171, False):
        state.note_sent(asked_at)
        state.note_received(m.Pong(), answered_at)
        assert (state.heartbeat_timeout > connection_state.HEARTBEAT_TIMEOUT_SECONDS) == is_relaxed
