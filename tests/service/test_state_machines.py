"""The service keeps its promises when its state machines are driven directly, with no sockets and no sleeping."""

from concurrent.futures import BrokenExecutor

import numpy as np
import pytest
from in_process_service import InProcessService, send
from synthetic_spectra import mixtures

from ossmf import OnlineSSMF, asad
from ossmf.client.outbox import Outbox
from ossmf.client.send_window import MAX_BATCH_BYTES
from ossmf.core.online.model import Model
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.settings import StatedSettings

Y, S, _ = mixtures(3000, bands=20)


@pytest.fixture
def service(tmp_path):
    service = InProcessService(tmp_path / "log")
    yield service
    service.log.close()


def batch(seq, rows=Y[:5]):
    return m.Batch(stream="s", run=1, publisher="p", seq=seq, spectra=rows)


def test_new_streams_spread_over_the_workers(service):
    for name in "first", "second":
        service.add_worker(name)
    service.run(3)
    for stream in "abcd":
        send(service, Y[:100], name=stream, stream=stream)
    assert [worker.runs for worker in service.broker.status().workers] == [2, 2]


def test_a_lone_spectrum_leaves_at_once_and_the_next_ones_share_a_batch():
    outbox = Outbox("s", 1, "p")
    outbox.add(Y[:1], None)
    assert [len(sent.spectra) for sent in outbox.take_due(0)] == [1]
    for spectrum in Y[1:50]:
        outbox.add(spectrum[None], None)
    assert outbox.take_due(0) == []
    outbox.receive(m.Ack(seq=1), 0)
    assert outbox.take_due(0) == []
    [second] = outbox.take_due(outbox.wake_at)
    np.testing.assert_array_equal(second.spectra, Y[1:50])


def test_a_large_block_is_split_and_unlike_blocks_stay_apart():
    outbox = Outbox("s", 1, "p")
    outbox.add(np.ones((3000, 100)), np.arange(3000.0)[:, None])
    outbox.add(np.ones((1, 100), np.uint16), None)
    sent = []
    while outbox.n_unacknowledged:
        sent += outbox.take_due(0, hurry=True)
        outbox.receive(m.Ack(seq=len(sent)), 0)
    assert max(one.spectra.nbytes for one in sent) <= 2 * MAX_BATCH_BYTES
    assert np.concatenate([one.coords for one in sent[:-1]]).ravel().tolist() == list(range(3000))
    assert (sent[-1].spectra.dtype, sent[-1].coords) == (np.uint16, None)


def test_batches_count_once_and_in_order_across_a_restart(service):
    service.add_publisher("p", "s", 20, n_components=3)
    assert [service.ask(batch(seq)).seq for seq in (1, 1, 3, 2)] == [1, 1, 1, 2]
    # This batch is written, but never acknowledged.
    service.broker.receive(b"p", batch(3), service.now)
    service.restart_broker()
    assert [service.ask(batch(seq)).seq for seq in (2, 5, 3)] == [3, 3, 3]
    assert service.status("s").n_logged == 15


def test_a_run_of_the_same_number_in_another_log_is_not_joined(service):
    service.add_publisher("p", "s", 20, n_components=3)
    assert service.ask(m.Batch(stream="s", run=1, publisher="p", seq=1, spectra=Y, log="other")).code == "unknown_run"
    assert service.ask(m.Finish(stream="s", run=1, log="other")).code == "unknown_run"


def test_a_finished_run_still_acknowledges_repeats_and_refuses_more(service):
    service.add_publisher("p", "s", 20, n_components=3)
    service.ask(batch(1))
    assert service.ask(m.Finish(stream="s", run=1)).workers == 0
    assert service.ask(batch(1)).seq == 1
    assert service.ask(batch(2)).code == "finished"
    assert "20 bands" in service.ask(batch(2, Y[:5, 1:])).message


def test_the_number_of_streams_is_limited(service, monkeypatch):
    monkeypatch.setattr(limits, "MAX_STREAMS", 2)
    replies = [service.ask(m.Open(stream=name, settings=StatedSettings(3), bands=20)) for name in "abca"]
    assert [type(reply) for reply in replies] == [m.Opened, m.Opened, m.Error, m.Opened]
    assert "limit of 2 streams" in replies[2].message


