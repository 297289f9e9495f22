"""A real broker admits only listed keys, and keeps each to its roles and streams."""

import os
import re
from contextlib import ExitStack
from functools import partial

import pytest
from processes import Lab, Process, free_port, ossmf, patiently, pending, until
from synthetic_spectra import mixtures

from ossmf import Publisher, RefusedError, Runs, Subscriber
from ossmf.client.requests import Requests
from ossmf.wire import keys
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint

Y = mixtures(300)[0]
ROLES = ["publish", "subscribe", "work", "administer"]


@pytest.fixture(scope="module")
def keyed_lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("locked")

    def key(name, *roles, streams=None):
        keys.issue(folder / "keys", name, list(roles), streams, folder / f"{name}.key")
        return folder / f"{name}.key"

    with ExitStack() as stack:
        key_files = {role: key(role, role) for role in ROLES}
        lab = Lab(stack, folder / "data", "--keys", folder / "keys", key=key_files["administer"])
        lab.keys, lab.new_key = key_files, key
        lab.start_worker("--key", key_files["work"], "--pool", "inline")
        yield lab


def publish(lab, stream, key):
    with Publisher(lab.address, stream, key=key) as out:
        out.send(Y)
        return out.finish()


@pytest.mark.slow
@pytest.mark.parametrize("role", ROLES)
def test_each_role_may_do_its_own_work_and_no_other(keyed_lab, role, tmp_path):
    publish(keyed_lab, role, keyed_lab.keys["publish"])
    common = "--broker", keyed_lab.address, "--key", keyed_lab.keys[role]

    def is_allowed(action):
        try:
            action()
        except RefusedError as error:
            assert error.code == "forbidden" and "role" in str(error)
            return False
        return True

    assert is_allowed(lambda: publish(keyed_lab, role, keyed_lab.keys[role])) == (role in ("publish", "administer"))
    reads = role in ("subscribe", "administer")
    assert is_allowed(lambda: Subscriber(keyed_lab.address, key=keyed_lab.keys[role]).close()) == reads
    ossmf("export", role, *common, "--out", tmp_path, ok=reads)
    ossmf("delete", role, "--yes", *common, ok=role == "administer")
    if role != "work":
        assert "role 'work'" in ossmf("worker", *common, ok=False).stderr


@pytest.mark.slow
def test_a_client_without_a_listed_key_is_refused_with_the_reason(keyed_lab, lab, tmp_path):
    unlisted = keyed_lab.new_key("unlisted", "administer")
    keys.grant_path(unlisted.parent / "keys", "unlisted").unlink()
    keys.issue(tmp_path / "other", "foreign", ["administer"], None, tmp_path / "foreign.key")
    for address, key, cause in [
        (keyed_lab.address, None, "it needs a key"),
        (keyed_lab.address, unlisted, "does not list this key"),
        (keyed_lab.address, tmp_path / "foreign.key", "for another broker"),
        (lab.address, unlisted, "it has no keys"),
    ]:
        for client in Publisher, Subscriber:
            with pytest.raises(RefusedError, match=cause):
                patiently(partial(client, address, "s", key=key, timeout=1))
    assert (
        "does not list this key" in ossmf("worker", "--broker", keyed_lab.address, "--key", unlisted, ok=False).stderr
    )
    assert keyed_lab.broker.errors_so_far().count("not listed") == 1


def test_a_key_sees_only_its_streams(keyed_lab):
    key = keyed_lab.new_key("narrow", "publish", "subscribe", streams=["raman-*", "ir"])
    publish(keyed_lab, "ir-secret", keyed_lab.keys["publish"])
    with Subscriber(keyed_lab.address, key=key) as feed:
        for stream in "raman-1", "ir":
            publish(keyed_lab, stream, key)
        publish(keyed_lab, "secret", keyed_lab.keys["publish"])
        assert {update.stream for update in pending(feed)} == {"raman-1", "ir"}
    for client in Publisher, Subscriber:
        with pytest.raises(RefusedError, match="not for the stream 'ir-secret'"):
            client(keyed_lab.address, "ir-secret", key=key)
    assert "secret" not in ossmf("status", "--json", "--broker", keyed_lab.address, "--key", key).stdout


def test_a_workers_key_limits_the_runs_that_it_gets(keyed_lab):
    key = keyed_lab.new_key("narrow-worker", "work", streams=["nothing"])
    worker = keyed_lab.start_worker("--key", key, "--pool", "inline")
    for stream in "wxyz":
        with Publisher(keyed_lab.address, stream, key=keyed_lab.keys["publish"]) as out:
            out.send(Y)
    assert [one.runs for one in keyed_lab.status().workers if one.name == worker.name] == [0]
    keyed_lab.stop_worker(worker)


