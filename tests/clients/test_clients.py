"""Publisher and Subscriber work with a real broker and a real worker."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq
from processes import free_port, patiently, pending, until
from public_data import scene
from seeds import seeded_rng
from synthetic_spectra import mixtures, noisy

from ossmf import InputError, OnlineSSMF, Publisher, RefusedError, Subscriber, UnavailableError, asad

ROOT = Path(__file__).parents[2]
Y, S, _ = mixtures(3000)
AXIS = np.linspace(1800, 400, 60)


def test_updates_flow_while_the_scan_runs(lab, stream):
    with Subscriber(lab.address, stream) as feed, Publisher(lab.address, stream, n_components=3, axis=AXIS) as out:
        out.send(Y[:1000])
        updates = [feed.get(30)]
        reused = np.empty(60)
        for index, spectrum in enumerate(Y[1000:]):
            reused[:] = spectrum
            out.send(reused, coords=(index, 0))
        out.send(np.full(60, np.nan))
        last = out.finish()
        while not updates[-1].final:
            updates.append(feed.get(30))
    assert not updates[0].final
    assert np.all(np.diff([update.version for update in updates]) > 0)
    assert (last.stream, last.run, last.n_seen, last.n_rejected, last.final) == (stream, 1, 3001, 1, True)
    assert updates[-1].version == last.version
    assert asad(S, last.components) < 1
    np.testing.assert_array_equal(last.axis, AXIS)
    with Subscriber(lab.address, stream, run=1) as late:
        assert [update.version for update in late] == [last.version]


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.uint16])
def test_the_paper_method_gives_the_librarys_answer(lab, stream, dtype):
    spectra = (Y * 1000 + 100).astype(dtype)
    with Publisher(lab.address, stream, n_components=3, method="paper") as out:
        for block in np.array_split(spectra, 41):
            out.send(block)
        last = out.finish()
    model = OnlineSSMF(3, method="paper").fit(spectra)
    np.testing.assert_array_equal(last.components, model.components_)
    assert (last.n_solves, last.n_relevant) == (model.n_solves_, model.n_relevant_)


@pytest.mark.parametrize("name", ["paper", "samson"])
def test_the_default_method_is_close_to_the_librarys(lab, stream, name):
    data = scene(name)
    spectra = data["Y"] if name == "samson" else noisy(data["C7"] @ data["S"][:7], 15, seeded_rng(0))
    with Publisher(lab.address, stream, n_components="auto") as out:
        for block in np.array_split(spectra, 100):
            out.send(block)
            out.flush()
        last = out.finish()
    model = OnlineSSMF("auto").fit(spectra)
    assert asad(model.components_, last.components) < 0.3
    assert last.refinement == model.refinement_
    assert (last.noise, last.explained) == pytest.approx((model.noise_, model.explained_), rel=0.05)


def test_several_instruments_feed_one_run_and_the_next_begins_a_new_one(lab, stream):
    def instrument(part):
        with Publisher(lab.address, stream, n_components=3) as out:
            for spectrum in part:
                out.send(spectrum)

    with ThreadPoolExecutor() as threads:
        list(threads.map(instrument, np.split(Y, 4)))
    with Publisher(lab.address, stream, n_components=3) as out:
        assert (out.finish().run, out.finish().n_seen) == (1, 3000)
        with pytest.raises(InputError, match="is finished"):
            out.send(Y)
    with Publisher(lab.address, stream, n_components=2) as out:
        out.send(Y[:100, :30])
        assert (out.finish().run, out.finish().components.shape) == (2, (2, 30))


def test_a_publisher_that_differs_is_refused_by_name(lab, stream):
    with Publisher(lab.address, stream, n_components=3, axis=AXIS) as out:
        out.send(Y[0])
        for arguments, cause in [
            ({"n_components": 4}, "n_components=3, not 4"),
            ({"method": "paper"}, "method='adaptive', not 'paper'"),
            ({"axis": AXIS[1:]}, "60 bands, not 59"),
            ({"axis": AXIS + 1}, r"axis\[0\]=1800, not 1801"),
            ({}, "an axis, and none was given"),
        ]:
            with pytest.raises(RefusedError, match=cause), Publisher(lab.address, stream, **arguments) as other:
                other.send(Y)
        Publisher(lab.address, stream, axis=AXIS.astype(np.float32)).close()
        for spectra, coords, cause in (Y[:, 1:], None, "60 bands, got 59"), (Y[:3], np.ones((2, 2)), "each of the 3"):
            with pytest.raises(InputError, match=cause):
                out.send(spectra, coords)
        out.send(Y[1:])
        assert out.finish().n_seen == 3000


def test_a_first_try_with_the_wrong_axis_does_not_block_the_second(lab, stream):
    with pytest.raises(InputError, match="59 bands, got 60"), Publisher(lab.address, stream, axis=AXIS[1:]) as out:
        out.send(Y)
    with Publisher(lab.address, stream, axis=AXIS) as out:
        out.send(Y)
        assert out.finish().run == 1


def test_a_subscriber_that_polls_gets_the_latest_state(lab, stream, monkeypatch):
    # An answer that a busy broker sent after the poll had given up would be read first, with the state of that moment.
    monkeypatch.setattr("ossmf.client.subscription._TRANSIT_SECONDS", 60)
    with Subscriber(lab.address, stream) as feed, Publisher(lab.address, stream) as out:
        for count in 1000, 2000, 3000:
            feed.get(0.01)
            for block in np.split(Y[count - 1000 : count], 10):
                out.send(block)
                out.flush()
            until(lambda count=count: lab.run(stream).n_seen == count)
            assert until(lambda: feed.get(0)).n_seen == count
        out.finish()


def test_spectra_sent_to_a_run_that_another_has_finished_can_be_recovered(lab, stream):
    late = Publisher(lab.address, stream, axis=AXIS)
    late.send(Y[7:])
    late.flush()
    with Publisher(lab.address, stream, axis=AXIS) as out:
        out.finish()
    late.send(Y[:7])
    with pytest.raises(RefusedError, match=r"7 spectra .* were not acknowledged: .* has been finished"):
        late.close()
    np.testing.assert_array_equal(late.unacknowledged()[0][0], Y[:7])


def test_a_run_without_variety_ends_with_the_reason(lab, stream):
    with Publisher(lab.address, stream) as out:
        out.send(np.tile(Y[0], (100, 1)))
        last = out.finish()
    assert (last.n_seen, last.components.shape) == (100, (0, 60))
    assert "too little variety" in last.warnings[0]


def test_a_stream_name_matches_only_in_whole_and_is_never_interpreted(lab):
    name = 'raman1 "é" \'); DROP TABLE runs; -- {a}[b]\\/../%s'
    with Subscriber(lab.address, name) as feed:
        for other in name + "0", name:
            with Publisher(lab.address, other) as out:
                out.send(Y[:200])
                last = out.finish()
        assert {update.stream for update in pending(feed)} == {name}
    assert until(lambda: lab.metric("ossmf_relevant_set_size", stream=name)) == last.n_relevant
    for bad in "", "a\nb", " a", "x" * 129, None:
        with pytest.raises(InputError, match="stream name"):
            Publisher(lab.address, bad)


def test_malformed_messages_are_answered_and_disturb_no_other_client(lab, stream):
    too_many = {"v": 1, "type": "open", "stream": "x", "settings": {"n_components": 5}, "bands": 4}
    with Publisher(lab.address, stream) as out, zmq.Context.instance().socket(zmq.DEALER) as raw:
        raw.linger, raw.rcvtimeo = 0, 10_000
        raw.connect(lab.address)
        for frames, cause in [
            ([b""], "not a msgpack map"),
            ([b"\xc1", b"x"], "not a msgpack map"),
            ([msgpack.packb({"v": 1, "type": "dance"})], "dance"),
            ([msgpack.packb({"v": 1, "type": "finish", "stream": "nope", "run": 1})], "no run 1"),
            ([msgpack.packb(too_many)], "more than the spectra's 4 bands"),
        ]:
            out.send(Y[:100])
            raw.send_multipart(frames)
            assert cause in msgpack.unpackb(raw.recv())["message"]
        assert out.finish().n_seen == 500


def test_an_absent_broker_is_named():
    address = f"tcp://127.0.0.1:{free_port()}"
    for client in Publisher, Subscriber:
        with pytest.raises(UnavailableError, match=f"no answer from a broker at {address}"):
            client(address, "s", timeout=0.2)


def test_an_absent_worker_is_named_and_nothing_is_lost(new_lab):
    lab = new_lab("--backlog-mb", 0.1)
    small, large = (patiently(partial(Publisher, lab.address, name, timeout=1)) for name in ("small", "large"))
    with small, large:
        patiently(lambda: small.send(Y[:100]))
        with pytest.raises(UnavailableError, match=r"no worker .* 100 spectra are logged"):
            patiently(small.finish)
        patiently(lambda: large.send(np.tile(Y, (3, 1))))
        with pytest.raises(UnavailableError, match=r"no worker .* no more spectra"):
            patiently(large.flush)
        lab.start_worker("--pool", "inline")
        assert (patiently(small.finish).n_seen, patiently(large.finish).n_seen) == (100, 9000)


def example(page):
    """Return the first Python program on a page of the docs."""
    return re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]


def test_the_protocol_page_is_enough_for_a_client(lab):
    program = example("docs/protocol.md")
    assert set(re.findall(r"^import (\w+)", program, re.MULTILINE)) == {"struct", "sys", "uuid", "msgpack", "zmq"}
    count, *values = subprocess.check_output([sys.executable, "-c", program, lab.address], timeout=60).split()
    assert int(count) == 50
    assert asad([[1, 0, 2], [0, 1, 2]], np.array(values, float).reshape(2, 3)) < 0.5


def test_the_readme_instrument_runs_without_numba(lab):
    program = example("README.md").replace("tcp://127.0.0.1:5570", lab.address)
    assert len(program.strip().splitlines()) <= 10
    check = "\nimport sys\nassert not {'numba', 'scipy', 'bokeh'} & set(sys.modules)"
    assert subprocess.check_output([sys.executable, "-P", "-c", program + check], timeout=60) == b"2000 (3, 400)\n"