def test_a_backlog_slows_the_publisher_and_loses_nothing(tmp_path):
    service = InProcessService(tmp_path / "log", backlog_bytes=Y[:500].nbytes)
    outbox = service.add_publisher("p", "s", 20, n_components=3)
    for block in np.split(Y, 30):
        outbox.add(block, None)
        service.run(3)
    assert (service.status("s").n_logged, outbox.n_unacknowledged) == (500, 2500)
    service.add_worker("w")
    assert service.finish("s").n_seen == 3000


@pytest.mark.parametrize(("method", "checked"), [("adaptive", "more"), ("paper", "none")])
def test_checking_goes_on_during_a_solve_except_in_the_paper_method(service, method, checked):
    worker, outbox = service.add_worker("w"), service.add_publisher("p", "s", 20, n_components=3, method=method)
    outbox.add(Y[:1000], None)
    service.run_until(lambda: service.status("s").n_seen == 1000)
    service.run(5)
    outbox.add(Y[1000:], None)
    service.run_until(lambda: any(not solve.is_extra for _, solve in service.jobs), solve=False)
    [leased_run] = worker.leased_runs.values()
    before = leased_run.model.n_seen
    service.run(50, solve=False)
    assert [solve.is_extra for _, solve in service.jobs].count(False) == 1
    assert leased_run.model.n_seen == (3000 if checked == "more" else before)
    assert before < 3000


def test_a_pause_brings_the_components_up_to_date(service):
    service.add_worker("w")
    service.add_publisher("p", "s", 20, n_components=3).add(Y[:2500], None)
    service.run(100)
    assert asad(service.ask(m.Follow()).updates[0].components, OnlineSSMF(3).fit(Y[:2500]).components_) < 0.02
    solves = service.status("s").n_solves
    service.run(100, seconds=0.5)
    assert service.status("s").n_solves == solves


def test_a_busy_stream_does_not_starve_another(service):
    service.add_worker("w")
    service.add_publisher("p", "busy", 20, n_components=3).add(np.tile(Y, (30, 1)), None)
    service.run(10)
    service.add_publisher("q", "quiet", 20, n_components=3).add(Y[:100], None)
    service.run_until(lambda: service.status("quiet").n_seen == 100)
    assert service.status("busy").n_seen < 20_000


def test_the_run_that_is_least_behind_goes_first_and_the_others_still_advance(service):
    for stream, repeats in ("long", 20), ("short", 10):
        service.add_publisher(stream, stream, 20, n_components=3).add(np.tile(Y, (repeats, 1)), None)
    service.run_until(lambda: not any(outbox.n_unacknowledged for outbox in service.outboxes.values()))
    service.add_worker("w")
    service.run_until(lambda: service.status("short").n_seen == 30_000)
    assert 0 < service.status("long").n_seen < 15_000


def test_another_worker_takes_over_from_the_checkpoint_and_the_first_is_ignored(service):
    service.add_worker("first")
    outbox = service.add_publisher("p", "s", 20, n_components=3, method="paper")
    outbox.add(Y[:1500], None)
    service.run_until(lambda: service.status("s").n_seen == 1500)
    service.run(30, seconds=0.5)
    outbox.add(Y[1500:], None)
    service.run(10)
    second = service.add_worker("second")
    service.run_until(lambda: second.leased_runs, frozen=["first"])
    assert 1500 <= next(iter(second.leased_runs.values())).model.n_seen < 3000
    final = service.finish("s")
    assert final.n_seen == 3000
    np.testing.assert_array_equal(final.components, OnlineSSMF(3, method="paper").fit(Y).components_)


