"""A worker that is short of memory loses nothing, and an idle run is parked so that it takes none."""

import resource
import sys
from functools import partial

import numpy as np
import psutil
import pytest
from in_process_service import InProcessService
from processes import until
from synthetic_spectra import mixtures

from ossmf import OnlineSSMF, Publisher, UnavailableError, asad
from ossmf.broker.runs.idleness import IDLE_SECONDS
from ossmf.core.online.jobs import Job
from ossmf.core.online.model import Model
from ossmf.wire import messages as m
from ossmf.wire.update import checksum
from ossmf.workers.inputs.fault_isolation import TrialJob
from ossmf.workers.resource_errors import ProcessKilledError

Y, S, _ = mixtures(3000, bands=20)


@pytest.fixture
def service(tmp_path):
    made = InProcessService(tmp_path / "log")
    made.add_worker("small")
    made.add_publisher("p", "s", 20, n_components=3).add(Y[:1000], None)
    made.run_until(lambda: made.status("s").n_seen == 1000)
    made.run(100)
    yield made
    made.log.close()


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("owner", "name", "error", "words"),
    [
        (Model, "_close_block", MemoryError(), "out of memory"),
        (Job, "run", MemoryError(), "out of memory"),
        (Job, "run", ProcessKilledError("its process died"), "died 3 times"),
        (TrialJob, "run", ProcessKilledError("its process died"), "fails on any spectra"),
    ],
)
def test_a_shortage_is_flagged_and_neither_sets_spectra_aside_nor_ends_the_run(
    service, monkeypatch, owner, name, error, words
):
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, failing(error))
        if owner is TrialJob:
            service.workers.clear()
            service.add_worker("next")
        service.outboxes["p"].add(Y[1000:], None)
        service.run(20)
        service.ask(m.Finish(stream="s", run=1))
        service.run(400, seconds=0.2)
        reply, [update] = service.ask(m.Finish(stream="s", run=1)), service.ask(m.Follow()).updates
        assert (reply.workers, update.final, update.flags) == (0, False, ["stalled"])
        assert words in reply.hindrance and reply.hindrance in update.warnings[0]
    service.add_worker("large")
    final = service.finish("s")
    assert (final.flags, final.warnings, final.rejected, final.checksum) == ([], [], {}, checksum(Y))


def test_workers_that_keep_dying_on_a_run_are_no_reason_to_wait_for_ever(service):
    service.outboxes["p"].add(Y[1000:], None)
    for number in range(4):
        service.workers.clear()
        service.run(30, seconds=0.2)
        service.add_worker(f"w{number}")
        service.run()
    reply = service.ask(m.Finish(stream="s", run=1))
    assert reply.workers == 0 and "in a row have died" in reply.hindrance
    assert service.finish("s").flags == []


def test_an_idle_run_is_parked_and_carries_on_as_if_it_had_not_been(service):
    before = service.ask(m.Follow()).updates[0]
    service.run(int(IDLE_SECONDS) + 5, seconds=1)
    status = service.status("s")
    assert (status.parked, status.worker, service.workers["small"].leased_runs) == (True, None, {})
    service.restart_broker()
    service.run(10, seconds=0.5)
    assert (service.status("s").parked, service.workers["small"].leased_runs) == (True, {})
    service.outboxes["p"].add(Y[1000:], None)
    final = service.finish("s")
    assert final.checksum == checksum(Y)
    assert asad(OnlineSSMF(3).fit(Y).components_, final.components) < 0.05
    np.testing.assert_allclose(final.components, before.components, atol=0.1)


def test_a_slow_instrument_is_not_parked_between_each_two_spectra(service):
    parked = []
    for spectrum in Y[1000:1004]:
        service.run(int(2 * IDLE_SECONDS), seconds=1)
        parked.append(service.status("s").parked)
        service.outboxes["p"].add(spectrum[None], None)
    assert parked == [True, False, False, False]


def test_a_parked_run_can_be_finished(service):
    service.run_until(lambda: service.status("s").parked, seconds=1)
    assert service.finish("s").n_seen == 1000


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="limits are set through prlimit")
@pytest.mark.parametrize("pool", ["process", "inline"])
def test_a_worker_that_is_short_of_memory_says_so_and_leaves_the_run_to_another(new_lab, pool):
    lab, spectra = new_lab(), mixtures(2500, bands=8192)[0].astype(np.float32)
    small = lab.start_worker("--pool", pool, "--pool-size", 1)

    def is_stalled_for_memory():
        """The flag is down for a moment whenever a new attempt gets a few spectra further."""
        run = lab.run("wide")
        return "stalled" in run.flags and "memory" in run.warnings[0]

    until(lambda: pool == "inline" or any(child.nice() for child in small.descendants()))  # That one starts last.
    for process in psutil.Process(small.pid), *small.descendants():
        process.rlimit(resource.RLIMIT_AS, (process.memory_info().vms + 120 * 2**20, resource.RLIM_INFINITY))
    with Publisher(lab.address, "wide", timeout=8) as out:
        out.send(spectra)
        with pytest.raises(UnavailableError):
            out.finish()
        # A library that cannot allocate may end the whole process.
        until(lambda: is_stalled_for_memory() or small.poll() is not None)
        lab.start_worker("--pool", "inline")
        until(lambda: lab.run("wide").state == "final", seconds=180)
        final = out.finish()
    assert (final.checksum, final.rejected, "stalled" in final.flags) == (checksum(spectra), {}, False)


@pytest.mark.slow
def test_a_real_worker_releases_abandoned_runs(new_lab):
    lab = new_lab()
    lab.start_worker("--pool", "inline")
    publisher = partial(Publisher, lab.address)
    for stream in "abc":
        with publisher(stream) as out:
            out.send(Y[:200])
    until(lambda: all(run.parked for run in lab.status().streams))
    until(lambda: lab.metric("ossmf_worker_runs") == 0)
    with publisher("b") as out:
        out.send(Y[200:])
        assert out.finish().checksum == checksum(Y)
