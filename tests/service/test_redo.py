"""Unmixing a logged run again."""

import json

import numpy as np
import pytest
from data import mixtures
from processes import ossmf, until
from world import World

from ossmf import InputError, OnlineSSMF, Publisher, RefusedError, Runs, Subscriber, asad
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.settings import StatedSettings
from ossmf.wire.update import checksum

Y, S, _ = mixtures(3000)
AXIS = np.linspace(1800, 400, Y.shape[1])


@pytest.fixture
def runs(lab):
    with Runs(lab.address) as made:
        yield made


def publish(lab, stream, spectra=Y, k=2, **arguments):
    with Publisher(lab.address, stream, k, **arguments) as out:
        out.send(spectra, labels=[f"n{i}" for i in range(len(spectra))])
        return out.finish()


def test_a_wrong_k_is_put_right_without_a_copy(lab, stream, runs):
    wrong = publish(lab, stream, metadata={"sample": "a"})
    final = json.loads(ossmf("redo", stream, "-k", 3, "--json", "--broker", lab.address).stdout)
    assert (final["stream"], final["checksum"], final["metadata"]) == (f"{stream}-redo", checksum(Y), {"sample": "a"})
    assert "unexplained_residual" in wrong.flags and asad(S, final["components"]) < 1
    assert runs.finish(stream).version == wrong.version
    with Subscriber(lab.address, final["stream"]) as feed:
        assert next(feed.abundances(start=7)).labels[0] == "n7"


def test_settings_stay_unless_given_and_a_band_range_cuts_known_spectra(lab, stream, runs):
    def redone(source, **arguments):
        run = runs.redo(source, name=f"{stream}-b", **arguments)
        return run, runs.finish(run.stream, run.run)

    publish(lab, stream, k=3, axis=AXIS, known={"solvent": S[0]}, baseline=False)
    kept = (AXIS >= 500) & (AXIS <= 1700)
    run, narrow = redone(stream, band_range=(1700, 500))
    assert (run.settings["baseline"], narrow.names[0], narrow.checksum) == (False, "solvent", checksum(Y[:, kept]))
    np.testing.assert_array_equal(narrow.axis, AXIS[kept])
    assert asad(S[:, kept], narrow.components) < 1
    with pytest.raises(InputError, match="give them again"):
        redone(run.stream, band_range=(0, 5000))
    again, paper = redone(run.stream, known=None, method="paper")
    assert (again.redo_of.stream, again.redo_of.band_range) == (stream, (500, 1700))
    np.testing.assert_array_equal(paper.components, OnlineSSMF(3, method="paper").fit(Y[:, kept]).components_)
    plain, _ = redone(run.stream, from_defaults=True)
    assert (plain.bands, plain.settings["method"], plain.settings["known"]) == (len(AXIS), "adaptive", [])
    with pytest.raises(InputError, match="axis runs from 1800 to 400"):
        redone(stream, band_range=(1, 2))


def test_two_redos_follow_an_open_run_side_by_side(lab, stream, runs):
    with Publisher(lab.address, stream, 2) as out:
        out.send(Y[:1000])
        out.flush()
        names = [runs.redo(stream, n_components=k).stream for k in (3, 4)]
        assert names == [f"{stream}-redo", f"{stream}-redo-2"]
        out.send(Y[1000:2000], coords=np.arange(1000))
        until(lambda: [lab.run(name).n_seen for name in names] == [2000, 2000])
        with pytest.raises(RefusedError, match="which it redoes"):
            Publisher(lab.address, names[0])
        assert runs.finish(names[1]).n_seen == 2000
        out.send(Y[2000:])
        out.finish()
    with Subscriber(lab.address, names[0], run=1) as feed:
        *_, final = feed
    assert final.checksum == checksum(Y) and asad(S, final.components) < 1
    assert [run.n_logged for run in runs.find(f"{stream}-redo*")] == [3000, 2000]


def redo(world, name="again", token="t"):
    return world.ask(m.Redo(stream="s", name=name, settings=StatedSettings(3), token=token))


