"""A redo unmixes a logged run again, with other settings."""

import json

import numpy as np
import pytest
from in_process_service import InProcessService
from processes import ossmf, until
from synthetic_spectra import mixtures

from ossmf import InputError, OnlineSSMF, Publisher, RefusedError, Runs, Subscriber, asad
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.settings import StatedSettings
from ossmf.wire.update import checksum

Y, S, _ = mixtures(3000)
AXIS = np.linspace(1800, 400, Y.shape[1])


@pytest.fixture
def runs(lab):
    with Runs(lab.address) as client:
        yield client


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
    def redo_and_finish(source, **arguments):
        run = runs.redo(source, name=f"{stream}-b", **arguments)
        return run, runs.finish(run.stream, run.run)

    publish(lab, stream, k=3, axis=AXIS, known={"solvent": S[0]}, baseline=False)
    kept = (AXIS >= 500) & (AXIS <= 1700)
    run, narrow = redo_and_finish(stream, band_range=(1700, 500))
    assert (run.settings["baseline"], narrow.names[0], narrow.checksum) == (False, "solvent", checksum(Y[:, kept]))
    np.testing.assert_array_equal(narrow.axis, AXIS[kept])
    assert asad(S[:, kept], narrow.components) < 1
    with pytest.raises(InputError, match="give them again"):
        redo_and_finish(run.stream, band_range=(0, 5000))
    again, paper = redo_and_finish(run.stream, known=None, method="paper")
    assert (again.redo_of.stream, again.redo_of.band_range) == (stream, (500, 1700))
    np.testing.assert_array_equal(paper.components, OnlineSSMF(3, method="paper").fit(Y[:, kept]).components_)
    plain, _ = redo_and_finish(run.stream, from_defaults=True)
    assert (plain.bands, plain.settings["method"], plain.settings["known"]) == (len(AXIS), "adaptive", [])
    with pytest.raises(InputError, match="axis runs from 1800 to 400"):
        redo_and_finish(stream, band_range=(1, 2))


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


def redo(service, name="again", token="t"):
    return service.ask(m.Redo(stream="s", name=name, settings=StatedSettings(3), token=token))


def send(service, spectra):
    for block in np.split(spectra, len(spectra) // 100):
        service.outboxes["p"].add(block, None)
        service.run(3)


def test_a_redo_takes_no_space_survives_a_restart_and_keeps_its_original_from_deletion(tmp_path):
    service = InProcessService(tmp_path)
    service.add_publisher("p", "s", Y.shape[1], n_components=2)
    send(service, Y[:1000])
    assert [redo(service).run.run, redo(service).run.run, redo(service, token="other").code] == [1, 1, "mismatch"]
    send(service, Y[1000:2000])
    service.restart_broker()
    send(service, Y[2000:])
    service.ask(m.Abort(stream="s", run=1))
    assert "still redoing" in service.ask(m.Delete(stream="s")).message
    assert service.broker.status().log_bytes == Y.nbytes
    service.add_worker("w")
    assert service.finish("again").checksum == checksum(Y)
    assert service.ask(m.Delete(stream="s")).runs == [1]
    assert service.ask(m.Recall(stream="again")).first == 3000
    assert service.ask(m.Redo(stream="again", name="more", settings=StatedSettings(3), token="u")).code == "expired"


def test_a_redo_says_what_had_expired_and_nothing_that_it_needs_expires(tmp_path):
    service = InProcessService(tmp_path, log_bytes=2 * 2**20)
    service.add_worker("w")
    service.add_publisher("p", "s", Y.shape[1], n_components=3, method="paper")
    spectra = np.vstack([Y, Y])
    send(service, spectra)
    service.finish("s")
    service.workers.clear()
    service.run(20, seconds=0.5)
    first = redo(service).run.redo_of.first
    assert 0 < first < len(spectra)
    service.add_publisher("q", "filler", Y.shape[1], n_components=3).add(Y, None)
    service.run(50, seconds=0.2)
    service.add_worker("next")
    final = service.finish("again")
    assert (final.checksum, final.rejected) == (checksum(spectra[first:]), {})
    assert "expired" in final.flags and f"the first {first} spectra" in final.warnings[-1]


def test_finished_streams_do_not_count_against_the_limit_and_can_still_be_found(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_STREAMS", 2)
    for module in "run_registry", "log.run_table":
        monkeypatch.setattr(f"ossmf.broker.{module}.KEPT_FINISHED_STREAMS", 3)
    monkeypatch.setattr("ossmf.broker.queries.read_back.RUNS_PER_PAGE", 4)
    service = InProcessService(tmp_path)
    for name in "abcdef":
        service.ask(
            m.Abort(stream=name, run=service.ask(m.Open(stream=name, settings=StatedSettings(3), bands=20)).run)
        )
    for _ in range(2):
        assert [run.stream for run in service.broker.status().streams] == list("def")
        service.restart_broker()
    first = service.ask(m.ListRuns())
    assert [run.stream for run in first.runs + service.ask(m.ListRuns(cursor=first.cursor)).runs] == list("abcdef")
    assert service.ask(m.Open(stream="a", settings=StatedSettings(3), bands=20)).run == 2


def test_a_repeated_request_for_a_new_run_begins_only_one(tmp_path):
    service = InProcessService(tmp_path)
    requests = [
        m.Open(stream="s", settings=StatedSettings(3), bands=20, new_run=True, publisher=name) for name in "aabb"
    ]
    assert [service.ask(request).run for request in requests] == [1, 1, 2, 2]
    nameless = m.Open(stream="s", settings=StatedSettings(3), bands=20, new_run=True)
    assert [service.ask(nameless).run for _ in range(2)] == [3, 3]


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