def test_a_worker_that_leaves_is_replaced_at_once_and_nothing_is_checked_twice(service):
    service.add_worker("first")
    service.add_publisher("p", "s", 20, n_components=3).add(Y, None)
    service.run_until(lambda: service.status("s").n_seen == 3000)
    second = service.add_worker("second")
    service.run()
    for message in service.workers.pop("first").leave():
        service.post(True, "first", message)
    service.run()
    assert (service.status("s").worker, len(service.broker.status().workers)) == ("second", 1)
    [leased_run] = service.run_until(lambda: second.leased_runs.values())
    assert leased_run.model.n_seen == 3000


def test_the_next_worker_waits_for_a_checkpoint_that_is_still_being_written(service):
    service.add_worker("first")
    service.add_publisher("p", "s", 20, n_components=3).add(Y, None)
    service.run_until(lambda: service.status("s").n_seen == 3000)
    second = service.add_worker("second")
    service.executor.is_paused = True
    for message in service.workers.pop("first").leave():
        service.post(True, "first", message)
    service.run(10)
    assert not second.leased_runs
    service.executor.resume()
    [leased_run] = service.run_until(lambda: second.leased_runs.values())
    assert leased_run.model.n_seen == 3000


def test_a_job_is_tried_again_when_its_pool_breaks_and_a_failure_keeps_the_components(service):
    service.add_worker("w")
    outbox = service.add_publisher("p", "s", 20, n_components=3)
    outbox.add(Y[:1000], None)
    service.run(200)
    good = service.ask(m.Follow(stream="s")).updates[0].components
    outbox.add(2 * S - S.mean(axis=0), None)
    service.run_until(lambda: any(not solve.is_extra for _, solve in service.jobs), solve=False)
    for _ in range(3):
        assert not service.status("s").warnings
        service.run(1, solve=False)
        service.solve(BrokenExecutor("a process died"))
    service.run(10, solve=False)
    [update] = service.ask(m.Follow(stream="s")).updates
    assert "a process died" in update.warnings[0]
    np.testing.assert_array_equal(update.components, good)
    outbox.add(Y[1000:], None)
    assert asad(S, service.finish("s").components) < 1


def test_a_model_that_raises_disturbs_no_other_stream(service, monkeypatch):
    feed = Model.feed
    monkeypatch.setattr(Model, "feed", lambda self, *more: feed(self, *more) if self.bands == 20 else 1 / 0)
    service.add_worker("w")
    service.add_publisher("p", "bad", 10, n_components=3).add(Y[:100, :10], None)
    service.add_publisher("q", "good", 20, n_components=3).add(Y, None)
    assert service.finish("good").n_seen == 3000


def test_a_slow_subscriber_gets_every_final_update_and_versions_rise_across_restarts(service):
    service.add_worker("w")
    cursor = service.ask(m.Follow()).cursor
    for run in 1, 2, 3:
        service.add_publisher(f"p{run}", "s", 20, n_components=3).add(Y[: 100 * run], None)
        service.finish("s", run)
        service.restart_broker()
    slow = service.ask(m.Follow(cursor=cursor)).updates
    assert [(update.run, update.n_seen, update.final) for update in slow] == [(n, 100 * n, True) for n in (1, 2, 3)]
    assert slow[0].version < slow[1].version < slow[2].version
    assert [update.run for update in service.ask(m.Follow()).updates] == [3]
    assert [update.run for update in service.ask(m.Follow(stream="s", run=2)).updates] == [2]
    assert [update.run for update in service.ask(m.Follow(cursor="another-log:999")).updates] == [3]


def test_a_trickle_gathers_for_longer_while_the_broker_is_busy():
    def wait_after(trips):
        outbox, now = Outbox("s", 1, "p"), 0.0
        for seq, seconds in enumerate(trips, 1):
            outbox.add(np.ones((1, 4)), None)
            now += 1
            assert [batch.seq for batch in outbox.take_due(now)] == [seq]
            outbox.receive(m.Ack(seq=seq), now + seconds)
        outbox.add(np.ones((1, 4)), None)
        return outbox.wake_at - now

    assert wait_after([0.001] * 20) == pytest.approx(wait_after([0.2] * 20)) == pytest.approx(0.002)
    assert 0.1 < wait_after([0.001] + [0.05] * 20) <= 0.25
    assert wait_after([0.001, 0.9] + [0.001] * 20) < 0.004