def send(world, spectra):
    for block in np.split(spectra, len(spectra) // 100):
        world.outboxes["p"].add(block, None)
        world.run(3)


def test_it_takes_no_room_outlives_a_restart_and_holds_on_to_its_original(tmp_path):
    world = World(tmp_path)
    world.add_publisher("p", "s", Y.shape[1], n_components=2)
    send(world, Y[:1000])
    assert [redo(world).run.run, redo(world).run.run, redo(world, token="other").code] == [1, 1, "mismatch"]
    send(world, Y[1000:2000])
    world.restart_broker()
    send(world, Y[2000:])
    world.ask(m.Abort(stream="s", run=1))
    assert "still redoing" in world.ask(m.Delete(stream="s")).message
    assert world.broker.status().log_bytes == Y.nbytes
    world.add_worker("w")
    assert world.finish("again").checksum == checksum(Y)
    assert world.ask(m.Delete(stream="s")).runs == [1]
    assert world.ask(m.Recall(stream="again")).first == 3000
    assert world.ask(m.Redo(stream="again", name="more", settings=StatedSettings(3), token="u")).code == "expired"


def test_it_says_what_has_expired_and_nothing_expires_under_it(tmp_path):
    world = World(tmp_path, log_bytes=2 * 2**20)
    world.add_worker("w")
    world.add_publisher("p", "s", Y.shape[1], n_components=3, method="paper")
    spectra = np.vstack([Y, Y])
    send(world, spectra)
    world.finish("s")
    world.workers.clear()
    world.run(20, seconds=0.5)
    first = redo(world).run.redo_of.first
    assert 0 < first < len(spectra)
    world.add_publisher("q", "filler", Y.shape[1], n_components=3).add(Y, None)
    world.run(50, seconds=0.2)
    world.add_worker("next")
    final = world.finish("again")
    assert (final.checksum, final.rejected) == (checksum(spectra[first:]), {})
    assert "expired" in final.flags and f"the first {first} spectra" in final.warnings[-1]


def test_finished_streams_leave_room_and_can_still_be_found(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_STREAMS", 2)
    for module in "run_registry", "log.run_table":
        monkeypatch.setattr(f"ossmf.broker.{module}.KEPT_FINISHED", 3)
    monkeypatch.setattr("ossmf.broker.queries.read_back.LISTED_RUNS", 4)
    world = World(tmp_path)
    for name in "abcdef":
        world.ask(m.Abort(stream=name, run=world.ask(m.Open(stream=name, settings=StatedSettings(3), bands=20)).run))
    for _ in range(2):
        assert [run.stream for run in world.broker.status().streams] == list("def")
        world.restart_broker()
    first = world.ask(m.ListRuns())
    assert [run.stream for run in first.runs + world.ask(m.ListRuns(cursor=first.cursor)).runs] == list("abcdef")
    assert world.ask(m.Open(stream="a", settings=StatedSettings(3), bands=20)).run == 2


def test_a_repeated_request_for_a_new_run_begins_only_one(tmp_path):
    world = World(tmp_path)
    requests = [
        m.Open(stream="s", settings=StatedSettings(3), bands=20, new_run=True, publisher=name) for name in "aabb"
    ]
    assert [world.ask(request).run for request in requests] == [1, 1, 2, 2]
    nameless = m.Open(stream="s", settings=StatedSettings(3), bands=20, new_run=True)
    assert [world.ask(nameless).run for _ in range(2)] == [3, 3]


@pytest.mark.parametrize("ending", ["0", "?"])
def test_deleting_an_original_names_the_redos_that_lose_their_spectra(lab, stream, runs, ending):
    publish(lab, f"{stream}0", Y[:100])
    runs.finish(runs.redo(f"{stream}0", name=f"{stream}-again").stream)
    declined = ossmf("delete", stream + ending, "--broker", lab.address, input="n\n", ok=False)
    assert f"run 1 of '{stream}-again' is a redo of run 1 of '{stream}0'" in declined.stderr
    assert "is a redo" not in ossmf("delete", f"{stream}*", "--broker", lab.address, input="n\n", ok=False).stderr
    runs.delete(f"{stream}0", 1)
    with pytest.raises(RefusedError, match="which has been deleted") as refusal:
        runs.redo(f"{stream}-again")
    assert refusal.value.code == "expired"
