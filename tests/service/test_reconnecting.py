"""Handshakes that fail for a while, and brokers that are absent or have no room."""

import resource
from contextlib import ExitStack
from functools import partial

import pytest
from data import mixtures
from processes import Lab, free_port, patiently, until
from throttled_link import Link

from ossmf import Publisher, RefusedError, Subscriber, UnavailableError
from ossmf.wire import keys
from ossmf.wire.update import checksum

pytestmark = pytest.mark.slow

Y = mixtures(900)[0]


@pytest.fixture
def keyed(tmp_path):
    for name in "observer", "client":
        keys.issue(tmp_path / "keys", name, ["administer", "work"], None, tmp_path / f"{name}.key")
    with ExitStack() as stack:
        yield Lab(stack, tmp_path / "data", "--keys", tmp_path / "keys", key=tmp_path / "observer.key")


def restart(lab):
    lab.broker.kill()
    lab.broker.wait()
    lab.start_broker()


def fails_with(cause, call):
    """The first timeouts may pass before the broker is up again, or has noticed."""

    def attempt():
        try:
            call()
        except (RefusedError, UnavailableError) as error:
            return isinstance(error, RefusedError) and cause in str(error)

    until(attempt)


def despite(cause, call):
    """A client that has lain idle dials again only now, which may take longer than its short timeout."""

    def attempt():
        try:
            return patiently(call)
        except RefusedError as error:
            assert cause in str(error)

    return until(attempt)


@pytest.mark.parametrize("cause", ["it has no keys", "does not list this key", "no longer listed"])
def test_admitted_clients_name_the_obstacle_and_carry_on_once_it_is_gone(keyed, cause, tmp_path):
    key, grant = tmp_path / "client.key", keys.grant_path(tmp_path / "keys", "client")
    worker = keyed.start_worker("--key", key, "--pool", "inline")
    out, feed = (patiently(partial(kind, keyed.address, "s", key=key, timeout=1)) for kind in (Publisher, Subscriber))
    with out, feed:
        patiently(partial(out.send, Y[:300]))
        patiently(out.flush)
        keyed.broker.kill() if cause == "it has no keys" else grant.rename(tmp_path / "aside")
        if cause == "it has no keys":
            keyed.broker.wait()
            keyless = keyed.start("broker", "--data-dir", keyed.folder, "--port", keyed.port)
        elif cause == "does not list this key":
            restart(keyed)
        fails_with(cause, partial(feed.get, 2))
        out.send(Y[300:])
        fails_with(cause, out.flush)
        if cause == "it has no keys":
            keyless.kill()
            keyless.wait()
            keyed.start_broker()
        else:
            (tmp_path / "aside").rename(grant)
        until(lambda: not out.unacknowledged())
        until(lambda: keyed.run("s").n_seen == 900)
        assert patiently(out.finish).checksum == checksum(Y)
        assert despite(cause, partial(feed.get, 60)).n_seen
    assert worker.poll() is None


def test_behind_a_tunnel_an_absent_broker_is_absent(tmp_path):
    keys.issue(tmp_path / "keys", "client", ["administer"], None, tmp_path / "client.key")
    with Link(free_port(), bits_per_second=1e9) as tunnel:
        for key in None, tmp_path / "client.key":
            with pytest.raises(UnavailableError, match="no answer from a broker"):
                Publisher(tunnel.address, "s", key=key, timeout=1)


def test_open_and_finish_wait_for_a_log_that_cannot_be_written(new_lab):
    lab = new_lab()
    lab.start_worker("--pool", "inline")
    limit = partial(resource.prlimit, lab.broker.pid, resource.RLIMIT_FSIZE)
    with patiently(partial(Publisher, lab.address, "s", timeout=1)) as out:
        for step in partial(out.send, Y), out.finish:
            limit((1, resource.RLIM_INFINITY))
            with pytest.raises(UnavailableError, match="cannot write its log"):
                patiently(step)
            limit((resource.RLIM_INFINITY, resource.RLIM_INFINITY))
            until(lambda: not lab.status().full)
            patiently(step)
            until(lambda: not out.unacknowledged())
        assert out.finish().checksum == checksum(Y)