@pytest.mark.slow
def test_runs_redos_and_abundances_keep_to_a_key_s_roles_and_streams(keyed_lab):
    for stream in "mine", "theirs":
        publish(keyed_lab, stream, keyed_lab.keys["publish"])
    narrow = keyed_lab.new_key("own", "publish", "subscribe", streams=["mine*"])

    def is_refused(key, action):
        with Runs(keyed_lab.address, key=key) as runs, pytest.raises(RefusedError) as refusal:
            action(runs)
        return refusal.value.code == "forbidden"

    for role in "publish", "subscribe":
        assert is_refused(keyed_lab.keys[role], lambda runs: runs.redo("mine"))
    assert is_refused(keyed_lab.keys["subscribe"], lambda runs: runs.abort("mine"))
    assert is_refused(narrow, lambda runs: runs.redo("theirs", name="mine-2"))
    assert is_refused(narrow, lambda runs: runs.redo("mine", name="theirs"))
    assert is_refused(narrow, lambda runs: runs.abort("theirs", 1))
    with Runs(keyed_lab.address, key=narrow) as runs, Subscriber(keyed_lab.address, "mine-redo", key=narrow) as feed:
        assert runs.finish(runs.redo("mine").stream).n_seen == sum(map(len, feed.abundances(start=0))) == len(Y)
        assert {run.stream for run in runs.find()} == {"mine", "mine-redo"}
    for key in narrow, keyed_lab.keys["publish"]:
        with Requests(Endpoint(keyed_lab.address, key)) as requests, pytest.raises(RefusedError, match=r"role|not for"):
            requests.ask(m.FollowAbundances(stream="theirs", start=0), 60)


@pytest.mark.slow
def test_a_worker_hands_over_its_checkpoints_before_it_exits(keyed_lab):
    worker = keyed_lab.start_worker(
        "--key", keyed_lab.new_key("leaver", "work", streams=["long-*"]), "--pool", "inline"
    )
    for number in range(8):
        with Publisher(keyed_lab.address, f"long-{number}", key=keyed_lab.keys["publish"]) as out:
            out.send(mixtures(6000, bands=300)[0])
    until(lambda: not any(run.lag for run in keyed_lab.status().streams))
    held_streams = [run.stream for run in keyed_lab.status().streams if run.worker == worker.name]
    assert held_streams
    keyed_lab.stop_worker(worker)
    checked = keyed_lab.metric("ossmf_checked_spectra_total")
    for stream in held_streams:
        with Publisher(keyed_lab.address, stream, key=keyed_lab.keys["publish"]) as out:
            assert out.finish().n_seen == 6000
    assert keyed_lab.metric("ossmf_checked_spectra_total") == checked


@pytest.mark.slow
def test_removing_a_key_ends_what_it_is_doing(keyed_lab):
    key = keyed_lab.new_key("brief", "publish", "subscribe")
    with patiently(partial(Subscriber, keyed_lab.address, "brief", key=key, timeout=2)) as feed:
        out = patiently(partial(Publisher, keyed_lab.address, "brief", key=key, timeout=2))
        patiently(partial(out.send, Y))
        patiently(out.flush)
        keys.grant_path(key.parent / "keys", "brief").unlink()
        with pytest.raises(RefusedError, match="no longer listed"):
            list(feed)
        out.send(Y)
        with pytest.raises(RefusedError, match=r"300 spectra .* no longer listed"):
            out.close()


@pytest.mark.slow
def test_three_commands_set_up_a_client(tmp_path):
    ossmf("keygen", "raman-pc", "--role", "publish", cwd=tmp_path)
    with Process("up", "--keys", "ossmf-keys", "--port", free_port(), cwd=tmp_path) as up:
        address = re.search(r"tcp://[\d.:]+\d", up.line_with("Ready"))[0]
        env = os.environ | {"OSSMF_BROKER": address, "OSSMF_KEY": "raman-pc.key"}
        assert (
            "final"
            in ossmf("simulate", "--instruments", 1, "--spectra", 200, "--rate", 0, env=env, cwd=tmp_path).stdout
        )
        up.terminate()
        up.wait(30)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*.key")} == {0o600}
    assert "exists already" in ossmf("keygen", "raman-pc", "--role", "work", cwd=tmp_path, ok=False).stderr
    assert "a key's name" in ossmf("keygen", "../x", "--role", "work", cwd=tmp_path, ok=False).stderr


@pytest.mark.parametrize(
    "arguments", [["broker", "--host"], ["up", "--host"], ["broker", "--http-host"], ["worker", "--http-host"]]
)
def test_nothing_listens_beyond_loopback_unasked(arguments, tmp_path):
    assert "--insecure" in ossmf(*arguments, "0.0.0.0", cwd=tmp_path, ok=False).stderr


@pytest.mark.slow
def test_a_pattern_finds_the_streams_of_a_limited_key(keyed_lab):
    key = keyed_lab.new_key("ours", "administer", streams=["ours-1", "ours-2"])
    for stream in "ours-1", "ours-2", "ours-not":
        with Publisher(keyed_lab.address, stream, key=keyed_lab.keys["publish"]) as out:
            out.send(Y[:50])
    with Runs(keyed_lab.address, key=key) as runs:
        assert [run.stream for run in patiently(partial(runs.find, "ours-*"))] == ["ours-1", "ours-2"]
    ossmf("abort", "*", "--broker", keyed_lab.address, "--key", key)
    with Runs(keyed_lab.address, key=keyed_lab.keys["administer"]) as runs:
        assert [run.state for run in runs.find("ours-*")] == ["aborted", "aborted", "open"]
