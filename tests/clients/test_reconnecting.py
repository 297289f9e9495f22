"""Clients name the cause and then carry on when handshakes fail for a while, or the broker is absent or full."""

import resource
from contextlib import ExitStack
from functools import partial

import pytest
from processes import Lab, free_port, patiently, until
from synthetic_spectra import mixtures
from throttled_link import Link

from ossmf import Publisher, RefusedError, Subscriber, UnavailableError
from ossmf.wire import keys
from ossmf.wire.update import checksum

pytestmark = pytest.mark.slow

Y = mixtures(900)[0]


@pytest.fixture
def keyed_lab(tmp_path):
    for name in "observer", "client":
        keys.issue(tmp_path / "keys", name, ["administer", "work"], None, tmp_path / f"{name}.key")
    with ExitStack() as stack:
        yield Lab(stack, tmp_path / "data", "--keys", tmp_path / "keys", key=tmp_path / "observer.key")


def restart(lab):
    lab.kill_broker()
    lab.start_broker()


def repeat_until_refused(cause, call):
    """Repeat a call until it is refused for this cause. It may first time out, while the broker starts or notices."""

    def attempt():
        try:
            call()
        except (RefusedError, UnavailableError) as error:
            return isinstance(error, RefusedError) and cause in str(error)

    until(attempt)


def repeat_while_refused(cause, call):
    """Repeat a call for as long as it is refused for this cause.

    A client that has been idle reconnects only now, which may take longer than its short timeout.
    """

    def attempt():
        try:
            return patiently(call)
        except RefusedError as error:
            assert cause in str(error)

    return until(attempt)


@pytest.mark.parametrize("cause", ["it has no keys", "does not list this key", "no longer listed"])
def test_admitted_clients_name_the_cause_of_a_refusal_and_carry_on_once_it_is_gone(keyed_lab, cause, tmp_path):
    key, grant = tmp_path / "client.key", keys.grant_path(tmp_path / "keys", "client")
    worker = keyed_lab.start_worker("--key", key, "--pool", "inline")
    out, feed = (
        patiently(partial(kind, keyed_lab.address, "s", key=key, timeout=1)) for kind in (Publisher, Subscriber)
    )
    with out, feed:
        patiently(partial(out.send, Y[:300]))
        patiently(out.flush)
        if cause == "it has no keys":
            keyed_lab.kill_broker()
            keyless_broker = keyed_lab.start("broker", "--data-dir", keyed_lab.folder, "--port", keyed_lab.port)
        else:
            grant.rename(tmp_path / "aside")
            if cause == "does not list this key":
                restart(keyed_lab)
        repeat_until_refused(cause, partial(feed.get, 2))
        out.send(Y[300:])
        repeat_until_refused(cause, out.flush)
        if cause == "it has no keys":
            keyless_broker.kill()
            keyless_broker.wait()
            keyed_lab.start_broker()
        else:
            (tmp_path / "aside").rename(grant)
        until(lambda: not out.unacknowledged())
        until(lambda: keyed_lab.run("s").n_seen == 900)
        assert patiently(out.finish).checksum == checksum(Y)
        assert repeat_while_refused(cause, partial(feed.get, 60)).n_seen
    assert worker.poll() is None


def test_an_absent_broker_behind_a_tunnel_is_not_taken_for_a_wrong_key(tmp_path):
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
